"""The minimum of the WSR's dual in a few steps: Newton's method on a predicted on-off pattern.

A user is on while its margin m + ΔΛ₀/(α·n_off) − ΔΛ₁/(α·n_on) is positive. As in a fractional
knapsack, users go on by falling t = α·n_on·m until one does not fit. With the others' choices a
user leaves the demands T₀ and T₁, which fall with their prices at the mean rates s₀ and s₁. So

    ΔΛ₀ = min(ln(T₀/(1 − 1/ρ))/s₀, the break-even step),       ΔΛ₁ = t + ΔΛ₀·n_on/n_off

make it indifferent, and it fits if Λ₁ + ΔΛ₁ ≥ 0 and T₁·e^(−s₁·ΔΛ₁) ≤ 1/ρ. Where a part of it would
fit, it is on for the share θ that the budgets leave, and `price_step` keeps its margin at 0.
The method can cycle, so it counts only where the duality gap closes.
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
    price_step,
    responses,
)
from fdfans_torch.methods.time_power.response import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel

_ITERATIONS = 7
_STIFFNESS = 1e6  # ∂θ/∂m, of the penalty that stands for m + Δm = 0


class _Market(NamedTuple):
    """What predicts the prices of a pattern. [B] each."""

    off_price: Tensor
    on_price: Tensor
    off_decay: Tensor  # s₀
    on_decay: Tensor  # s₁
    break_even: Tensor
    papr: Tensor

    def slack(
        self, off_demand: Tensor, on_demand: Tensor, turning: Tensor, ratio: Tensor
    ) -> Tensor:
        """Not negative where a user with t = `turning` and n_on/n_off = `ratio` fits.

        It is no mask, since a compiled kernel stores masks slowly.
        """
        clearing = (off_demand.clamp(min=TINY) / (1 - 1 / self.papr)).log_().div_(self.off_decay)
        step = turning.addcmul(ratio, clearing.clamp_(-self.off_price, self.break_even))
        return step.sub_(
            (on_demand * self.papr).log_().div_(self.on_decay).clamp_(min=-self.on_price)
        )


def _by_rank(turning: Tensor, *times: Tensor) -> list[Tensor]:
    """For each user the sums [K, B] over those whose t is at least its own."""
    # Comparing all pairs is quicker than sorting, for as few users as this method is given.
    if torch.compiler.is_compiling():
        return [time[:, None].where(turning[:, None] >= turning, 0.0).sum(0) for time in times]
    # Unfused, the pairs go through memory, and float32's digits are enough to rank.
    keys = turning.float()
    ahead = torch.ge(keys[:, None], keys, out=keys.new_empty(len(keys), *keys.shape))
    return [(ahead * time.float()[:, None]).sum(0).double() for time in times]


@kernel
def _step(state: Relaxed, fixed: tuple[Users, Tensor]) -> Relaxed:
    (users, gap), off_price, on_price = fixed, state.off_price, state.on_price
    (off, on), papr = responses(users, off_price, on_price), users.papr
    value = torch.maximum(off.value, on.value).sum(0)
    dual = dual_value(off_price, on_price, value, papr)
    off_scale, on_scale = users.weights * off.lambert, users.weights * on.lambert
    off_slope, on_slope = off.time / (off_scale * off.lambert), on.time / (on_scale * on.lambert)
    all_off = off.time.sum(0) + TINY
    decays = off_slope.sum(0) / all_off + TINY, on_slope.sum(0) / (on.time.sum(0) + TINY) + TINY
    market = _Market(off_price, on_price, *decays, value - (off_price - on_price) / papr, papr)

    turning = margins(users, off, on).mul_(on_scale)
    left, taken = _by_rank(turning, off.time, on.time)
    fits = market.slack(all_off - left, taken, turning, on_scale / off_scale) >= 0
    side = (turning - turning.masked_fill(fits, -torch.inf).amax(0)).sign_()
    above, first = side.clamp(min=0), side.abs_().neg_().add_(1)
    # Users who tie as the first that does not fit are taken to be alike.
    count = first.sum(0) + TINY
    turning, off_scale, on_scale = (
        (first * each).sum(0) / count + TINY for each in (turning, off_scale, on_scale)
    )
    own_off, own_on = ((first * slot.time).sum(0) + TINY for slot in (off, on))
    left, taken = all_off - (above * off.time).sum(0), (above * on.time).sum(0)
    partly = market.slack(left, taken, turning, on_scale / off_scale) >= 0
    share = ((1 / papr - taken) / own_on).minimum((left - 1 + 1 / papr) / own_off).clamp(0, 1)
    on_share = above.addcmul_(first, share * partly)
    off_share = 1 - on_share

    off_time, on_time = off_share * off.time, on_share * on.time
    off_demand, on_demand = off_time.sum(0), on_time.sum(0)
    primal = (off_time * off.rate).addcmul_(on_time, on.rate).mul_(users.weights).sum(0)
    done = dual - primal / block_length(off_demand, on_demand, papr) <= gap * dual + 1e3 * TINY

    given, gained = (_STIFFNESS * time * partly / on_scale for time in (own_off, own_on))
    ratio = on_scale / off_scale
    off_slope, on_slope = off_slope.mul_(off_share).sum(0), on_slope.mul_(on_share).sum(0)
    off_step, on_step = price_step(
        off_price,
        on_price,
        Demand(off_demand, off_slope + given * ratio, -given, -given * turning),
        Demand(on_demand, -gained * ratio, on_slope + gained, gained * turning),
        off_share.mul_(off.value).addcmul_(on_share, on.value).sum(0),
        papr,
    )
    prices = off_price.where(done, off_price + off_step), on_price.where(done, on_price + on_step)
    return Relaxed(done, *prices, dual, off_time, on_time)


def minimise(users: Users, gap: float, off_price: Tensor, on_price: Tensor) -> Relaxed:
    """From these prices [B] to a relative gap, where the result says `done`."""
    times = (torch.zeros_like(users.gain) for _ in range(2))
    start = Relaxed(off_price < 0, off_price, on_price, off_price.clone(), *times)
    return iterate(
        _step, start, (users, torch.full_like(off_price, gap)), limit=_ITERATIONS, axis=-1
    )
