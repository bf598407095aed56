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
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.projections import capped_simplex

_ITERATIONS = 8
_SETTLED = 3e-6  # a step this short leaves an error of some ten times its square
_TINY = 1e-300


class _Iterate(NamedTuple):
    done: Tensor  # [B]
    time: Tensor  # [B, K] δ
    energy: Tensor  # [B, K] e
    level: Tensor  # [B, 1] κ


class _Users(NamedTuple):
    gain: Tensor  # [B, K] g
    weights: Tensor  # [B, K] α
    papr: Tensor  # [B, 1]


class _Model(NamedTuple):
    """[B, K] each."""

    rate: Tensor  # δ·ln w
    by_rate: Tensor  # 1/φ
    slope: Tensor  # δ′
    curvature: Tensor  # δ″
    slope_by_time: Tensor  # ∂δ′/∂δ at a fixed e
    room: Tensor  # 1 − ρδ′, how fast e gains on its limit ρδ
    peak_price: Tensor  # ω


def _model(state: _Iterate, users: _Users) -> _Model:
    sinr = users.gain * (1 - state.energy) / state.time
    efficiency, inverse = sinr.log1p(), (1 + sinr).reciprocal()
    by_rate = efficiency.addcmul(sinr, inverse, value=-1).reciprocal()
    slope = users.gain * inverse * by_rate
    curvature = (users.gain.addcmul(sinr, slope) * inverse).square() * by_rate / state.time
    room = (1 - users.papr * slope).clamp(min=_TINY)
    peak_price = (state.level - slope).clamp(min=0) / room
    slope_by_time = slope * efficiency * sinr * inverse * by_rate / state.time
    rate = state.time * efficiency
    return _Model(rate, by_rate, slope, curvature, slope_by_time, room, peak_price)


def _step(state: _Iterate, users: _Users) -> _Iterate:
    _, time, energy, level = state
    model, papr = _model(state, users), users.papr
    weights = (1 - papr * model.peak_price) * model.by_rate  # λ
    used = (time - level * energy).addcmul(model.peak_price, energy - papr * time)
    spare = 1 - level - used.addcmul(weights, model.rate, value=-1).sum(-1, keepdim=True)
    common = spare / (weights * users.weights).sum(-1, keepdim=True)
    moved = time.addcmul(users.weights * common - model.rate, model.by_rate).maximum(time / 4)

    most = energy.addcdiv(papr * moved - energy, model.room).clamp(min=0).minimum((1 + energy) / 2)
    along = model.curvature.reciprocal()
    first = model.slope.addcmul(model.slope_by_time, moved - time)
    wanted = energy.addcmul(1 / papr - first, along)
    total = wanted.clamp(min=0).minimum(most).sum(-1, keepdim=True)
    filled = capped_simplex(wanted, torch.ones_like(along), total.clamp(max=1), most, along)
    change = filled - energy
    slope = first.addcmul(model.curvature, change)
    level = (slope * (filled > 0)).amax(-1, keepdim=True).where(total > 1, 1 / papr)
    moved = moved.addcmul(first + slope, change, value=0.5).maximum(time / 4)
    settled = ~(((moved - time).abs() / time + change.abs()).amax(-1) > _SETTLED)
    stepped = _Iterate(settled, moved, filled, level)
    return _Iterate(
        *(choose(state.done, old, new) for old, new in zip(state, stepped, strict=True))
    )


def common_rate_optimum(link: Link) -> Optimum:
    """For a link on which every user has a gain and a weight."""
    users = _Users(link.snr, link.weights, link.papr[:, None])
    time = link.weights / (link.snr * link.snr.shape[1]).log1p()
    time = time / time.sum(-1, keepdim=True)
    start = _Iterate(link.papr < 0, time, time / 2, torch.zeros_like(users.papr))
    found = iterate(_step, start, users, limit=_ITERATIONS, test_every=1)

    model = _model(found, users)
    charging = (1 - found.energy.sum(-1, keepdim=True)).clamp(min=0) / users.papr
    time = torch.cat((charging, found.time), 1)
    levels = (found.energy / (users.papr * found.time)).clamp(max=1)
    power = users.papr * torch.cat((charging.sign(), levels), 1)
    schedule = Schedule(time / time.sum(-1, keepdim=True).clamp(min=1), power)
    weights = (1 - users.papr * model.peak_price).clamp(min=0) * model.by_rate
    nothing, on_price = torch.zeros_like(weights), (1 - link.papr * found.level[:, 0]).clamp(min=0)
    off_price = torch.ones_like(on_price)
    return Optimum(schedule, link.merit(schedule), weights, nothing, off_price, on_price)
