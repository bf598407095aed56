"""The interface of an element.

A pattern is folded into the sources' gains and the path loss, so no kernel or bound knows of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor


@dataclass(frozen=True)
class Element(ABC):
    """A power gain G that depends on the direction. It does not change the self-interference."""

    # Whether it has a front and a back, and with that whether its exponent counts.
    is_directive: ClassVar[bool] = True

    exponent: float  # q

    @property
    @abstractmethod
    def peak_gain(self) -> float:
        """G at broadside, linear."""

    @abstractmethod
    def folded(self, positions: Tensor, gains: Tensor, decay: float) -> tuple[Tensor, float]:
        """The gains [B, K, L] and the exponent ν of the same channel between isotropic antennas.

        The sources are at `positions` [B, K, L, 3] in metres, and their power falls as r^−decay.
        """
