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
"""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.concave import (
    RATE_MARGIN,
    Concave,
    Parts,
    RateModel,
    rate_model,
)
from fdfans_torch.methods.time_power.newton import NewtonSystem
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel, without_autograd

_ITERATIONS = 150
_FRACTION_TO_BOUNDARY = 0.99
# The gap stays above this share of the residuals: near a boundary they could no longer be mended.
_LEAST_GAP = 0.03
_FOLLOW_BELOW = 0.1  # relative error
_MOST_FOLLOWS = 8
_HIGHEST_OPENING_LEVEL = 0.9
# Where required rates cannot be met, the multipliers grow without limit.
_DIVERGED = 1e4
_COLD_PER_ERROR, _LEAST_COLD = 0.3, 1e-4


class Iterate(NamedTuple):
    """A point of the method, and how far it is from the optimum."""

    done: Tensor  # [B]
    point: Tensor  # [2, N, B] x and z, as stacks of `Parts`
    tangents: Tensor  # [K, B] the levels ℓ of a restriction
    follows: Tensor  # [B] how often the tangents have moved
    model: RateModel
    residual: Tensor  # [N, B] the Lagrangian's slope in x; for R's slacks, −d·surplus
    infeasibility: Tensor  # [B] Σ x·|residual|
    error: Tensor  # [B] that and the gap, over the objective's size


class _Fixed(NamedTuple):
    problem: Concave
    barrier: Tensor  # [N, B] 1 where a product goes to 0 with μ
    weights: Tensor  # [N, B] w where it goes to that instead
    tolerance: Tensor  # [B]


def _size(problem: Concave, earned: Tensor, shared: Tensor) -> Tensor:
    """The scale [B] against which a gap counts, from Σ linear·R [B] and from E and t [2, B]."""
    return earned.abs() + problem.logarithmic.sum(0) + (problem.worth.abs() * shared).sum(0)


def _assessed(fixed: _Fixed, point: Tensor, tangents: Tensor | None) -> Iterate:
    problem, (primal, dual) = fixed.problem, point
    x, z = problem.parts(primal), problem.parts(dual)
    model, weight = rate_model(problem, x, tangents), problem.linear + z.rates.sum(0)
    (energy, level), earned = x.shared, (problem.linear * model.rate).sum(0)
    price = earned / (energy + problem.overhead) + (z.limits[0] - z.limits[1]) / problem.papr
    by_energy = (weight * model.by_energy).sum(0) - price - z.unspent
    by_shared = torch.stack((by_energy, -(problem.level * z.rates[0]).sum(0))) + problem.worth
    by_times = (weight * model.by_times - z.limits[:, None]) * problem.live
    none, by_rates = torch.zeros_like(z.limits), model.surplus * z.rates / -x.rates
    residual = Parts(none, by_shared + z.shared, none[0], by_times + z.times, by_rates).stacked()
    infeasibility, size = (residual.abs() * primal).sum(0), _size(problem, earned, x.shared)
    error = (fixed.weights.addcmul(primal, dual, value=-1).abs().sum(0) + infeasibility) / size
    # A slot that should grow hides in that error while it is short, as it can be in a warm start.
    error = error + (by_times.amax((0, 1)).relu() / size).square()

    # So does a rate whose multiplier is small, but it still sets a minimum.
    behind = (model.rate < problem.level * (level * (1 - fixed.tolerance))).any(0)
    missed = (model.rate < problem.floors[1:] * (1 - RATE_MARGIN)).flatten(0, 1).any(0)
    done = ~((error >= fixed.tolerance) | behind | missed)
    done = done if tangents is None else done | ((error > _DIVERGED) & missed)
    tangents = problem.live if tangents is None else tangents
    return Iterate(done, point, tangents, none[0], model, residual, infeasibility, error)


def _longest(point: Tensor, change: Tensor, fraction: float) -> Tensor:
    """The length [B] of a step, up to 1, that goes this fraction of the way to the boundary."""
    return ((change / (point + TINY**2)).amin((0, 1)) / -fraction).clamp(min=1).reciprocal()


def _levels(problem: Concave, point: Tensor) -> Tensor:
    """ℓ = b/(a + b), [K, B]."""
    times = problem.parts(point[0]).times
    return times[1] / times.sum(0)


@kernel
def _step(state: Iterate, fixed: _Fixed, restricted: bool) -> Iterate:
    point, barrier = state.point, fixed.barrier
    system = NewtonSystem(fixed.problem, state.model, point, state.residual)
    gap, change = (point[0] * point[1] * barrier).sum(0), system.step(fixed.weights)
    length = _longest(point, change, 1.0)
    second_order = change[0] * change[1] * length
    predicted = 1 - length + length * (second_order * barrier).sum(0) / gap
    aim = (predicted.clamp(0, 1) ** 3 * gap).maximum(gap.minimum(_LEAST_GAP * state.infeasibility))
    change = system.step((fixed.weights - second_order).addcmul(barrier, aim / barrier.sum(0)))
    length = _longest(point, change, _FRACTION_TO_BOUNDARY)

    moves = (length > 0) & ~state.done
    point = point.addcmul(length, change).where(moves, point)
    following = moves & (state.error < _FOLLOW_BELOW) & (state.follows < _MOST_FOLLOWS)
    tangents = (
        _levels(fixed.problem, point).where(following, state.tangents) if restricted else None
    )
    new = _assessed(fixed, point, tangents)
    return new._replace(done=new.done | ~moves, follows=state.follows + following)


def _primal(
    problem: Concave, times: Tensor, on_time: Tensor, share: Tensor | float, restricted: bool
) -> tuple[Tensor, Tensor]:
    """x [N, B] for a and b [2, K, B] and E/ρ [B], with the objective's size [B].

    No rate's slack is below a `share` of the rate.
    """
    energy, ones = on_time * problem.papr, torch.ones_like(on_time)
    limits = torch.stack((1 - on_time, on_time)) - (times * problem.live).sum(1)
    x = Parts(limits, torch.stack((energy, ones)), 1 - energy, times, problem.floors)
    rate = rate_model(problem, x, times[1] / times.sum(0) if restricted else None).rate
    level = (rate / problem.level).where(problem.level > 0, math.inf).amin(0) * (1 - share)
    x.shared[1] = level.nan_to_num(posinf=1.0)
    slacks = rate - problem.floors
    slacks[0] -= problem.level * x.shared[1]
    slacks = slacks.maximum(rate.maximum(problem.floors) * share).where(problem.live > 0, 1.0)
    return x._replace(rates=slacks).stacked(), _size(problem, (problem.linear * rate).sum(0), x.shared)


def _cold(problem: Concave, levels: Tensor | None, tolerance: float) -> tuple[Tensor, _Fixed]:
    """Equal slots on half of the budget, on the central path: x and z [2, N, B].

    A restriction opens at its own tangents, because its rates can be negative far from them.
    """
    live, on_time = problem.live, 0.5 / problem.papr
    times = (torch.stack((1 - on_time, on_time)) / (live.sum(0) + 1))[:, None].expand(
        -1, *live.shape
    )
    if levels is not None:
        levels = levels.clamp(max=_HIGHEST_OPENING_LEVEL).where(levels > 0, on_time)
        shares = torch.stack((1 - levels, levels))
        times = shares * (times / shares).amin(0)
    primal, size = _primal(problem, times, on_time, 0.5, levels is not None)
    weights, barrier = torch.zeros_like(primal), torch.ones_like(primal)
    problem.parts(weights).rates[0] = problem.logarithmic
    barrier[5:], barrier[3] = live.repeat(2 + len(problem.floors), 1), problem.worth[1]
    barrier = barrier * (weights == 0)
    dual = weights.addcmul(barrier, size / barrier.sum(0)) / primal
    return torch.stack((primal, dual)), _Fixed(
        problem, barrier, weights, torch.full_like(size, tolerance)
    )


def _warm(
    fixed: _Fixed, cold: Tensor, levels: Tensor, time: Tensor, dual: Tensor, restricted: bool
) -> Tensor:
    """x and z [2, N, B] near slots with these levels and times [K+1, B], and multipliers [n, B]."""
    problem, slots = fixed.problem, torch.stack((1 - levels, levels)) * time
    slots = slots / (slots[1].sum(0) * problem.papr).maximum(time.sum(0)).clamp(min=1)
    dual = torch.nn.functional.pad(dual, (0, 0, 0, cold.shape[1] - len(dual)))
    times = slots[:, 1:].lerp(problem.parts(cold[0]).times, _LEAST_COLD)
    on_time = slots[1].sum(0).lerp(0.5 / problem.papr, _LEAST_COLD)
    primal = _primal(problem, times, on_time, _LEAST_COLD, restricted)[0]
    warm = torch.stack((primal, (dual * fixed.barrier).addcdiv(fixed.weights, primal)))
    error = _assessed(fixed, warm, _levels(problem, warm) if restricted else None).error
    share = (_COLD_PER_ERROR * error).clamp(min=_LEAST_COLD)
    return warm.lerp(cold, share).where((share < 1) & (dual[0] > 0), cold)


@without_autograd
def maximise(
    problem: Concave,
    tolerance: float,
    start: tuple[Tensor, Tensor, Tensor] | None,
    restricted: bool,
) -> tuple[Tensor]:
    """x and z [2, N, B]. A `start` is as in `_warm`, and gives a restriction its first tangents."""
    point, fixed = _cold(problem, start[0][1:] if start and restricted else None, tolerance)
    point = point if start is None else _warm(fixed, point, *start, restricted)
    first = _assessed(fixed, point, _levels(problem, point) if restricted else None)
    first = first._replace(done=first.done | (problem.live.amax(0) == 0))
    step = functools.partial(_step, restricted=restricted)
    return (iterate(step, first, fixed, limit=_ITERATIONS, axis=-1, kept=2).point,)
