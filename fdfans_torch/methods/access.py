"""The uplink's protocol, behind which time and power are chosen. TDMA is `time_power/tdma.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch


class Effort(Enum):
    """How well a schedule must be solved."""

    ROUGH = "a relaxation, well enough to rank layouts and to price their gains"
    NEARBY = "the local optimum that is nearest to a given schedule"
    FULL = "the best that can be found"


@dataclass(frozen=True, eq=False)
class Scheduled(Batch):
    """A link's schedule, with what its dual tells."""

    schedule: Schedule
    bound: Tensor  # [B] on the merit of all schedules; negative if none meets the required rates
    multipliers: Multipliers


# A baseline for time and power, which needs no effort and no start.
ScheduleMethod = Callable[[Link], Scheduled]


class Access(ABC):
    """How the users share the uplink. The search and the loop get time and power only from this.

    A new protocol also needs its own rates in `model/link.py`, a `Utility` that fits them, and its
    own bound in `bounds/upper.py`.
    """

    @abstractmethod
    def link(self, problem: Problem, layout: Layout, scheme: Scheme, gains: Gains) -> Link:
        """All that a schedule depends on at a layout. Its `rates` score any schedule."""

    @abstractmethod
    def schedule(
        self, link: Link, effort: Effort = Effort.FULL, start: Scheduled | None = None
    ) -> Scheduled:
        """Time and power for a valid link. `start` is the answer for a similar one."""

    @abstractmethod
    def bound(self, link: Link, gap: float = 0.0, start: Scheduled | None = None) -> Tensor:
        """[B]: no schedule of the link has a higher merit. A relative `gap` only loosens it."""

    @abstractmethod
    def saturated_bound(self, link: Link, snr: Tensor, gap: float) -> Tensor:
        """As `bound`, if no user harvests more than gives it the g [B, K] with the whole budget."""
