"""The minimum of the WSR's dual from any start: a primal-dual interior point method.

The dual's own primal is a convex relaxation, in which a user spends the share θ of its energy
while the station is on and the rest while it is off. The user prefers on where its margin

    m = ln(v_on/v_off),      Δm = ΔΛ₀/(α·n_off) − ΔΛ₁/(α·n_on),

is positive, so the dual has a kink at m = 0. A logarithmic barrier on 0 ≤ θ ≤ 1 rounds the kink.
With the barrier parameter μ, the centring parameter σ, and multipliers z₀ and z₁ for the limits,

    m + z₀ − z₁ = 0,      θ·z₀ = σμ,      (1 − θ)·z₁ = σμ.

Each step sets z₀ = μ + max(0, −m) and z₁ = μ + max(0, m), and linearises these conditions:

    Δθ = (θ(1 − θ)·(m + Δm) + σμ·(1 − 2θ)) / ((1 − θ)·z₀ + θ·z₁).

That makes T₀ = Σ(1 − θ)·δ_off and T₁ = Σθ·δ_on linear in the prices' step: see `price_step`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.prices import (
    Demand,
    Relaxed,
    Users,
    block_length,
    dual_value,
    margins,
    opening_prices,
    price_step,
    responses,
)
from fdfans_torch.methods.time_power.response import TINY, Response
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel

_ITERATIONS = 200
_BARRIER = 0.3  # μ over the relative duality gap
_CENTRING = 0.03  # σ, until μ is small
_CLEARANCE = 0.003  # the share of the way to a limit that a step leaves, until μ is small


class _Iterate(NamedTuple):
    """An iterate. Values are in nats, for weights that are at most 1."""

    done: Tensor  # [B]
    off_price: Tensor  # [B]
    on_price: Tensor  # [B]
    bound: Tensor  # [B] the least value of the dual so far
    gap: Tensor  # [B] between dual and primal at the last iterate
    wanted: Tensor  # [B] the relative gap at which to stop
    barrier: Tensor  # [B] μ
    damping: Tensor  # [B] the longest step that is trusted
    on_share: Tensor  # [K, B] θ
    off_share: Tensor  # [K, B] 1 − θ, kept apart because it may be tiny


def _share_step(
    state: _Iterate, users: Users, off: Response, on: Response, barrier: Tensor
) -> tuple[Tensor, Tensor]:
    """Δθ at fixed prices, and ∂θ/∂m. [K, B] each."""
    on_share, off_share = state.on_share, state.off_share
    margin = margins(users, off, on)
    # (1 − θ)·z₀ + θ·z₁
    weight = barrier.addcmul(margin.abs(), on_share.where(margin > 0, off_share))
    by_margin = (on_share * off_share).div_(weight)
    centring = (100 * barrier).clamp(1e-4, _CENTRING) * barrier
    return (off_share - on_share).mul_(centring).div_(weight).addcmul_(margin, by_margin), by_margin


@kernel
def _step(state: _Iterate, users: Users) -> _Iterate:
    off_price, on_price = state.off_price, state.on_price
    on_share, off_share = state.on_share, state.off_share
    off, on = responses(users, off_price, on_price)
    value = torch.maximum(off.value, on.value).sum(0) + TINY
    dual = dual_value(off_price, on_price, value, users.papr)
    bound = torch.minimum(state.bound, dual)

    off_time, on_time = off_share * off.time, on_share * on.time
    off_demand, on_demand = off_time.sum(0), on_time.sum(0)
    primal = (off_time * off.rate).addcmul_(on_time, on.rate).mul_(users.weights).sum(0)
    primal = primal / block_length(off_demand, on_demand, users.papr)
    done = state.done | ~(bound - primal > state.wanted * bound + 1e3 * TINY)
    # Newton's method alone can cycle far from the solution.
    damping = torch.where(dual - primal < state.gap, 1.1 * state.damping, 0.5 * state.damping)
    damping = damping.clamp(0.05, 1.0)

    # μ follows the duality gap, so that the shares do not run ahead of the prices.
    barrier = torch.minimum(_BARRIER * (dual - primal) / value, 2 * state.barrier).clamp(1e-14, 1.0)
    share_step, by_margin = _share_step(state, users, off, on, barrier)
    off_scale, on_scale = users.weights * off.lambert, users.weights * on.lambert
    share_by_off, share_by_on = by_margin / off_scale, by_margin / on_scale  # ∂θ/∂Λ₀, −∂θ/∂Λ₁
    off_slope = (off_time / off_scale).div_(off.lambert).addcmul_(off.time, share_by_off)
    on_slope = (on_time / on_scale).div_(on.lambert).addcmul_(on.time, share_by_on)
    earned = ((off_share - share_step).mul_(off.value)).addcmul_(on_share + share_step, on.value)
    off_step, on_step = price_step(
        off_price,
        on_price,
        Demand(
            off_demand,
            off_slope.sum(0),
            -(off.time * share_by_on).sum(0),
            -(off.time * share_step).sum(0),
        ),
        Demand(
            on_demand,
            -(on.time * share_by_off).sum(0),
            on_slope.sum(0),
            (on.time * share_step).sum(0),
        ),
        earned.sum(0),
        users.papr,
    )
    change = share_step.addcmul(share_by_off, off_step).addcmul_(share_by_on, on_step, value=-1)

    # The step stops short of θ's limits, and of changing Σv by more than itself.
    to_boundary = change.abs().div_(on_share.where(change < 0, off_share)).amax(0)
    value_change = (off_step.abs() * off_demand + on_step.abs() * on_demand) / value
    excess = torch.maximum(
        to_boundary / (1 - (100 * barrier).clamp(1e-5, _CLEARANCE)), value_change
    )
    length = 1 / torch.maximum(excess, 1 / damping)
    change = change.mul_(length).where(~done, 0.0)
    return _Iterate(
        done,
        off_price.where(done, off_price + length * off_step),
        on_price.where(done, on_price + length * on_step),
        state.bound.where(state.done, bound),
        dual - primal,
        state.wanted,
        barrier,
        damping,
        on_share + change,
        off_share - change,
    )


def _opening(users: Users, gap: float) -> _Iterate:
    """The first iterate."""
    off_price, on_price = opening_prices(users)
    scalars = (torch.full_like(off_price, value) for value in (torch.inf, torch.inf, gap, 1.0, 1.0))
    shares = (torch.full_like(users.gain, 0.5) for _ in range(2))
    return _Iterate(off_price < 0, off_price, on_price, *scalars, *shares)


def minimise(users: Users, gap: float) -> Relaxed:
    """To a relative gap."""
    found = iterate(_step, _opening(users, gap), users, limit=_ITERATIONS, axis=-1)
    off, on = responses(users, found.off_price, found.on_price)
    times = found.off_share * off.time, found.on_share * on.time
    return Relaxed(found.done, found.off_price, found.on_price, found.bound, *times)
