"""The paper's element."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.physics.elements.element import Element


@dataclass(frozen=True)
class Isotropic(Element):
    """G = 1 in every direction."""

    is_directive = False

    @property
    def peak_gain(self) -> float:
        return 1.0

    def folded(self, positions: Tensor, gains: Tensor, decay: float) -> tuple[Tensor, float]:
        return gains, decay
