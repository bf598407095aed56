"""A patch on a panel."""

import math
from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.physics.elements.element import Element


@dataclass(frozen=True)
class Cosine(Element):
    """G = 2(2q + 1)·cos^(2q) θ at the angle θ from broadside, and 0 behind."""

    @property
    def peak_gain(self) -> float:
        return 2 * (2 * self.exponent + 1)

    def folded(self, positions: Tensor, gains: Tensor, decay: float) -> tuple[Tensor, float]:
        """cos θ = y/r, and y is the same for every antenna."""
        depth = positions[..., 1]
        pattern = depth.where(depth > 0, 1.0) ** self.exponent * (depth > 0)
        return gains * (math.sqrt(self.peak_gain) * pattern), decay + 2 * self.exponent
