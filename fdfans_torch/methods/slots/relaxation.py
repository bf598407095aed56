"""Bounds for assigned slots. No receiver beats γ = 1, and causality only takes energy away.

A user who harvests H ≤ H_max is left with at most H·(1 − standby/H_max), so the standby power is a
factor on its g. A slot of n users gives out its time n times. Two bounds follow.

`in_turn` cuts each slot into n: a TDMA link with g/n, whose rates count n times.

`dual_bound` also keeps that a user loses its whole slot's energy, and that no user has more time
than the block. As in `time_power/concave.py`, let it send for a in silence and for b at the peak.
With φ(w) = ln w − 1 + 1/w above 1, and 0 below, every water level w ≥ 1 gives the tangent

    R ≤ a·φ(w) + b·φ(w/(1 + tρ)) + (g·(E − ρb) − sending·(a + b))/w.

In Σλ·R, the n highest coefficients of a then share the silent time 1 − E/ρ, and those of b share
E/ρ. That is a `RateLimit` for any levels and weights, and limited-memory BFGS finds good ones.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.time_power.optimum import value_bound
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.quasi_newton import maximise
from fdfans_torch.physics.rate import NATS_PER_BIT

_STEPS, _TOLERANCE = 120, 1e-6
_SOFTNESS = 3e-3  # of a slot's price, over which the corners are rounded for the descent
_ROUNDING = 1e-11
_FIRST_ROOT = 0.7  # of a price over its unit
_UNIT = 3.0  # of ln(w − 1) and ln λ, so that one step can go far


def in_turn(link: AssignedLink) -> tuple[Link, Tensor]:
    """A plain link, and the factor [B] by which this one's value can be higher than its value."""
    left = (1 - link.standby / link.most_harvested()).nan_to_num(1.0).relu() / link.limit
    plain, (objective, terms, required) = link.plain(), vars(link.goal).values()
    relaxed = plain.replace(
        snr=plain.snr * left,
        goal=link.goal.replace(required=None if required is None else required / link.limit),
        harvest=plain.harvest and plain.harvest.replace(scale=plain.harvest.scale * left),
    )
    rates, spent = torch.ones_like(link.snr), torch.ones_like(link.papr)
    more, less = (objective.value(terms, count * rates, spent) for count in (link.limit, 1))
    return relaxed, (more / less).nan_to_num(1.0)


def _coefficients(link: Link, sending: Tensor, sinr: Tensor) -> tuple[Tensor, Tensor]:
    """Of a and b [2, B, K], and of E [B, K], in the tangent at the levels w = 1 + `sinr`."""
    peak_inr = (link.inr * link.papr)[:, None]
    both = torch.stack((sinr, ((sinr - peak_inr) / (1 + peak_inr)).relu()))
    # Below this the difference would cancel, and s²/2 lies above it.
    earned = (both.log1p() - both / (1 + both)).where(both > 1e-4, both.square() / 2)
    by_energy = link.snr / (1 + sinr)
    on = (earned[1] - link.papr[:, None] * by_energy) * (not link.half_duplex)
    return torch.stack((earned[0], on)) - sending / (1 + sinr), by_energy


@dataclass(frozen=True, eq=False)
class _Dual(Batch):
    """The bound as a function of variables [B, 2 + 2K], which begin at 0.

    They change two prices of time that serve only the descent, each user's w − 1, and its λ.
    """

    link: Link  # with a linear harvester, and the standby power in its g
    sending: Tensor  # [B, K] in the units of g
    sinr: Tensor  # [B, K] w − 1
    own: Tensor  # [B, K] the objective's part of λ
    floors: Tensor  # [B, K] that of the required rates
    price: Tensor  # [B, 1] about what a user earns in a whole block
    limit: int

    def _terms(self, variables: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Σλ·R's coefficients of a and b [2, B, K] and of E [B], and both parts of λ."""
        by_level, by_weight = (_UNIT * variables[:, 2:]).exp().chunk(2, 1)
        # A sum's own weights are the best ones, and its bound has a corner there.
        own = self.own * by_weight if self.link.goal.objective.curvature else self.own
        weights = own + (floors := self.floors * by_weight)
        by_time, by_energy = _coefficients(self.link, self.sending, self.sinr * by_level)
        return weights * by_time, (weights * by_energy).sum(1), own, floors

    def _bound(self, own: Tensor, floors: Tensor, intercept: Tensor, slope: Tensor) -> Tensor:
        return value_bound(self.link, own, floors, intercept / NATS_PER_BIT, slope / NATS_PER_BIT)

    def exact(self, variables: Tensor) -> Tensor:
        by_time, by_energy, *weights = self._terms(variables)
        off, on = by_time.relu().topk(self.limit).values.sum(2)
        slope = (on - off) / self.link.papr + by_energy * (1 + _ROUNDING)
        return self._bound(weights[0], weights[1], off * (1 + _ROUNDING), slope)

    def smooth(self, variables: Tensor) -> Tensor:
        """The sum of the n highest c is the least n·Λ + Σ max(0, c − Λ) over the prices Λ ≥ 0."""
        by_time, by_energy, own, floors = self._terms(variables)
        prices = self.price * (_FIRST_ROOT + variables[:, :2].T[..., None]).square()
        width = _SOFTNESS * self.price
        excess = (width * softplus((by_time - prices) / width)).sum(2)
        off, on = self.limit * prices[..., 0] + excess
        slope, width = (on - off) / self.link.papr + by_energy, self.limit * width[:, 0]
        return self._bound(own, floors, off, width * softplus(slope / width))


@torch.enable_grad()
def _climb(variables: Tensor, dual: _Dual) -> tuple[Tensor, Tensor]:
    value = -dual.smooth(leaf := variables.detach().requires_grad_()).log()
    return value.detach(), torch.autograd.grad(value.sum(), leaf)[0]


def dual_bound(link: AssignedLink) -> Tensor:
    """On the value, [B]. It may be NaN. The levels and weights begin at those of `in_turn`."""
    relaxed, _ = in_turn(link)
    if relaxed.harvest is not None:
        snr = relaxed.harvest.highest_snr(link.papr) * (link.snr > 0)
        relaxed = relaxed.replace(snr=snr, harvest=None)
    found = TDMA.schedule(relaxed, Effort.ROUGH)
    slots, weights, floors = (
        found.schedule.slots,
        found.multipliers.weights,
        found.multipliers.floor_weights,
    )
    sinr = (relaxed.snr * slots.sinr_per_snr(0 * link.inr)).clamp(min=TINY)
    dual = _Dual(
        link=relaxed.replace(snr=relaxed.snr * link.limit, goal=link.goal),
        sending=link.sending * link.harvest.scale,
        sinr=sinr.where(slots.time > 0, sinr.amax(1, keepdim=True)),
        own=(weights - floors).relu(),
        floors=floors,
        price=(weights * relaxed.rates(found.schedule)).sum(1, True) * NATS_PER_BIT + TINY,
        limit=link.limit,
    )
    start, tolerance = sinr.new_zeros(len(link), 2 + 2 * sinr.shape[1]), 0 * link.papr + _TOLERANCE
    return dual.exact(maximise(_climb, start, dual, tolerance=tolerance, limit=_STEPS)[0])
