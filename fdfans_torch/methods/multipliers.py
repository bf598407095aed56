"""What a user's rate is worth: all that the layout methods know of the objective."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch


@dataclass(frozen=True, eq=False)
class Multipliers(Batch):
    """At the best schedule, a WSR under `weights` has the objective's slopes in the gains."""

    weights: Tensor  # [B, K] λ, the Lagrange multipliers of the rates, to any common scale
    curvature: Tensor  # [B, K] c from 0 to 1, as in `Objective.curvature`
    floor_weights: Tensor  # [B, K] ν, the part of λ that is owed to a required rate

    @classmethod
    def linear(cls, weights: Tensor) -> Self:
        """Those of a WSR."""
        return cls(weights, none := torch.zeros_like(weights), none)
