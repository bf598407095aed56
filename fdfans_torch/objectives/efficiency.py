"""Energy efficiency."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.objectives.objective import Objective, Program, RateLimit, Terms
from fdfans_torch.objectives.weighted_sum import largest_ratio
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Efficiency(Objective):
    """Bandwidth · Σ α·R over the power that is radiated plus the circuit's, in bit/J."""

    label = "Efficiency of power spent"
    unit = difference_unit = "Mbit/J"
    degree = 0

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        return terms.bandwidth * (terms.weights * rates).sum(-1) / (spent + terms.circuit_power)

    def program(self, terms: Terms) -> Program:
        return Program.of(terms, linear=terms.weights, overhead=terms.circuit_power)

    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        """A ratio of two affine functions of E is largest at one end of E's range."""
        ends = torch.stack((limit.least_spent.clamp(max=1), torch.ones_like(limit.slope)))
        ratio = ((limit.intercept + limit.slope * ends) / (ends + terms.circuit_power)).amax(0)
        return terms.bandwidth * ratio.clamp(min=0) * largest_ratio(terms.weights, limit.weights)

    def require_optimum(self, terms: Terms) -> None:
        if (terms.circuit_power == 0).any():
            raise InputError(
                "The objective efficiency needs a circuit power above 0: without one, sending "
                "less is always more efficient. Set scenario.circuit_power_w, or circuit_power=."
            )

    def shown(self, value: Tensor, p_avg: Tensor) -> Tensor:
        return value / 1e6

    def improvement(self, value: Tensor, over: Tensor) -> Tensor:
        return (value - over) / 1e6
