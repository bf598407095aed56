"""The interface of an objective. Powers are relative to the budget, and rates in bit/s/Hz."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch


@dataclass(frozen=True, eq=False)
class Terms(Batch):
    """What an objective may depend on, beside the rates R and the energy spent, E = Σδp ≤ 1."""

    weights: Tensor  # [B, K] α
    circuit_power: Tensor  # [B]
    average_power: Tensor  # [B] P_avg: 1, unless a lower peak power sets the budget
    bandwidth: Tensor  # [B] Hz over the budget in watts


@dataclass(frozen=True, eq=False)
class Program(Batch):
    """An objective in the standard form that the general schedule method maximises:

        Σ linear·R / (1 + E/overhead) + Σ logarithmic·ln R + min R/level − energy_price·E

    No coefficient is negative. The minimum is over the users with a level, and 0 without any.
    An objective uses a finite overhead only with `linear` alone.
    """

    linear: Tensor  # [B, K]
    logarithmic: Tensor  # [B, K]
    level: Tensor  # [B, K]
    energy_price: Tensor  # [B]
    overhead: Tensor  # [B]

    @classmethod
    def of(cls, terms: Terms, **given: Tensor) -> Self:
        """The program with the given coefficients and no other terms."""
        users, instances = torch.zeros_like(terms.weights), torch.zeros_like(terms.bandwidth)
        return cls(users, users, users, instances, instances + math.inf).replace(**given)

    @property
    def prices_energy(self) -> Tensor:
        """[B]: whether spending less can be better."""
        return (self.energy_price > 0) | self.overhead.isfinite()


def least_share(rates: Tensor, targets: Tensor) -> Tensor:
    """min R/target [B] over the users with a target [B, K], which is infinite without any."""
    return (rates / targets).where(targets > 0, math.inf).amin(-1)


class RateLimit(NamedTuple):
    """A proven limit on all schedules that meet the required rates:

    Σ weights·R ≤ intercept + slope·E,      least_spent ≤ E ≤ 1.
    """

    weights: Tensor  # [B, K], not negative
    intercept: Tensor  # [B]
    slope: Tensor  # [B]
    least_spent: Tensor  # [B]

    @property
    def most(self) -> Tensor:
        """The right side's largest value, [B]."""
        return (self.intercept + self.slope.clamp(min=0)).clamp(min=0)


@dataclass(frozen=True)
class Objective(ABC):
    """A value of the rates and the energy spent. It is never negative, and higher is better."""

    label: ClassVar[str]  # as reports and pictures name the value
    unit: ClassVar[str] = "bit/s/Hz"  # of `shown`
    difference_unit: ClassVar[str] = "bit/s/Hz"  # of `improvement`
    # Whether required rates are enforced without being asked for.
    needs_rates: ClassVar[bool] = False
    # Whether the value is Σα·R, which has a faster schedule method and the paper's algorithms.
    is_weighted_sum: ClassVar[bool] = False
    # Whether it is min R/α, which has a faster method without self-interference.
    is_common_rate: ClassVar[bool] = False
    # Whether the value is 0 as soon as one user with a weight has no rate.
    needs_every_user: ClassVar[bool] = False
    # How a user's worth falls as its rate rises: 0 as for a sum, 1/2 as for a geometric mean, and
    # 1 as for a minimum. The layout methods use it.
    curvature: ClassVar[float] = 0.0
    # If all rates and all mean powers are a times as high, the value is a to this power as high.
    degree: ClassVar[int] = 1
    # Whether its `program` has the value's own maximisers, and so proves its `bound`.
    is_exact: ClassVar[bool] = True
    # The objectives between which it lies. Their answers are starts of its own search.
    neighbours: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        """[B], for rates [B, K] and the energy spent [B]. Differentiable."""

    @abstractmethod
    def program(self, terms: Terms) -> Program:
        """A program with the same maximisers as the value. The largest weight is 1."""

    @abstractmethod
    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        """The highest value [B] that the limit allows."""

    def tangent(self, terms: Terms, rates: Tensor, spent: Tensor, weights: Tensor) -> Tensor:
        """[B]: the value's part of the Lagrangian, at an optimum with the multipliers `weights`.

        Only a value that has a kink there needs more than itself.
        """
        return self.value(terms, rates, spent)

    def for_users(self, count: int) -> "Objective":
        """For problems with so many users."""
        return self

    def require_optimum(self, terms: Terms) -> None:
        """Raise an `InputError` for terms under which no schedule is best."""
        return

    def shown(self, value: Tensor, p_avg: Tensor) -> Tensor:
        """Values as people read them, in `unit`. `p_avg` is in watts, and broadcasts."""
        return value

    def improvement(self, value: Tensor, over: Tensor) -> Tensor:
        """How much better one value is than another, in `difference_unit`."""
        return value - over
