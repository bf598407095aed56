"""Mehrotra's predictor-corrector interior point method for a `Concave` program.

On the central path every product x·z of a variable and its multiplier equals μ. A term w·ln R of
the objective is the same as a product of w, and needs no other treatment. Each iteration

1. predicts with Newton's step towards μ = 0, cut to the length s at which some x or z reaches 0;
2. takes σ = (the gap Σx·z after that step / the gap now)³;
3. corrects, towards x·z = σμ − s·Δx·Δz, and goes most of the way to the nearest boundary.

A ratio in the objective becomes a price on energy, equal to its present value (Dinkelbach). Once a
restriction is nearly solved its tangents follow the iterate, which is minorisation-maximisation.

An earlier solution lies on the boundary, where Newton's steps would jam. So a warm start mixes it
with the cold one, whose share grows with the error that the solution has in the new program.

The step is no `kernel`: fusing it takes minutes, and makes a large batch no faster.
"""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.concave import RATE_MARGIN, Concave, Parts, Rates, rates_at
from fdfans_torch.methods.time_power.newton import NewtonSystem
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate

_ITERATIONS = 150
_FRACTION_TO_BOUNDARY = 0.99
# The gap stays above this share of the residuals: near a boundary they could no longer be mended.
_LEAST_GAP = 0.03
_FOLLOW_BELOW, _MOST_FOLLOWS = 0.03, 10  # the error from which tangents move, and how often
_HIGHEST_OPENING_LEVEL = 0.9
_DIVERGED = 1e4  # where required rates cannot be met, the multipliers grow without limit
_COLD_PER_ERROR, _LEAST_COLD = 0.3, 1e-4  # the cold start's share of a warm one


class _Iterate(NamedTuple):
    done: Tensor  # [B]
    point: Tensor  # [2, N, B] x and z, as stacks of `Parts`
    tangents: Tensor  # [K, B] the levels ℓ of a restriction
    follows: Tensor  # [B] how often the tangents have moved
    model: Rates
    residual: Tensor  # [N, B] the Lagrangian's slope in x; for a slack of R, −surplus·z/x
    infeasibility: Tensor  # [B] Σ x·|residual|
    error: Tensor  # [B] that and the gap, over the objective's size


def _size(problem: Concave, earned: Tensor, shared: Tensor) -> Tensor:
    """The scale [B] against which a gap counts, from Σ linear·R [B] and from E and t [2, B]."""
    return torch.cat((earned[None], problem.worth * shared)).abs().sum(0) + problem.weights.sum(0)


def _levels(times: Tensor) -> Tensor:
    """ℓ [K, B] from a and b [2, K, B]."""
    return times[1] / times.sum(0)


def _assessed(problem: Concave, point: Tensor, tangents: Tensor, restricted: bool) -> _Iterate:
    """A point [2, N, B], with how far it is from the optimum."""
    (primal, dual), (x, z) = point, map(problem.parts, point)
    model = rates_at(problem, x, tangents if restricted else None)
    (energy, level), earned = x.shared, (problem.linear * model.rate).sum(0)
    weight, none = problem.linear + z.rates.sum(0), torch.zeros_like(z.limits)  # λ
    price = z.unspent.addcdiv(earned, energy + problem.overhead)
    price = price.addcdiv(z.limits[0] - z.limits[1], problem.papr)
    by_energy = (weight * model.by_energy).sum(0) - price
    by_shared = torch.stack((by_energy, -(problem.level * z.rates[0]).sum(0))) + problem.worth
    by_times = (weight * model.by_times - z.limits[:, None]) * problem.live
    by_rates = model.surplus * z.rates / -x.rates
    residual = Parts(none, by_shared + z.shared, none[0], by_times + z.times, by_rates).stacked()
    infeasibility, size = (residual.abs() * primal).sum(0), _size(problem, earned, x.shared)
    error = (problem.weights.addcmul(primal, dual, value=-1).abs().sum(0) + infeasibility) / size
    if not restricted:
        # A slot that should grow hides in that error while it is short, as in a warm start, and
        # would loosen the bound. A restriction proves none, and its slopes jump with its tangents.
        error = error + (by_times.amax((0, 1)).relu() / size).square()
    # A rate whose multiplier is small hides in the error, but still sets a minimum.
    behind = (model.rate < problem.level * level.addcmul(level, problem.tolerance, value=-1)).any(0)
    done = ~((error >= problem.tolerance) | behind)
    if len(problem.floors) > 1:
        missed = (model.rate < problem.floors[1] * (1 - RATE_MARGIN)).any(0)
        done = done.where(~missed, (error > _DIVERGED) & restricted)
    return _Iterate(done, point, tangents, none[0], model, residual, infeasibility, error)


def _longest(point: Tensor, change: Tensor, fraction: float) -> Tensor:
    """The length [B] of a step, up to 1, that goes this fraction of the way to the boundary."""
    return ((change / (point + TINY**2)).amin((0, 1)) / -fraction).clamp(min=1).reciprocal()


