"""Max-min in full duplex without self-interference, by sequential quadratic programming.

The whole budget is then spent. User k's slot lasts δ and carries the energy e ≤ ρδ, and slot 0
takes the rest at peak power. The common rate t is the one at which the block is just full:

    min over e of  Σδ + (1 − Σe)/ρ  =  1,        δ·ln w = α·t,    w = 1 + g·(1 − e)/δ,    Σe ≤ 1.

With φ = ln w − 1 + 1/w, a user's time has the derivatives

    ∂δ/∂t = α/φ,        δ′ = ∂δ/∂e = g/(wφ),        δ″ = (g + (w − 1)·δ′)² / (δ·w²·φ).

An iteration takes Newton's step in t on the Lagrangian, and then minimises the quadratic model in
e. That is a water-filling at a level κ ≤ 1/ρ, and a slot at peak power gets the multiplier
ω = (κ − δ′)/(1 − ρδ′). The method can fail at low SNR, so its caller checks the duality gap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.optimum import Optimum
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.projections import capped_simplex

_ITERATIONS = 8
_SETTLED = 3e-6  # a step this short leaves an error of some ten times its square


class _Iterate(NamedTuple):
    done: Tensor  # [B]
    time: Tensor  # [B, K] δ
    energy: Tensor  # [B, K] e
    level: Tensor  # [B, 1] κ


def _slopes(state: _Iterate, link: Link) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
    """w − 1, ln w, 1/φ, δ′, 1 − ρδ′ and ω. [B, K] each."""
    sinr = link.snr * (1 - state.energy) / state.time
    efficiency, inverse = sinr.log1p(), (1 + sinr).reciprocal()
    by_rate = efficiency.addcmul(sinr, inverse, value=-1).reciprocal()
    slope = link.snr * inverse * by_rate
    room = (1 - link.papr[:, None] * slope).clamp(min=TINY)
    return sinr, efficiency, by_rate, slope, room, (state.level - slope).relu() / room


def _step(state: _Iterate, link: Link) -> _Iterate:
    (_, time, energy, level), papr = state, link.papr[:, None]
    sinr, efficiency, by_rate, slope, room, peak_price = _slopes(state, link)
    rate, weights = time * efficiency, (1 - papr * peak_price) * by_rate  # R and λ
    used = (time - level * energy).addcmul(peak_price, energy - papr * time)
    spare = 1 - level - used.addcmul(weights, rate, value=-1).sum(-1, keepdim=True)
    common = spare / (weights * link.weights).sum(-1, keepdim=True)
    moved = time.addcmul(link.weights * common - rate, by_rate).maximum(time / 4)

    most = energy.addcdiv(papr * moved - energy, room).relu().minimum((1 + energy) / 2)
    bend = by_rate / (time * (1 + sinr))
    curvature = link.snr.addcmul(sinr, slope).square() * bend / (1 + sinr)  # δ″
    first = slope.addcmul(slope * efficiency * sinr * bend, moved - time)  # δ′ at the new δ
    along = curvature.reciprocal()
    wanted = energy.addcmul(1 / papr - first, along)
    total = wanted.relu().minimum(most).sum(-1, keepdim=True)
    filled = capped_simplex(wanted, torch.ones_like(along), total.clamp(max=1), most, along)
    change = filled - energy
    slope = first.addcmul(curvature, change)
    level = (slope * (filled > 0)).amax(-1, keepdim=True).where(total > 1, 1 / papr)
    moved = moved.addcmul(first + slope, change, value=0.5).maximum(time / 4)
    settled = ~(((moved - time).abs() / time + change.abs()).amax(-1) > _SETTLED)
    pairs = zip(state, (settled, moved, filled, level), strict=True)
    return _Iterate(*(choose(state.done, old, new) for old, new in pairs))


def common_rate_optimum(link: Link) -> Optimum:
    """For a link on which every user has a gain and a weight."""
    papr, time = link.papr[:, None], link.weights / (link.snr * link.snr.shape[1]).log1p()
    time = time / time.sum(-1, keepdim=True)
    start = _Iterate(link.papr < 0, time, time / 2, torch.zeros_like(papr))
    found = iterate(_step, start, link, limit=_ITERATIONS)
    _, _, by_rate, _, _, peak_price = _slopes(found, link)
    charging = (1 - found.energy.sum(-1, keepdim=True)).relu() / papr
    time = torch.cat((charging, found.time), 1)
    power = torch.cat((charging.sign() * papr, (found.energy / found.time).minimum(papr)), 1)
    schedule = Schedule(time / time.sum(-1, keepdim=True).clamp(min=1), power)
    weights = (1 - papr * peak_price).relu() * by_rate
    prices = torch.cat((torch.ones_like(papr), (1 - papr * found.level).relu()), 1)
    return Optimum(schedule, link.merit(schedule), weights, 0 * weights, prices)
