"""The utility where users have assigned slots.

Users who share a slot cannot trade time with each other, so each rate is taken at the anchor's
schedule. With y for a rate over its value there, and the schedule's multipliers as weights,

    Σψ = Σ_k (linear·(y − 1) + logarithmic·ln y)  −  Σ_slots held·((M/M₀)^c − 1)/c.

The last sum is over the rates that must be held. M is the soft maximum of needed/R in a slot, since
its neediest user sets its length. A rate grows as the slot's time to the power 1/c, so (M/M₀)^c is
the time that the slot would need.

A required rate that is not binding has no multiplier, so falling below it has a quadratic penalty.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives.objective import least_share

_SOFTEST, _SHARPEST = 4.0, 200.0  # the soft maximum's exponent at a smoothing of 1, and at most
_UNHELD = -1e3  # ln(needed/R) of a rate that is not held
_LEAST_RATIO, _LONGEST = 1e-12, 30.0  # y, and ln of a slot's time over the anchor's
_STIFFEST = 30.0  # the penalty's largest weight, over the span
_NEARLY_MET = 0.99  # of every required rate, from which the objective's common rate counts too
_SLACK_EXPONENT = 3  # of needed/R, with which the least price of a slot with time to spare falls


def _needed(rates: Tensor, required: Tensor, level: Tensor) -> Tensor:
    """[C, K] the rates that set the slots' lengths.

    They are the highest share of the `required` ones that all users reach, up to the whole. Once
    those are met, they are also the common rate of any objective with a `level`.
    """
    share, common = (least_share(rates, each)[:, None] for each in (required, level))
    common = level * common.nan_to_num(posinf=0.0) * (share > _NEARLY_MET)
    return (required * share.clamp(max=1)).maximum(common)


class _Sharing(NamedTuple):
    """Who is in a slot with whom, and whose need sets its length. [C, K] each."""

    together: Tensor  # [C, K, K]
    highest: Tensor  # ln M₀ of the user's slot
    shortfall: Tensor  # ln(needed/R) − ln M₀
    part: Tensor  # ∂ln M/∂ln(needed/R), which sums to 1 in a slot

    @classmethod
    def of(cls, slot: Tensor, needed: Tensor, rates: Tensor, sharpness: float) -> Self:
        together = (slot[..., None] == slot[:, None]) & (slot[..., None] > 0)
        together |= torch.eye(slot.shape[1], dtype=torch.bool, device=slot.device)
        shortfall = (needed / rates).log().where(needed > 0, _UNHELD)
        highest = _soft_maxima(shortfall, together, sharpness)
        shortfall = shortfall - highest
        return cls(together, highest, shortfall, (sharpness * shortfall).exp())

    def summed(self, values: Tensor) -> Tensor:
        """Over the users of each user's slot."""
        return (self.together.to(values.dtype) @ values[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class SlotUtility(Utility):
    """[C, K] each. The proximal term is in y."""

    scale: Tensor  # the SINR for a g of 1, without self-interference
    power: Tensor  # p, in the user's own slot
    efficiency: Tensor  # ln(1 + SINR) at the anchor
    linear: Tensor  # the weight of y − 1
    logarithmic: Tensor  # the weight of ln y
    held: Tensor  # the price of the user's slot
    members: Tensor  # how many users that has
    exponent: Tensor  # its c
    shortfall: Tensor  # ln(needed/R) − ln M₀ at the anchor
    least: Tensor  # ln y, below which the penalty begins
    stiffness: Tensor  # [C, 1] of that penalty
    together: Tensor | None  # [C, K, K] whether two users share a slot, if any may
    sharpness: float  # the exponent of the soft maximum M

    @classmethod
    def around(cls, link: AssignedLink, found: Scheduled, smoothing: float) -> Self:
        """At a link's best schedule."""
        slots, _, _, snr = link.sending_under(found.schedule)
        smoothing, program, required = min(smoothing, 1.0), link.goal.program(), link.goal.required
        sinr, rates = snr * slots.sinr_per_snr(link.inr), slots.rates(snr, link.inr)
        served, (slot, _) = rates > 0, found.schedule.assignment
        efficiency = sinr.log1p().where(served, 1.0)
        by_gain = (sinr / (1 + sinr) / efficiency).where(served, 0.0)  # ∂ln R/∂ln g
        required = torch.zeros_like(rates) if required is None else required * served
        level, sharpness = program.level * served, min(_SOFTEST / smoothing, _SHARPEST)
        sharing = _Sharing.of(slot, _needed(rates, required, level), rates, sharpness)

        # The slopes in ln R: those that the required rates cause, and the objective's own.
        floors = found.multipliers.floor_weights * rates
        own = (found.multipliers.weights * rates - floors).relu()
        linear, logarithmic = own * program.linear.sign(), own * program.logarithmic.sign()
        held = sharing.summed(floors + own * level.sign())
        # A slot whose time happens to be free must not give away all of its users' gain.
        slack = (_SLACK_EXPONENT * sharing.highest.clamp(max=0)).exp()
        held = held.maximum(smoothing * held.amax(1, True) * slack)
        by_time = sharing.summed(sharing.part * (1 - by_gain))  # 1/c

        # All weights are scaled so that the slopes in ln g sum to 1.
        worth = linear + logarithmic + held * sharing.part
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
            members=sharing.together.sum(2, dtype=rates.dtype),
            exponent=1 / by_time.clamp(min=1 / sharpness),
            shortfall=sharing.shortfall,
            least=(required / rates).log().clamp(max=0).where(required > 0, _UNHELD),
            stiffness=span * earns * min(1 / smoothing, _STIFFEST),
            together=sharing.together if link.limit > 1 else None,
            sharpness=sharpness,
        )

    def favouring(self, factors: Tensor) -> Self:
        """Rates that are held have no weight to change."""
        factors = factors / (factors * self.weights).sum(-1, keepdim=True).clamp(min=TINY)
        return self.replace(linear=self.linear * factors, logarithmic=self.logarithmic * factors)

    def value(self, snr: Tensor, inr: Tensor) -> Tensor:
        return self._at(snr * self.scale / (1 + inr[..., None] * self.power))[0]

    def margins(self, snr: Tensor, inr: Tensor) -> tuple[Tensor, Tensor, Tensor]:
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
    """Of values [..., C, K], over the users of each user's slot."""
    if together is None:
        return values
    return (sharpness * values[..., None, :]).where(together, -math.inf).logsumexp(-1) / sharpness
