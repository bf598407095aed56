"""Max-min fairness."""

import math
from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.objectives.objective import Objective, Program, RateLimit, Terms


@dataclass(frozen=True)
class MaxMin(Objective):
    """min R/α over the users with a weight, in bit/s/Hz."""

    label = "Max-min rate"
    is_common_rate = needs_every_user = True
    curvature = 1.0

    def value(self, terms: Terms, rates: Tensor, spent: Tensor) -> Tensor:
        counted = terms.weights > 0
        least = (rates / terms.weights.where(counted, 1.0)).where(counted, math.inf).amin(-1)
        return least.where(counted.any(-1), 0.0)

    def tangent(self, terms: Terms, rates: Tensor, spent: Tensor, weights: Tensor) -> Tensor:
        """The users who share the minimum count by their multipliers."""
        weights = weights.where(terms.weights > 0, 0.0)
        return (weights * rates).sum(-1) / (weights * terms.weights).sum(-1)

    def program(self, terms: Terms) -> Program:
        return Program.of(terms, level=terms.weights)

    def bound(self, terms: Terms, limit: RateLimit) -> Tensor:
        """Every R is at least α·value, so Σλ·R ≥ value·Σλ·α."""
        return limit.most / (limit.weights * terms.weights).sum(-1)
