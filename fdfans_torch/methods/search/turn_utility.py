"""The utility where each user has a slot of its own.

Let x be a user's g/(1 + t·p) over its value at the anchor. At fixed prices of time, the user's
part of the Lagrangian is a concave function of x alone. It is matched to second order by a
shifted isoelastic utility,

    ψ(x) = u·(1 − b)·(z^(1 − η) − 1)/(1 − η),        z = (x − b)/(1 − b).

u is the objective's slope in ln g, scaled to sum to 1. With the SINR s, ℓ = ln(1 + s),
q = s/(1 + s) and the user's curvature c, the elasticity of that slope is

    η/(1 − b) = c·q·ℓ² / ((1 − c)·q²·ℓ + c·(ℓ − q)²).

No slot gives a rate above g·E. So a rate that is held, at c = 1, has a barrier at b = ℓ/s. A
user cannot harvest in its own slot, which bends even a plain sum of rates if that slot radiates.
If a user draws the share σ of its harvest itself, the same ψ holds in (x − σ)/(1 − σ). That moves
the barrier to σ + (1 − σ)·b, and makes u and the elasticity 1/(1 − σ) times as high.

Long steps need a model without sharp bends. A smoothing ε therefore moves the barrier back to
(1 − ε)·b and caps the elasticity. It also gives some weight to a user whose time happens to be
free, or a step would give away all of that user's gain.

Where all rates are held and the SNR is low, no schedule makes up for a weak gain, and the objective
is the least of the x/b. One anchor's multipliers say little of that, so the model is then a soft
minimum: ln(Σ u·x^(1 − η))/(1 − η), with u ∝ b^(η − 1) and one η that the smoothing sets.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.batch import where
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import kernel

_OFF_ONE = 1e-13  # keeps η from 1, where ψ is a logarithm
_LEAST_DISTANCE = 1e-2  # z, below which ψ goes on along its tangent
_LEAST_SINR = 1e-7
_SHARPEST = 100.0
_OWN_SLOT = 0.3  # the least elasticity, if all energy is radiated in the users' slots
_SOFT_ELASTICITY = 4.0  # the cap at a smoothing of 1


@dataclass(frozen=True, eq=False)
class TurnUtility(Utility):
    """[C, K] each. The proximal term is in x."""

    barrier: Tensor  # b
    elasticity: Tensor  # η
    scale: Tensor  # x for a g of 1, without self-interference
    power: Tensor  # p, in the user's own slot
    sharpness: Tensor | None = None  # [C] η − 1 of a soft minimum, or else nearly 0

    @classmethod
    def around(
        cls,
        link: Link,
        snr: Tensor,
        found: Scheduled,
        smoothing: float,
        drawn: Tensor | None = None,
    ) -> Self:
        """At a link's best schedule, with g on the model's harvester and any σ, [C, K] each."""
        slots, multipliers = found.schedule.by_user().slots, found.multipliers
        whole, snr = snr, snr if drawn is None else snr * (1 - drawn)
        smoothing, curvature = min(smoothing, 1.0), multipliers.curvature
        weights, _ = slots.slopes(snr, link.inr, multipliers.weights)
        rates = slots.rates(snr, link.inr)
        if link.goal.required is not None:
            # A rate near its requirement must not be given up, even while that costs nothing.
            nearness = (link.goal.required / rates).nan_to_num().clamp(max=1)
            curvature = curvature.maximum(nearness.square())
        sinr = (snr * slots.sinr_per_snr(link.inr)).clamp(min=_LEAST_SINR)
        efficiency, share, counted = sinr.log1p(), sinr / (1 + sinr), rates > 0
        barrier = (efficiency / sinr * (2 * curvature - 1).relu()).where(counted, 0.0)
        elasticity = curvature * share * efficiency.square()
        elasticity /= (share.square() * efficiency).lerp((efficiency - share).square(), curvature)
        if drawn is not None:
            barrier = drawn + (1 - drawn) * barrier
            weights, elasticity = weights / (1 - drawn), elasticity / (1 - drawn)

        # As b ∝ 1/g, the soft elasticity that holds up the neediest user gives the others this.
        highest, neediest = barrier.max(-1, keepdim=True)
        least = (barrier / (highest + TINY)) ** (_SOFT_ELASTICITY - 1) * weights.gather(1, neediest)
        weights = weights.maximum(smoothing * least).where(counted, 0.0)
        own_share = torch.linalg.vecdot(slots.time, slots.power) / (found.schedule.spent + TINY)
        elasticity = elasticity.clamp(min=_OWN_SLOT * own_share[:, None])
        elasticity = elasticity.clamp(max=_SOFT_ELASTICITY / smoothing)
        total, barrier = weights.sum(-1).clamp(min=TINY), barrier * (1 - smoothing)
        return cls(
            weights=weights / total[:, None],
            span=((multipliers.weights * rates).sum(-1) / total).clamp(min=1),
            barrier=barrier,
            elasticity=elasticity.where(counted, 0.0) * (1 - barrier),
            scale=((1 + link.inr[:, None] * slots.power) / whole).where(snr > 0, 0.0),
            power=slots.power,
        )

    def soft_minimum(self, needed: Tensor, snr: Tensor, smoothing: float) -> Self:
        """In its place for the instances that have any `needed` rates, at g [C, K] each."""
        sharpness = min(_SOFT_ELASTICITY / min(smoothing, 1.0), _SHARPEST) - 1
        need = (needed / snr).where(needed > 0, 0.0)  # ∝ b
        weights = (need / need.amax(-1, keepdim=True)) ** sharpness
        least = self.replace(
            weights=weights / weights.sum(-1, keepdim=True),
            barrier=0 * need,
            elasticity=(1 + sharpness) * need.sign(),
            sharpness=torch.full_like(self.span, sharpness),
        )
        others = self.replace(sharpness=torch.full_like(self.span, _OFF_ONE))
        return where(need.amax(-1) > 0, least, others)

    def favouring(self, factors: Tensor) -> Self:
        weights = self.weights * factors
        return self.replace(weights=weights / weights.sum(-1, keepdim=True).clamp(min=TINY))

    def value(self, snr: Tensor, inr: Tensor) -> Tensor:
        return self._at(self._ratios(snr, inr)[0])[0]

    def margins(self, snr: Tensor, inr: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        ratios, noise = self._ratios(snr, inr)
        value, slope = self._at(ratios)
        slope = slope.div_(noise)
        return value, slope * self.scale, -torch.linalg.vecdot(slope * ratios, self.power)

    def _at(self, ratios: Tensor) -> tuple[Tensor, Tensor]:
        """The value, and its slopes in x."""
        value, slope = _isoelastic(ratios, self.weights, self.barrier, self.elasticity)
        if self.sharpness is not None:
            excess = (-self.sharpness * value).clamp(min=_OFF_ONE - 1)  # Σ u·x^(1 − η) − 1
            value, slope = -excess.log1p() / self.sharpness, slope / (1 + excess[..., None])
        if self.damping is None:
            return value, slope
        pull = self.damping * (fall := (1 - ratios).relu_())
        return value - torch.linalg.vecdot(pull, fall) / 2, slope + pull

    def _ratios(self, snr: Tensor, inr: Tensor) -> tuple[Tensor, Tensor]:
        """x, and 1 + t·p."""
        noise = (inr[..., None] * self.power).add_(1)
        return (self.scale * snr).div_(noise), noise


@kernel
def _isoelastic(
    ratios: Tensor, weights: Tensor, barrier: Tensor, elasticity: Tensor
) -> tuple[Tensor, Tensor]:
    """Σψ, and ψ′."""
    room, exponent = 1 - barrier, 1 + _OFF_ONE - elasticity
    distance = (ratios - barrier).div_(room)
    inside = distance.clamp(min=_LEAST_DISTANCE)
    grown = inside.log().mul_(exponent).expm1_()
    slope = (1 + grown).div_(inside)
    value = grown.div_(exponent).addcmul_(slope, distance.sub_(inside))
    return torch.linalg.vecdot(weights * room, value), weights * slope
