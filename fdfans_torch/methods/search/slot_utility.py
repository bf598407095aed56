"""The objective as a function of the users' gains, where users have assigned slots.

Users who share a slot cannot trade time with each other, so each rate is taken at the anchor's
schedule. With y for a rate over its value there, and the schedule's multipliers as weights,

    Σψ = Σ_k (linear·(y − 1) + logarithmic·ln y)  −  Σ_slots held·((M/M₀)^c − 1)/c.

The last sum is over the rates that must be held. M is the soft maximum of needed/R in a slot, since
its neediest user sets its length. A rate grows as the slot's time to the power 1/c, so (M/M₀)^c is
the time that the slot would need.

A required rate that is not binding has no multiplier, so falling below it has a quadratic penalty.
A proximal term −d·Σ max(0, 1 − y)²/2 can keep a step near the anchor.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY

_SOFTEST, _SHARPEST = 4.0, 200.0  # the soft maximum's exponent at a smoothing of 1, and at most
_UNHELD = -1e3  # ln(needed/R) of a rate that is not held
_LEAST_RATIO, _LONGEST = 1e-12, 30.0  # y, and ln of a slot's time over the anchor's
_STIFFEST = 30.0


@dataclass(frozen=True, eq=False)
class SlotUtility(Batch):
    """With the members of a `Utility` that the search uses. [B, K] each."""

    weights: Tensor  # the slopes in ln g at the anchor, which sum to 1
    span: Tensor  # [B] the Σψ that would double the objective, to first order
    scale: Tensor  # the SINR for a g of 1, without self-interference
    power: Tensor  # p, in the user's own slot
    efficiency: Tensor  # ln(1 + SINR) at the anchor
    linear: Tensor
    logarithmic: Tensor
    held: Tensor  # that of the user's slot
    members: Tensor  # how many users that has
    exponent: Tensor  # its c
    shortfall: Tensor  # ln(needed/R) − ln M₀ at the anchor
    least: Tensor  # ln y, below which the penalty begins
    stiffness: Tensor  # [B, 1] of that penalty
    together: Tensor | None  # [B, K, K] whether two users share a slot, if any may
    sharpness: float
    damping: Tensor | None = None  # d [B, 1]

    @classmethod
    def around(cls, link: AssignedLink, found: Scheduled, smoothing: float) -> Self:
        """At a link's best schedule."""
        slots, _, _, snr = link.sending_under(found.schedule)
        smoothing, program, required = min(smoothing, 1.0), link.goal.program(), link.goal.required
        sinr, rates = snr * slots.sinr_per_snr(link.inr), slots.rates(snr, link.inr)
        served, (slot, _) = rates > 0, found.schedule.assignment
        efficiency = sinr.log1p().where(served, 1.0)
        by_gain = (sinr / (1 + sinr) / efficiency).where(served, 0.0)  # ∂ln R/∂ln g
        floors = found.multipliers.floor_weights * rates
        own = (found.multipliers.weights * rates - floors).relu()

        required = torch.zeros_like(rates) if required is None else required * served
        share = (rates / required).where(required > 0, math.inf).amin(1, keepdim=True)
        level = program.level * served
        common = (rates / level).where(level > 0, math.inf).amin(1, keepdim=True)
        needed = (required * share.clamp(max=1)).maximum(
            level * common.nan_to_num(posinf=0.0) * (share > 0.99)
        )
        sharpness = min(_SOFTEST / smoothing, _SHARPEST)
        together = (slot[..., None] == slot[:, None]) & (slot[..., None] > 0)
        together |= torch.eye(slot.shape[1], dtype=torch.bool, device=slot.device)
        shortfall = (needed / rates).log().where(needed > 0, _UNHELD)
        highest = _soft_maxima(shortfall, together, sharpness)
        part, sums = (sharpness * (shortfall - highest)).exp(), together.to(rates.dtype)
        held = (sums @ (floors + own * level.sign())[..., None])[..., 0]
        # A slot whose time happens to be free must not give away all of its users' gain.
        held = held.maximum(smoothing * held.amax(1, True) * (3 * highest.clamp(max=0)).exp())
        by_time = (sums @ (part * (1 - by_gain))[..., None])[..., 0]

        linear, logarithmic = own * program.linear.sign(), own * program.logarithmic.sign()
        worth = linear + logarithmic + held * part
        total = (worth * by_gain).sum(1, keepdim=True).clamp(min=TINY)
        span = (worth.sum(1, keepdim=True) / total).clamp(min=1)
        earns = (linear + logarithmic).sum(1, keepdim=True) > 0
        return cls(
            weights=worth * by_gain / total,
            span=span[:, 0],
            scale=slots.sinr_per_snr(0 * link.inr) * served,
            power=slots.power,
            efficiency=efficiency,
            linear=linear / total,
            logarithmic=logarithmic / total,
            held=held / total,
            members=sums.sum(2),
            exponent=1 / by_time.clamp(min=1 / sharpness),
            shortfall=shortfall - highest,
            least=(required / rates).log().clamp(max=0).where(required > 0, _UNHELD),
            stiffness=span * earns * min(1 / smoothing, _STIFFEST),
            together=together if link.limit > 1 else None,
            sharpness=sharpness,
        )

    def favouring(self, factors: Tensor) -> Self:
        """With each user's weight changed by a factor [B, K]."""
        factors = factors / (factors * self.weights).sum(-1, keepdim=True).clamp(min=TINY)
        return self.replace(linear=self.linear * factors, logarithmic=self.logarithmic * factors)

    def value(self, snr: Tensor, inr: Tensor) -> Tensor:
        """Σψ [..., B], at g [..., B, K] and t [..., B]."""
        return self._at(snr * self.scale / (1 + inr[..., None] * self.power))[0]

    def margins(self, snr: Tensor, inr: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The value [B], and its slopes in g [B, K] and in t [B]."""
        noise = 1 + inr[:, None] * self.power
        value, slope = self._at(sinr := snr * self.scale / noise)
        return value, slope * self.scale / noise, -(slope * sinr * self.power / noise).sum(-1)

    def _at(self, sinr: Tensor) -> tuple[Tensor, Tensor]:
        """The value, and its slopes in the SINRs."""
        ratio = (sinr.log1p() / self.efficiency + _LEAST_RATIO).where(self.scale > 0, 1.0)
        logarithm = ratio.log()
        shortfall = self.shortfall - logarithm
        highest = _soft_maxima(shortfall, self.together, self.sharpness)
        # Beyond the longest time the term goes on along its tangent, and so stays finite.
        stretch = self.exponent * highest
        longer = stretch.clamp(max=_LONGEST).exp()
        needed = longer * (1 + (stretch - _LONGEST).relu()) - 1
        missed = (self.least - logarithm).relu()
        value = self.linear * (ratio - 1) + self.logarithmic * logarithm
        value -= (
            self.held / self.members * needed / self.exponent + self.stiffness * missed.square() / 2
        )
        pull = self.held * longer * (self.sharpness * (shortfall - highest)).exp()
        slope = self.linear + (self.logarithmic + pull + self.stiffness * missed) / ratio
        if self.damping is not None:
            fall = (1 - ratio).relu()
            value, slope = value - self.damping * fall.square() / 2, slope + self.damping * fall
        return value.sum(-1), slope / ((1 + sinr) * self.efficiency)


def _soft_maxima(values: Tensor, together: Tensor | None, sharpness: float) -> Tensor:
    """Of values [..., B, K], over the users of each user's slot."""
    if together is None:
        return values
    return (sharpness * values[..., None, :]).where(together, -math.inf).logsumexp(-1) / sharpness
