"""The WSR's best times for given power levels, and a local search over those levels.

A level ℓ is a slot's power over the peak. It gives the slot the price π = (1 − ℓ)·Λ₀ + ℓ·Λ₁ and the
gain c = g/(1 + tρℓ). At fixed levels the problem is convex and its dual D smooth, so Newton's
method finds the prices. The optimum V(ℓ) = min D is not concave. By the envelope theorem

    ∂V/∂ℓ = ∂v/∂ℓ = δ·(Λ₀ − Λ₁ − ρv − α·(1 − 1/w)·j),       j = −∂ln c/∂ℓ = tρ/(1 + tρℓ),
    −∂²V/∂ℓ² = (∂T/∂ℓ)ᵀ H⁻¹ (∂T/∂ℓ) − ∂²v/∂ℓ²,              H = −∂T/∂Λ, T = (T₀, T₁).

The search is coordinate ascent on V: once the prices have settled, the one level with the largest
predicted gain (the Gauss-Southwell rule) takes a damped Newton step, projected onto [0, 1].
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.prices import (
    Demand,
    Users,
    block_length,
    dual_value,
    price_step,
)
from fdfans_torch.methods.time_power.response import TINY, Response, respond
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel, without_autograd

_GAP = 1e-9
_ITERATIONS = 60
# Levels move once the times are this near their best, and if the predicted gain is this share.
_SETTLED = 1e-5
_WORTHWHILE = 1e-7
_SHORTEST_STEP = 0.02


class Levels(NamedTuple):
    """The point under trial, and the best one so far. Values are in nats."""

    done: Tensor  # [B]
    off_price: Tensor  # [B]
    on_price: Tensor  # [B]
    level: Tensor  # [K, B]
    damping: Tensor  # [B] the share of Newton's step that a level takes
    best_value: Tensor  # [B]
    best_level: Tensor  # [K, B]
    best_time: Tensor  # [K, B] per unit of energy


class _Derivatives(NamedTuple):
    """Along each user's own level, at fixed prices. [K, B] each."""

    first: Tensor  # ∂v/∂ℓ over δ
    second: Tensor  # ∂²v/∂ℓ² over δ
    log_time: Tensor  # ∂ln δ/∂ℓ


def _derivatives(users: Users, slot: Response, noise: Tensor, reward: Tensor) -> _Derivatives:
    """`noise` [K, B] is 1 + tρℓ, and `reward` [B] is Λ₀ − Λ₁."""
    weights, papr, lambert = users.weights, users.papr, slot.lambert
    gain_loss, inverse = users.inr * papr / noise, (-slot.rate).exp()  # j and 1/w
    first = reward - papr * slot.value - weights * (1 - inverse) * gain_loss
    own_loss = users.gain / noise * papr * inverse / noise  # ∂(cp)/∂ℓ over w
    rate_slope = (own_loss - reward / weights) / lambert  # ∂ln w/∂ℓ
    log_time = -gain_loss - rate_slope - (own_loss + (1 - lambert) * rate_slope) / lambert
    second = log_time * first + papr * slot.value * (gain_loss + rate_slope)
    second = second + weights * gain_loss * ((1 - inverse) * gain_loss - inverse * rate_slope)
    return _Derivatives(first, second, log_time)


def _price_curvature(
    off: Demand, on: Demand, to_off: Tensor, to_on: Tensor, on_price: Tensor, papr: Tensor
) -> Tensor:
    """xᵀH⁻¹x [K, B] for x = (`to_off`, `to_on`), by block elimination over the free prices.

    Λ₁ is not free at 0, nor Λ₀ while less than the whole budget is spent.
    """
    cross = off.by_on_price
    on_inverse = (1 / (on.by_on_price + TINY)).where(on_price > 0, 0.0)
    off_inverse = 1 / ((off.by_off_price - cross.square() * on_inverse).abs() + TINY)
    off_inverse = off_inverse.where(off.time * papr < (papr - 1) * (1 + 1e-3), 0.0)
    to_off = to_off - cross * on_inverse * to_on
    return to_off.square() * off_inverse + to_on.square() * on_inverse


@kernel
def _step(state: Levels, users: Users) -> Levels:
    off_price, on_price, level = state.off_price, state.on_price, state.level
    weights, papr, quiet = users.weights, users.papr, 1 - state.level
    noise = 1 + users.inr * papr * level
    slot = respond(users.gain / noise, level * papr, weights, quiet * off_price + level * on_price)
    time, value = slot.time, slot.value.sum(0)
    time_slope = time / (weights * slot.lambert.square())  # −∂δ/∂π
    cross = (time_slope * level * quiet).sum(0)
    off = Demand((time * quiet).sum(0), (time_slope * quiet.square()).sum(0), cross)
    on = Demand((time * level).sum(0), cross, (time_slope * level.square()).sum(0))
    dual = dual_value(off_price, on_price, value, papr)
    primal = (weights * time * slot.rate).sum(0) / block_length(off.time, on.time, papr)
    off_step, on_step = price_step(off_price, on_price, off, on, value, papr)

    first, second, log_time = _derivatives(users, slot, noise, off_price - on_price)
    to_off, to_on = time * (quiet * log_time - 1), time * (level * log_time + 1)  # ∂T/∂ℓ
    curvature = _price_curvature(off, on, to_off, to_on, on_price, papr) - time * second
    curvature = curvature.clamp(min=TINY)
    move = state.damping * torch.minimum(torch.maximum(time * first / curvature, -level), quiet)
    predicted_gain = move * (time * first - 0.5 * curvature * move)
    most = predicted_gain.amax(0)

    # Levels whose bound is below the best so far are rejected: go back, and step less far.
    rejected = dual < state.best_value * (1 - _GAP)
    better = (primal > state.best_value) & ~state.done
    # As in every pattern, the silent one stays silent.
    moving = ~rejected & (dual - primal < _SETTLED * dual) & (most > _WORTHWHILE * dual)
    moving = moving & (level.amax(0) > 0)
    solved = ~rejected & ~moving & ~(dual - primal > _GAP * dual + TINY)
    damping = torch.where(rejected, 0.3 * state.damping, state.damping)
    best_level = level.where(better, state.best_level)
    chosen = (predicted_gain == most) & moving
    chosen = chosen & (chosen.cumsum(0) == 1)
    return Levels(
        state.done | solved | (damping < _SHORTEST_STEP),
        off_price + off_step,
        on_price + on_step,
        best_level.where(rejected, level + move.where(chosen, 0.0)),
        damping,
        primal.where(better, state.best_value),
        best_level,
        time.where(better, state.best_time),
    )


@without_autograd
def refine(users: Users, level: Tensor, off_price: Tensor, on_price: Tensor) -> Levels:
    """A local optimum near the levels [K, B], starting from the prices [B]."""
    ones, time = torch.ones_like(off_price), torch.zeros_like(level)
    start = Levels(ones < 0, off_price, on_price, level, ones, -ones, level.clone(), time)
    return iterate(_step, start, users, limit=_ITERATIONS, axis=-1)
