"""The least power that meets the required rates."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.objectives.objective import Objective, Program, RateLimit, Terms


@dataclass(frozen=True)
class LeastPower(Objective):
    """The headroom: P_avg over the mean power that is radiated. 0 where none is."""

    label = "Least power"
    unit, difference_unit = "dBm", "dB"
    needs_rates = True
    curvature = 1.0
    degree = 0

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        return (terms.average_power / spent.where(spent != 0, 1.0)).where(spent != 0, 0.0)

    def program(self, terms: Terms) -> Program:
        return Program.of(terms, energy_price=torch.ones_like(terms.average_power))

    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        """No rate is negative, so intercept + slope·E ≥ 0."""
        least = (-limit.intercept / limit.slope).where(limit.slope > 0, 0.0)
        return terms.average_power / torch.maximum(least, limit.least_spent)

    def shown(self, value: Tensor, p_avg: Tensor) -> Tensor:
        """The mean power that is radiated. It is infinite where the rates are missed."""
        return 10 * (p_avg / value).log10() + 30

    def improvement(self, value: Tensor, over: Tensor) -> Tensor:
        return 10 * (value / over).log10()