def _step(state: _Iterate, problem: Concave, restricted: bool) -> _Iterate:
    point, tangents, barrier = state.point, state.tangents, problem.barrier
    system = NewtonSystem(problem, state.model, point, state.residual)
    gap, change = (point[0] * point[1] * barrier).sum(0), system.step(problem.weights)
    length = _longest(point, change, 1.0)
    second_order = change[0] * change[1] * length
    predicted = (1 - length).addcdiv(length * (second_order * barrier).sum(0), gap)
    aim = (predicted.clamp(0, 1) ** 3 * gap).maximum(gap.minimum(_LEAST_GAP * state.infeasibility))
    change = system.step((problem.weights - second_order).addcmul(barrier, aim / barrier.sum(0)))
    length = _longest(point, change, _FRACTION_TO_BOUNDARY)

    moves, follows = (length > 0) & ~state.done, state.follows
    point = point.addcmul(length, change).where(moves, point)
    if restricted:
        following = moves & (state.error < _FOLLOW_BELOW) & (follows < _MOST_FOLLOWS)
        tangents = _levels(problem.parts(point[0]).times).where(following, tangents)
        follows = follows + following
    new = _assessed(problem, point, tangents, restricted)
    return new._replace(done=new.done | ~moves, follows=follows)


def _room(problem: Concave, on_time: Tensor) -> Tensor:
    """The time [2, B] that the users can have in silence and at the peak, for E/ρ [B]."""
    return torch.stack((1 - on_time, on_time - problem.reserve))


def _central(
    problem: Concave, times: Tensor, on_time: Tensor, share: float, restricted: bool
) -> Tensor:
    """x and z [2, N, B] with equal products, for a and b [2, K, B] and E/ρ [B].

    No rate's slack is below a `share` of the rate.
    """
    energy, on_times = on_time * problem.papr, _room(problem, on_time)
    limits = on_times - (times * problem.live).sum(1)
    x = Parts(limits, energy.repeat(2, 1), 1 - energy, times, problem.floors)
    rate = rates_at(problem, x, _levels(times) if restricted else None).rate
    level = (rate / problem.level).where(problem.level > 0, math.inf).amin(0) * (1 - share)
    x.shared[1] = level.nan_to_num(posinf=1.0)
    slacks = rate - problem.floors
    slacks[0] -= problem.level * x.shared[1]
    slacks = slacks.maximum(rate.maximum(problem.floors) * share).where(problem.live > 0, 1.0)
    size = _size(problem, (problem.linear * rate).sum(0), x.shared)
    primal, product = x._replace(rates=slacks).stacked(), size / problem.barrier.sum(0)
    return torch.stack((primal, problem.weights.addcmul(problem.barrier, product) / primal))


def maximise(problem: Concave, start: tuple[Tensor, ...], restricted: bool) -> Tensor:
    """x and z [2, N, B]. The cold start is equal slots on half of the spare budget.

    A `start` is empty, or the slots' levels and times [K+1, B] and z [n, B], which may be 0. A
    restriction opens at those levels even from cold: far from its tangents, rates can be negative.
    """

    def assessed(point: Tensor) -> _Iterate:
        return _assessed(problem, point, _levels(problem.parts(point[0]).times), restricted)

    live, on_time = problem.live, (1 / problem.papr + problem.reserve) / 2
    times = _room(problem, on_time)[:, None].expand(2, *live.shape) / (live.sum(0) + 1)
    if restricted:
        levels = start[0][1:].clamp(max=_HIGHEST_OPENING_LEVEL).where(start[0][1:] > 0, on_time)
        shares = torch.stack((1 - levels, levels))
        times = shares * (times / shares).amin(0)
    point = _central(problem, times, on_time, 0.5, restricted)
    if start:
        levels, time, dual = start
        slots = torch.stack((1 - levels, levels)) * time
        slots = slots / (slots[1].sum(0) * problem.papr).maximum(time.sum(0)).clamp(min=1)
        inside = slots[:, 1:].lerp(times, _LEAST_COLD), slots[1].sum(0).lerp(on_time, _LEAST_COLD)
        warm = _central(problem, *inside, _LEAST_COLD, restricted)
        dual = torch.nn.functional.pad(dual, (0, 0, 0, warm.shape[1] - len(dual)))
        warm[1] = dual.where(problem.barrier > 0, warm[1])
        share = (_COLD_PER_ERROR * assessed(warm).error).clamp(min=_LEAST_COLD)
        point = warm.lerp(point, share).where((share < 1) & (dual[0] > 0) & (warm[0, 1] > 0), point)
    first, step = assessed(point), partial(_step, restricted=restricted)
    first = first._replace(done=first.done | (live.amax(0) == 0))
    return iterate(step, first, problem, limit=_ITERATIONS, axis=-1, kept=2).point
