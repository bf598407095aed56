"""The uplink's protocol, behind which time and power are chosen.

Plain TDMA is `time_power/tdma.py`, and every other uplink is `slots/assigned_access.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import Link, Schedule, link_at
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY


class Effort(Enum):
    """How well a schedule must be solved."""

    ROUGH = "well enough to rank layouts and to price their gains"
    NEARBY = "the local optimum that is nearest to a given schedule"
    FULL = "the best that can be found"


@dataclass(frozen=True, eq=False)
class Multipliers(Batch):
    """At the best schedule, a WSR under `weights` has the objective's slopes in the gains."""

    _ragged = ("prices",)

    weights: Tensor  # [B, K] λ, the Lagrange multipliers of the rates, to any common scale
    curvature: Tensor  # [B, K] c from 0 to 1, as in `Objective.curvature`
    floor_weights: Tensor  # [B, K] ν, the part of λ that is owed to a required rate
    prices: Tensor  # [B, n] what a schedule's method needs to begin here again; zeros if nothing

    @classmethod
    def of(
        cls, curvature: float, own: Tensor, floor_weights: Tensor, prices: Tensor | None = None
    ) -> Self:
        """From the objective's curvature, its `own` part of λ, and ν.

        A required rate makes its part of the multiplier fall as steeply as under max-min.
        """
        weights, bent = own + floor_weights, curvature * own + floor_weights
        unit = weights.amax(-1, keepdim=True).clamp(min=TINY)
        prices = unit.new_zeros(len(unit), 2) if prices is None else prices
        return cls(weights / unit, bent / weights.clamp(min=TINY), floor_weights / unit, prices)

    @classmethod
    def linear(cls, weights: Tensor, prices: Tensor | None = None) -> Self:
        """Those of a WSR."""
        none = torch.zeros_like(weights)
        return cls(weights, none, none, none.new_zeros(len(none), 2) if prices is None else prices)


@dataclass(frozen=True, eq=False)
class Scheduled(Batch):
    """A link's schedule, with what its dual tells."""

    schedule: Schedule
    # [B] on the merit of all schedules, and negative if none meets the required rates. At a rough
    # effort it need only be near the best merit.
    bound: Tensor
    multipliers: Multipliers


# A baseline for time and power, which needs no effort and no start.
ScheduleMethod = Callable[[Link], Scheduled]


class Access(ABC):
    """How the users share the uplink. The search and the loop get time and power only from this.

    A new way to hear the users of a slot needs no new `Access`: it is one file in
    `physics/receivers/`.
    """

    def link(self, problem: Problem, layout: Layout, scheme: Scheme, gains: Gains) -> Link:
        """All that a schedule depends on at a layout. Its `rates` score any schedule."""
        link = link_at(problem, layout, gains).replace(half_duplex=scheme.half_duplex)
        link = link.after_moving(problem, layout.positions, scheme)
        return self.extended(link, problem, scheme, gains)

    def extended(self, link: Link, problem: Problem, scheme: Scheme, gains: Gains) -> Link:
        """The plain link of some gains, with whatever else the protocol needs."""
        return link

    @abstractmethod
    def schedule(
        self, link: Link, effort: Effort = Effort.FULL, start: Scheduled | None = None
    ) -> Scheduled:
        """Time and power for a valid link and a whole block. `start` is a similar link's answer."""

    @abstractmethod
    def bound(self, link: Link, gap: float = 0.0, start: Scheduled | None = None) -> Tensor:
        """[B]: no schedule of the link has a higher merit. A relative `gap` only loosens it."""

    def relaxation(self, link: Link) -> tuple[Link, Tensor | float]:
        """A link of plain TDMA, whose best value times a factor [B] is at least this link's."""
        return link, 1.0
