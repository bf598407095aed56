"""What a method knows beside the problem and the incumbent."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.keyed_random import uniform

_METHOD_STREAM = 2  # the scenario draws from 0 and 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Context(Batch):
    """The third argument of a position or role method, for the B instances that it is given.

    Public are `scheme`, `options` (what the user set under `solver.options`), `uniform`, `round`
    and `instance_id` [B]. Rounds count from 0, and later runs from a multiple of `solver.rounds`.
    The other fields serve the built-in methods, and may change.
    """

    instance_id: Tensor
    options: Mapping[str, Any] = field(default_factory=dict)
    round: int = 0
    opening: bool = True  # the first round, or the first of the thorough search
    incumbent: Candidate | None = None
    scheme_definition: Scheme
    seed: int
    is_patient: bool = False  # whether a round without gain is followed by another

    @property
    def scheme(self) -> str:
        """The scheme's name, as `fd.allocate` and `fd.check` take it."""
        return self.scheme_definition.name

    def uniform(self, *shape: int, draw: int = 0) -> Tensor:
        """Random numbers in (0, 1), [B, *shape] in float64.

        They depend on the seed, the instance's id, the round and `draw`, and not on the batch.
        Give each call in a round its own `draw`.
        """
        keys = (self.seed, _METHOD_STREAM, self.round, draw)
        return uniform(self.instance_id, keys, shape)
