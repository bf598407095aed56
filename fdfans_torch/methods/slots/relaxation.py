"""Bounds for assigned slots. No receiver beats γ = 1, and causality only takes energy away.

A user who harvests H ≤ H_max is left with at most H·(1 − standby/H_max), so the standby power is a
factor on its g. A slot of n users gives out its time n times. Two bounds follow.

`in_turn` cuts each slot into n: a TDMA link with g/n, whose rates count n times.

`dual_bound` also keeps that a user loses its whole slot's energy, and that no user has more time
than the block. As in `time_power/concave.py`, let it send for a in silence and for b at the peak.
With φ(w) = ln w − 1 + 1/w above 1, and 0 below, every water level w ≥ 1 gives the tangent

    R ≤ a·φ(w) + b·φ(w/(1 + tρ)) + (g·(E − ρb) − sending·(a + b))/w.

In Σλ·R, the n highest coefficients of a then share the silent time 1 − E/ρ, and those of b share
E/ρ. That is a `RateLimit` for any levels, and limited-memory BFGS finds good ones.
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from fdfans_torch.methods.access import Effort, Multipliers
from fdfans_torch.methods.time_power.optimum import value_bound
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.quasi_newton import maximise
from fdfans_torch.physics.rate import NATS_PER_BIT

_STEPS, _TOLERANCE = 30, 1e-5
_SOFTNESS = 3e-3  # of a slot's price, over which the corners are rounded for the descent
_ROUNDING = 1e-11
_LEVEL_UNIT = 3.0  # of ln(w − 1), so that one step can go far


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


def dual_bound(link: AssignedLink) -> Tensor:
    """On the value, [B]. It may be NaN."""
    limit, (relaxed, _) = link.limit, in_turn(link)
    if relaxed.harvest is not None:
        snr = relaxed.harvest.highest_snr(link.papr) * (link.snr > 0)
        relaxed = relaxed.replace(snr=snr, harvest=None)
    found = TDMA.schedule(relaxed, Effort.ROUGH)
    linear = relaxed.replace(snr=relaxed.snr * limit, goal=link.goal)
    sinr = (relaxed.snr * found.schedule.slots.sinr_per_snr(0 * link.inr)).clamp(min=TINY)
    sinr = sinr.where(found.schedule.slots.time > 0, sinr.amax(1, keepdim=True))
    rates = relaxed.rates(found.schedule) * NATS_PER_BIT
    price = (found.multipliers.weights * rates).sum(1, keepdim=True) + TINY

    def bounded(link: Link, multipliers: Multipliers, intercept: Tensor, slope: Tensor) -> Tensor:
        floors = multipliers.floor_weights
        own = (multipliers.weights - floors).relu()
        return value_bound(link, own, floors, intercept / NATS_PER_BIT, slope / NATS_PER_BIT)

    def terms(variables: Tensor, index: Tensor | slice) -> tuple[Tensor, Tensor]:
        levels = sinr[index] * (_LEVEL_UNIT * variables[:, 2:]).exp()
        by_time, by_energy = _coefficients(
            linear[index], (link.sending * link.harvest.scale)[index], levels
        )
        weights = found.multipliers.weights[index]
        return weights * by_time, (weights * by_energy).sum(1)

    @torch.enable_grad()
    def climb(variables: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of the n highest c is the least n·Λ + Σ max(0, c − Λ) over the prices Λ ≥ 0."""
        leaf, unit = variables.detach().requires_grad_(), price[index]
        by_time, by_energy = terms(leaf, index)
        prices, width = unit * leaf[:, :2].T[..., None].square(), _SOFTNESS * unit
        off, on = limit * prices[..., 0] + (width * softplus((by_time - prices) / width)).sum(2)
        slope = (on - off) / link.papr[index] + by_energy
        slope = limit * width[:, 0] * softplus(slope / (limit * width[:, 0]))
        value = -bounded(linear[index], found.multipliers[index], off, slope).log()
        return value.detach(), torch.autograd.grad(value.sum(), leaf)[0]

    start = torch.cat((torch.full_like(price, 0.7).expand(-1, 2), torch.zeros_like(sinr)), 1)
    everyone, tolerance = torch.arange(len(link), device=sinr.device), 0 * link.papr + _TOLERANCE
    best, _ = maximise(climb, start, everyone, tolerance=tolerance, limit=_STEPS)
    by_time, by_energy = terms(best, slice(None))
    off, on = by_time.relu().topk(limit).values.sum(2)
    slope = (on - off) / link.papr + by_energy
    return bounded(linear, found.multipliers, off * (1 + _ROUNDING), slope + _ROUNDING * by_energy)
