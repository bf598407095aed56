"""Beams from phase shifters alone."""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.physics.beams.beam import Beam
from fdfans_torch.physics.beams.steered import Steered


@dataclass(frozen=True)
class Phased(Steered):
    """A beam's TX weights have one modulus, and with b bits phases in steps of 2π/2^b."""

    bits: int | None = None

    def stand_in(self, users: int) -> str | None:
        return None

    def own_gain(self, channel: Tensor, gain: Tensor, active: Tensor) -> Tensor:
        """(Σ|h|)²/n, with every phase matched."""
        return (channel.abs() * active[:, None]).sum(-1).square() / active.sum(-1, keepdim=True)

    @property
    def levels(self) -> int:
        return 2**self.bits if self.bits else 0

    def with_phase_bits(self, bits: int | None) -> Self:
        return replace(self, bits=bits)

    @property
    def relaxations(self) -> tuple[Beam, ...]:
        return tuple(dict.fromkeys((Steered(), Phased(), self)))

    def formed(self, wanted: Tensor, tx: Tensor) -> Tensor:
        return _modulus(wanted, tx) * tx[:, None] * self._phasors(wanted)

    def following(self, coefficients: Tensor) -> Tensor:
        """Phases in whole steps stay as they are."""
        return 0 * coefficients if self.levels else coefficients

    def unit(self, beams: Tensor, tx: Tensor) -> Tensor:
        """A beam of 0 stays so. Any other has its full power."""
        weights = self._phasors(beams) * (tx[:, None] * _modulus(beams, tx).sign())
        return weights / tx.sum(-1)[:, None, None].clamp(min=1).to(beams.real.dtype).sqrt()

    def by_wanted(self, slopes: Tensor, wanted: Tensor, tx: Tensor) -> Tensor:
        """With w = ρ·u for the wanted v, ρ = ‖v‖/√n and the slopes g, this is

        v·Σ Re(g·conj(u))/(n·ρ) + j·u·Im(g·conj(u))·ρ/|v|.

        A phase that is rounded does not follow v, so the second term is then 0.
        """
        modulus, phasors = _modulus(wanted, tx), self._phasors(wanted)
        turned, count = slopes * phasors.conj(), tx.sum(-1)[:, None, None]
        along = wanted * (turned.real.sum(-1, keepdim=True) / (count * modulus + TINY))
        if self.levels:
            return along
        return along + 1j * phasors * (turned.imag * modulus / (wanted.abs() + TINY))

    def _phasors(self, wanted: Tensor) -> Tensor:
        """u, which is 1 where nothing is wanted."""
        phase = wanted.angle()
        if self.levels:
            step = 2 * math.pi / self.levels
            phase = (phase / step).round() * step
        return torch.complex(phase.cos(), phase.sin())


def _modulus(beams: Tensor, tx: Tensor) -> Tensor:
    """The root mean square [B, R, 1] of the weights [B, R, M] on the antennas `tx` [B, M]."""
    mean = (squared(beams) * tx[:, None]).sum(-1) / tx.sum(-1, keepdim=True).clamp(min=1)
    return mean.where(mean > 0, 1.0).sqrt().where(mean > 0, 0.0)[..., None]
