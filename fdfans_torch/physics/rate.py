"""The rate formula and its slopes. Powers are relative to the average budget.

SINR_k = g_k · Σ_{i≠k} δ_i p_i / ((1 + t·p_k) · δ_k),        R_k = δ_k · log2(1 + SINR_k)
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

NATS_PER_BIT = math.log(2)


def harvesting_slots(time: Tensor, causal: bool = False) -> Tensor:
    """[K+1, K+1]: whether slot i brings energy to a user of slot s, for times [..., K+1].

    That is every other slot, or every earlier one. A user who never sends harvests in all.
    """
    slots = torch.arange(time.shape[-1], device=time.device)
    return (slots[:, None] < slots if causal else slots[:, None] != slots) | (slots == 0)


def _of_users(values: Tensor, slot: Tensor | None) -> Tensor:
    """[..., K] from the slots' [..., K+1]. Without a `slot` [..., K], user k has slot k."""
    return values[..., 1:] if slot is None else values.gather(-1, slot)


def energy_of_others(
    time: Tensor, power: Tensor, slot: Tensor | None = None, causal: bool = False
) -> Tensor:
    """Σ δ_i P_i over each user's `harvesting_slots`, [..., K]. Subtracting its own would cancel."""
    return _of_users((time * power) @ harvesting_slots(time, causal).to(time.dtype), slot)


def _rates(time: Tensor, sinr: Tensor) -> Tensor:
    return time * sinr.log1p() / NATS_PER_BIT


class Slots(NamedTuple):
    """A schedule as the users see it. [..., K] each."""

    time: Tensor  # δ
    power: Tensor  # p, in the user's own slot
    energy: Tensor  # radiated in the slots in which the user harvests

    @classmethod
    def of(
        cls, time: Tensor, power: Tensor, slot: Tensor | None = None, causal: bool = False
    ) -> Self:
        """From times and powers [..., K+1], and any slots [..., K]. Slot 0 gives a user no time."""
        own = _of_users(time, slot) if slot is None else _of_users(time, slot) * (slot > 0)
        return cls(own, _of_users(power, slot), energy_of_others(time, power, slot, causal))

    def sinr_per_snr(self, inr: Tensor) -> Tensor:
        """SINR/g [..., K], for t [...]."""
        # A slot of no length has no rate, whatever its SINR; 1 keeps the gradient finite.
        return self.energy / (
            (1 + inr[..., None] * self.power) * self.time.where(self.time > 0, 1.0)
        )

    def rates(self, snr: Tensor, inr: Tensor) -> Tensor:
        """R [..., K] in bit/s/Hz, for g [..., K] and t [...]."""
        return _rates(self.time, snr * self.sinr_per_snr(inr))

    def slopes(self, snr: Tensor, inr: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """∂/∂ln g [..., K] and −∂/∂t [...] of Σ weights·R, in bit/s/Hz."""
        sinr = snr * self.sinr_per_snr(inr)
        to_gain = weights * self.time * sinr / ((1 + sinr) * NATS_PER_BIT)
        return to_gain, (to_gain * self.power / (1 + inr[..., None] * self.power)).sum(-1)


class FixedSlots(NamedTuple):
    """The formula with a schedule worked in, for trying many layouts. [B, K] each.

    A layout then enters only by its gains, g ∝ down·up, and by its coupling, t ∝ C.
    """

    time: Tensor  # δ
    snr: Tensor  # the SINR for gains of 1, without self-interference
    inr: Tensor  # t·p for a coupling of 1

    @classmethod
    def of(cls, slots: Slots, snr: Tensor, inr: Tensor) -> Self:
        """From g [B, K] for gains of 1, and t [B] for a coupling of 1."""
        return cls(slots.time, snr * slots.sinr_per_snr(0 * inr), inr[:, None] * slots.power)

    def rates(self, down: Tensor, up: Tensor, coupling: Tensor | float) -> Tensor:
        """R [B, K] in bit/s/Hz, for gains [B, K] and a coupling [B, 1]."""
        return _rates(self.time, self.snr / (1 + self.inr * coupling) * down * up)

    def slopes(
        self, down: Tensor, up: Tensor, coupling: Tensor | float, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """∂/∂(down·up) [B, K] and −∂/∂C [B, 1] of Σ weights·R, in bit/s/Hz."""
        noise = 1 + self.inr * coupling
        scale = self.snr / noise
        to_gain = weights * self.time * scale / ((1 + scale * down * up) * NATS_PER_BIT)
        return to_gain, (to_gain * down * up * self.inr / noise).sum(-1, keepdim=True)
