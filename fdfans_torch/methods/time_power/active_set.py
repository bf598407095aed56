"""The minimum of the WSR's dual in a few steps: Newton's method on a predicted on-off pattern.

A user prefers on while its margin m = ln(v_on/v_off) is positive. To first order that is

    ΔΛ₁ < t + r·ΔΛ₀,        with the turning point t = α·n_on·m and r = n_on/n_off.

As in a fractional knapsack, users go on by falling t until one does not fit. With the others'
choices a user leaves the demands T₀ and T₁, which fall with their prices at the mean rates s₀ and
s₁. So ΔΛ₀ = min(ln(T₀/(1 − 1/ρ))/s₀, the break-even step) and ΔΛ₁ = t + r·ΔΛ₀ make it indifferent,
and it fits if Λ₁ + ΔΛ₁ ≥ 0 and T₁·e^(−s₁·ΔΛ₁) ≤ 1/ρ. Where a part of it would fit, it is on for the
share θ that the budgets leave, and the prices' step keeps its margin at 0.

A restriction of `concave.py` is the same problem with surcharges on each user's two prices:
α·c₀ and α·(c₁ − ln(1 + s)). Its tangents follow the levels that the steps find. The method can
cycle, so it counts only where the duality gap closes.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.concave import tangent_costs
from fdfans_torch.methods.time_power.prices import Users, block_length, responses
from fdfans_torch.numerics.batch import best_copies, select
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel, piece_size, without_autograd

_ITERATIONS = 10
_PATTERN_ITERATIONS = 4, 20  # before and after the patterns are compared
_PATTERN_GAP = 1e-7
_STIFFNESS = 1e6  # ∂θ/∂m, of the penalty that stands for m + Δm = 0
_MOST_COMPARED_USERS = 32
_NO_DEMAND = 1e-100  # still above the silent time that ρ = 1 supplies
_PROHIBITIVE, _SILENT = 200.0, 1e-50  # a surcharge in nats, and a level that it stays below
_FOLLOW_BELOW = 1e-2  # the relative gap from which tangents follow
_HOPE = 10  # what following may yet gain, over what it gained in the last step
# The split user's t and r [B], and how T₀ falls and T₁ rises [2, B] with its t + r·ΔΛ₀ − ΔΛ₁.
_Split = tuple[Tensor, Tensor, Tensor]


class Priced(NamedTuple):
    """Prices, and the dual's own primal at them. Values are in nats, for weights of at most 1."""

    done: Tensor  # [B] whether the gap between the two has closed
    prices: Tensor  # [2, B]
    primal: Tensor  # [B]
    dual: Tensor  # [B] D, and in a restriction what it may reach as its tangents follow
    time: Tensor  # [2, K, B] each user's, per unit of energy
    surcharges: Tensor  # [2, K, B] over α in a restriction, and otherwise [2, 1, B] zeros


def _sums_by_rank(turning: Tensor, time: Tensor) -> Tensor:
    """For each user, the sum of the times [2, K, B] of those whose t is at least its own."""
    if len(turning) > _MOST_COMPARED_USERS:
        order = turning.argsort(dim=0, descending=True, stable=True).expand_as(time)
        return time.scatter(1, order, time.gather(1, order).cumsum(1))
    # For a few users, comparing all pairs is quicker than sorting.
    if torch.compiler.is_compiling():
        return time[:, None].where(turning >= turning[:, None], 0.0).sum(2)
    # Unfused, the pairs go through memory. In float32, which is enough to rank, runs fit the cache.
    size, sums = piece_size(len(turning) ** 2, time.device), []
    for keys, some in zip(*(each.float().split(size, -1) for each in (turning, time)), strict=True):
        ahead = torch.ge(keys, keys[:, None], out=keys.new_empty(len(keys), *keys.shape))
        sums.append((ahead * some[:, None]).sum(2))
    return torch.cat(sums, -1).double()


def _price_step(
    users: Users, prices: Tensor, demand: Tensor, slope: Tensor, profit: Tensor, split: _Split
) -> Tensor:
    """ΔΛ [2, B], from T and −∂T/∂Λ [2, B] at a fixed θ, and the profit Σv − (Λ₀ − Λ₁)/ρ [B].

    Demand falls about exponentially with price, so Newton's method is applied to ln T. The step
    ΔΛ₁ = base + lift·ΔΛ₀ clears T₁, unless it would make Λ₁ negative. ΔΛ₀ is then the smaller of
    the step that clears T₀ and the break-even step profit/(T₀ + 1/ρ).
    """
    (off_price, on_price), (off_slope, on_slope) = prices, slope
    turning, ratio, (given, gained) = split
    excess = demand * ((demand + TINY) / users.supply).log()
    on_stiffness, coupling, lowest = on_slope + gained, given * ratio, -on_price
    # Without any demand a price falls to 0.
    base = excess[1].addcmul(gained, turning).add(lowest, alpha=TINY) / on_stiffness
    lift = gained * ratio / on_stiffness
    off_excess = excess[0].addcmul(given, turning, value=-1)
    free = off_excess.addcmul(given, base) / off_slope.addcmul(coupling, on_slope / on_stiffness)
    clearing = free.maximum(off_excess.addcmul(given, lowest) / (off_slope + coupling))
    break_even = profit / (demand[0] + users.supply[1])
    step = clearing.minimum(break_even).where(demand[0] * users.supply[0] > _NO_DEMAND, break_even)
    # At low SNR the price is tiny, and must fall by factors.
    relative = (step / off_price).clamp(min=-999)
    step = off_price * relative / (1 - relative.clamp(max=0))
    return torch.stack((step, base.addcmul(lift, step).maximum(lowest)))


