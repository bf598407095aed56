"""What a user's rate is worth: all that the layout methods know of the objective."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY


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
