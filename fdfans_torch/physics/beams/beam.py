"""The interface of a beam."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor


class Transmitters(NamedTuple):
    """What a beam is made from."""

    gain: Tensor  # [B, K] Σ|h|² over the TX antennas
    active: Tensor  # [B, M] 1 for a TX antenna, and 0 for another
    # Only for a beam that `is_chosen`:
    channel: Tensor | None = None  # [B, K, M] complex h
    beams: Tensor | None = None  # [B, R, M] complex w
    shares: Tensor | None = None  # [B, R]


class Downlink(NamedTuple):
    """The station runs through R beams within every slot."""

    gains: Tensor  # [B, K, R] x, the watts that a user receives for each watt sent
    shares: Tensor  # [B, R] s, each beam's share of the slot

    @classmethod
    def single(cls, gain: Tensor) -> Self:
        """One beam all the time, with the gains [B, K]."""
        return cls(gain[..., None], torch.ones_like(gain[:, :1]))

    def mean(self, values: Tensor) -> Tensor:
        """Σ s·value over the beams, [..., B, K] from [..., B, K, R]."""
        if values.shape[-1] == 1:  # a sum over one number would cost as much as over many
            return values[..., 0] * self.shares
        return (values * self.shares[..., None, :]).sum(-1)


@dataclass(frozen=True)
class Beam(ABC):
    """A law for the downlink gain. No gain may exceed Σ|h|² over the TX antennas."""

    # Whether the gain is that sum times `largest_share`, so that the fused kernels apply.
    follows_summed_gain: ClassVar[bool] = False
    # Whether the solver chooses weights w for it, which then are part of the layout.
    is_chosen: ClassVar[bool] = False
    # Whether hardware could do it. Reports warn of one that it could not.
    can_be_built: ClassVar[bool] = True

    @abstractmethod
    def downlink(self, transmitters: Transmitters) -> Downlink:
        """The gains and shares of the beams. Differentiable."""

    def summed_share(self, gain: Tensor, active: Tensor) -> Tensor:
        """The most [B, K] that a beam can give for Σ|h|² [B, K] over the antennas `active`."""
        if self.is_chosen:
            return gain
        return self.downlink(Transmitters(gain, active)).gains[..., 0]

    def own_gain(self, channel: Tensor, gain: Tensor, active: Tensor) -> Tensor:
        """As `summed_share`, or less where the channel [B, K, M] shows that it is out of reach."""
        return self.summed_share(gain, active)

    def stand_in(self, users: int) -> str | None:
        """A beam that needs no search, if one has the gains of the best weights for these users."""
        return None

    def largest_share(self, antennas: Tensor) -> Tensor:
        """The most that a gain can be of Σ|h|², [B], for a count [B] of TX antennas."""
        return torch.ones_like(antennas)

    def array_gain(self, antennas: int) -> float:
        """The regulators' gain of so many TX antennas over one, in the EIRP."""
        return antennas

    @property
    def levels(self) -> int:
        """How many phases a weight can have, or 0 for any."""
        return 0

    def with_phase_bits(self, bits: int | None) -> Self:
        """With phase shifters of this resolution, if it has any. None is any phase."""
        return self

    @property
    def relaxations(self) -> tuple["Beam", ...]:
        """What a search goes through: from free weights, by one limit at a time, to this beam."""
        return (self,)

    def formed(self, wanted: Tensor, tx: Tensor) -> Tensor:
        """The hardware's weights [B, R, M] that are nearest to the `wanted`, with their norm.

        They are 0 off the antennas `tx` [B, M] if the wanted are. Differentiable.
        """
        return wanted

    def following(self, coefficients: Tensor) -> Tensor:
        """The c [B, R, K] with which its weights can follow a moving antenna, as c·conj(h)."""
        return coefficients

    def unit(self, beams: Tensor, tx: Tensor) -> Tensor:
        """As `formed`, for the weights w [B, R, M] of a layout, whose norm is at most 1."""
        return beams

    def by_wanted(self, slopes: Tensor, wanted: Tensor, tx: Tensor) -> Tensor:
        """A function's slopes in the `wanted` weights, from those in the `formed`. [B, R, M]"""
        return slopes
