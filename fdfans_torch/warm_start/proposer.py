"""The interface of a kind of network. Each member is one folder: `prices/` and `layouts/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor, nn

from fdfans_torch.methods.context import Context
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.warm_start.data import Data


class Request(NamedTuple):
    """What the starts must suit."""

    scheme: Scheme
    regroups: bool = True  # whether the roles may differ from the scheme's own
    seed: int = 0

    def context(self, problem: Problem) -> Context:
        """That of a search's first round."""
        return Context(
            instance_id=problem.instance_id, scheme_definition=self.scheme, seed=self.seed
        )


# From B instances in float64, as their layout may see them, to feasible starts [B] each.
Rule = Callable[[Problem, Request], list[Layout]]


class Lesson(NamedTuple):
    """One phase of training."""

    name: str
    training: Batch
    loss: Callable[[Any], Tensor]  # of some of those examples
    validation: Batch | None = None  # which only the last lesson needs
    until: float = 1.0  # the share of the epochs after which the next lesson begins


@dataclass(frozen=True)
class Proposer(ABC):
    """A network, with the way from its outputs to starts and the way that it learns."""

    # The default peak of the one-cycle schedule.
    learning_rate: ClassVar[float] = 4e-3
    # Whether it serves only the number of groups that it was made for.
    knows_groups: ClassVar[bool] = False

    network: nn.Module

    @classmethod
    @abstractmethod
    def new(cls, name: str, array: AntennaArray, **sizes: int) -> Self:
        """An untrained one for `network=name`. Sizes that are left out have their defaults."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """Plain values for the file: `network`, which is the name, and the `sizes` for `new`."""

    @abstractmethod
    def starts(self, problem: Problem, request: Request) -> list[Layout]:
        """The network as a `Rule`."""

    def require_trainable(self, like: Problem, scheme: Scheme) -> None:  # noqa: B027
        """Raise an `InputError` now, and not after the teacher's work, if it cannot learn these."""

    @abstractmethod
    def lessons(self, data: Data, scheme: Scheme) -> list[Lesson]:
        """In order. The last one's validation loss chooses among the epochs."""

    @abstractmethod
    def controls(self, data: Data, scheme: Scheme) -> dict[str, Rule]:
        """Rules without a network that it must beat, by the names that the report gives them."""