def _surcharges(peak_inr: Tensor, levels: Tensor) -> Tensor:
    """[2, K, B]. A slot whose level [K, B] is 0 stays silent."""
    off_cost, on_cost = tangent_costs(peak_inr, levels)
    on_cost = (on_cost - peak_inr.log1p()).masked_fill(levels < _SILENT, _PROHIBITIVE)
    return torch.stack((off_cost, on_cost)).relu()


@kernel
def _step(state: Priced, fixed: tuple[Users, Tensor, Tensor], restricted: bool) -> Priced:
    (users, gap, incumbent), prices, surcharges = fixed, state.prices, state.surcharges
    slot = responses(users, surcharges.addcdiv(prices[:, None], users.weights))
    (off_price, on_price), supply = prices, users.supply
    cost = (off_price - on_price) * supply[1]
    profit = slot.value.amax(0).sum(0) - cost
    dual = off_price + profit.relu()
    scale = users.weights * slot.lambert
    slope, totals = slot.time / (scale * slot.lambert), slot.time.sum(1, True) + TINY
    decay, lowest = slope.sum(1, True) / totals + TINY, -prices[:, None]

    def slack(moved: Tensor, turning: Tensor, ratio: Tensor) -> Tensor:
        """Not negative where a user fits, once the times `moved` [2, n, B] have gone on."""
        demand = torch.stack(((totals[0] - moved[0]).clamp_(min=_NO_DEMAND), moved[1]))
        off, on = demand.div_(supply[:, None]).log_().div_(decay).clamp_(min=lowest)
        return turning.addcmul(ratio, off.clamp_(max=profit)).sub_(on)

    turning = (slot.rate[0] - slot.rate[1]).sub_(users.peak_inr.log1p()).mul_(scale[1])
    fits = slack(_sums_by_rank(turning, slot.time), turning, scale[1] / scale[0]) >= 0
    threshold = turning.masked_fill(fits, -torch.inf).amax(0)
    side, turning = (turning - threshold).sign_(), threshold.nan_to_num(neginf=0.0)
    # Users who tie as the first that does not fit are taken to be alike.
    above, first = side.relu(), 1 - side.abs_()
    moved, own = (above * slot.time).sum(1), (first * slot.time).sum(1)
    off_scale, on_scale = (first * scale).sum(1) + TINY
    ratio = on_scale / off_scale
    partly = slack(moved[:, None], turning, ratio)[0] >= 0
    room = (torch.stack((totals[0, 0] - supply[0], supply[1])) - moved) / (own + TINY)
    on_share = above.addcmul(first, room.amin(0).clamp(0, 1) * partly)
    shares = torch.stack((1 - on_share, on_share))

    time = shares * slot.time
    demand, earned = time.sum(1), (shares * slot.value).sum((0, 1))
    length = block_length(demand, users)
    primal = (earned + (prices * demand).sum(0)) / length
    open_gap = dual - primal
    done = open_gap.addcmul(gap, dual, value=-1) <= 1e3 * TINY
    if restricted:
        followed = _surcharges(users.peak_inr, time[1] / (time.sum(0) + TINY))
        gain = ((surcharges - followed).mul_(time).sum(0) * users.weights).sum(0) / length
        following = open_gap < _FOLLOW_BELOW * dual
        primal, dual = primal + gain, dual.add(gain * following, alpha=_HOPE)
        done = (done & (gain <= gap * dual)) | (dual < incumbent)
        surcharges = followed.where(following & ~done, surcharges)

    split = turning, ratio, own * (_STIFFNESS * partly / on_scale)
    slope = slope.mul_(shares).sum(1) + TINY
    stepped = prices + _price_step(users, prices, demand, slope, earned - cost, split)
    return Priced(done, prices.where(done, stepped), primal, dual, time, surcharges)


def _opening(users: Users, prices: Tensor, surcharges: Tensor) -> Priced:
    zeros = torch.zeros_like(users.papr)
    return Priced(zeros > 0, prices, zeros, zeros + 1, torch.zeros_like(users.gain), surcharges)


@without_autograd
def relax(users: Users, prices: Tensor, gap: float) -> Priced:
    """From these prices [2, B] to a relative gap, where the result says `done`."""
    start = _opening(users, prices, torch.zeros_like(prices[:, None]))
    fixed, step = (users, gap * start.dual, start.primal), partial(_step, restricted=False)
    return iterate(step, start, fixed, limit=_ITERATIONS, axis=-1, kept=5)


@without_autograd
def restrict(users: Users, prices: Tensor, patterns: Tensor, known: Tensor) -> Priced:
    """The best local optimum from the levels [S, B, K], beginning at these prices [2, B].

    A pattern is given up once it cannot beat the `known` value [B], or after a few steps the
    others. The result is `done` where all patterns are.
    """
    count, levels = len(patterns), patterns.flatten(0, 1).T.contiguous()
    copies = torch.arange(len(known), device=known.device).repeat(count)
    users, step = select(users, copies, -1), partial(_step, restricted=True)
    state = _opening(users, prices[:, copies], _surcharges(users.peak_inr, levels))
    gaps, incumbent = _PATTERN_GAP * state.dual, known[copies]
    for limit in _PATTERN_ITERATIONS:
        state = iterate(step, state, (users, gaps, incumbent), limit=limit, axis=-1)
        incumbent = state.primal.view(count, -1).amax(0).maximum(known)[copies]
        state = state._replace(done=state.done | (state.dual < incumbent))
    best = select(state, best_copies(state.primal.view(count, -1)), -1)
    return best._replace(done=state.done.view(count, -1).all(0))
