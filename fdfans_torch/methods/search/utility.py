"""The objective as a function of the users' gains, once time and power have followed them.

The search climbs this model, so it needs no schedule for each trial. It is made at an anchor, which
is a layout whose schedule is known. Its value Σψ is 0 there, and about ln 2 when all gains are
twice as high. `turn_utility.py` and `slot_utility.py` hold the two members.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

from torch import Tensor

from fdfans_torch.numerics.batch import Batch


@dataclass(frozen=True, eq=False)
class Utility(Batch, ABC):
    """For C rows of K users, in each user's SNR g and the self-interference's ratio t to noise."""

    weights: Tensor  # u [C, K], the slopes in ln g at the anchor, which sum to 1
    span: Tensor  # [C] the Σψ that would double the objective, to first order
    # d [C, 1] of a proximal term −d·Σ max(0, 1 − ratio to the anchor)²/2, which keeps a step near
    damping: Tensor | None = field(default=None, kw_only=True)

    @abstractmethod
    def value(self, snr: Tensor, inr: Tensor) -> Tensor:
        """Σψ [..., C], at g [..., C, K] and t [..., C]."""

    @abstractmethod
    def margins(self, snr: Tensor, inr: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The value [C], and its slopes in g [C, K] and in t [C]."""

    @abstractmethod
    def favouring(self, factors: Tensor) -> Self:
        """With each user's weight changed by a factor [C, K]."""
