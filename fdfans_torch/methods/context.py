"""What a method knows beside the problem and the incumbent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.keyed_random import uniform

_METHOD_STREAM = 2  # the scenario draws from 0 and 1
MOST_CAREFUL_USERS = 200  # with more, a small array gets no more effort than a large one


@dataclass(frozen=True, eq=False, kw_only=True)
class Context(Batch):
    """The third argument of a position or role method, for the B instances that it is given.

    Public are `scheme`, `options` (what the user set under `solver.options`), `uniform`, `round`
    and `instance_id` [B]. Rounds count from 0, and those of a thorough search from `solver.rounds`.
    The other fields serve the built-in methods, and may change.
    """

    instance_id: Tensor
    options: Mapping[str, Any]
    round: int
    opening: bool  # the first round, or the first of the thorough search
    started: Tensor  # [B] whether the caller gave a feasible start
    multipliers: Multipliers  # of the incumbent
    merit: Tensor  # [B] its merit, as in `Goal.standing`
    sum_rate: Tensor  # [B] its ΣR in bit/s/Hz
    scheme_definition: Scheme
    shares_roles: bool  # the position search may choose the roles too
    searches_positions: bool  # antennas move, by the global search
    thorough: bool
    tolerance: float  # the least relative gain that the loop counts as progress
    seed: int
    precision: torch.dtype  # for inner searches; problems come in float64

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


def first_context(problem: Problem, scheme: Scheme, seed: int) -> Context:
    """For a search outside the loop, which has no incumbent."""
    nothing = torch.zeros_like(problem.p_avg)
    return Context(
        instance_id=problem.instance_id,
        options={},
        round=0,
        opening=True,
        started=nothing.bool(),
        multipliers=Multipliers.linear(problem.weights),
        merit=nothing,
        sum_rate=nothing,
        scheme_definition=scheme,
        shares_roles=False,
        searches_positions=True,
        thorough=False,
        tolerance=0.0,
        seed=seed,
        precision=problem.dtype,
    )
