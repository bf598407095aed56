"""Mehrotra's predictor-corrector interior point method for a `Concave` program.

On the central path every product x·z of a variable and its multiplier equals μ. A term w·ln R of
the objective is the same as a product of w, and needs no other treatment. Each iteration

1. predicts with Newton's step towards μ = 0, cut to the length s at which some x or z reaches 0;
2. takes σ = (the gap Σx·z after that step / the gap now)³;
3. corrects, towards x·z = σμ − s·Δx·Δz, and goes most of the way to the nearest boundary.

A ratio in the objective becomes a price on energy, equal to its present value (Dinkelbach). Once a
restriction is nearly solved its tangents follow the iterate, which is minorisation-maximisation.
"""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.concave import RATE_MARGIN, Concave, rate_model
from fdfans_torch.methods.time_power.newton import NewtonSystem, Parts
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
_TINY = 1e-300


class Iterate(NamedTuple):
    """A point of the method."""

    done: Tensor  # [B]
    primal: Tensor  # [N, B] the stack of `Parts`
    dual: Tensor  # [N, B]
    level: Tensor  # [B] t
    tangents: Tensor  # [K, B] the levels ℓ of a restriction
    follows: Tensor  # [B] how often the tangents have moved


class _Fixed(NamedTuple):
    problem: Concave
    barrier: Tensor  # [N, B] 1 where a product goes to 0 with μ
    weights: Tensor  # [N, B] w where it goes to that instead
    tolerance: Tensor  # [B]


def _size(problem: Concave, earned: Tensor, level: Tensor, energy: Tensor) -> Tensor:
    """The scale [B] against which a gap counts. `earned` is Σ linear·R."""
    return earned.abs() + problem.logarithmic.sum(0) + level.abs() + problem.energy_price * energy


def _overshoot(primal: Tensor, dual: Tensor, change: Tensor, dual_change: Tensor) -> Tensor:
    """The inverse [B] of the step length at which the first variable or multiplier reaches 0."""
    return -torch.minimum((change / primal).amin(0), (dual_change / (dual + _TINY)).amin(0))


@kernel
def _step(state: Iterate, fixed: _Fixed, restricted: bool) -> Iterate:
    problem, primal, dual = fixed.problem, state.primal, state.dual
    x, z = Parts.of(primal, len(problem.gain)), Parts.of(dual, len(problem.gain))
    model = rate_model(problem, x.off, x.on, x.energy, state.tangents if restricted else None)
    earned = (problem.linear * model.rate).sum(0)
    energy_price = problem.energy_price + earned / (x.energy + problem.overhead)
    system = NewtonSystem(problem, model, primal, dual, energy_price)

    residual = (model.rate - problem.floors - x.rates) * problem.live
    residual[0] -= problem.level * state.level
    residuals = (residual.abs() * z.rates).sum((0, 1)) + system.dual_residual()
    distance = primal * dual - fixed.weights
    gap = (distance * fixed.barrier).sum(0)
    error = (distance.abs().sum(0) + residuals) / _size(problem, earned, state.level, x.energy)
    # A rate whose multiplier is small hides in the error, but still sets a minimum.
    behind = (model.rate < problem.level * (state.level * (1 - fixed.tolerance))).any(0)
    missed = (model.rate < problem.floors[1:] * (1 - RATE_MARGIN)).flatten(0, 1).any(0)
    done = state.done | ((error < fixed.tolerance) & ~behind & ~missed)

    change, dual_change, _ = system.step(fixed.weights, residual)
    length = 1 / _overshoot(primal, dual, change, dual_change).clamp(min=1)
    second_order = change * dual_change * length
    predicted = 1 - length + length * (second_order * fixed.barrier).sum(0) / gap
    aim = torch.maximum(
        predicted.clamp(0, 1) ** 3 * gap, torch.minimum(_LEAST_GAP * residuals, gap)
    )
    targets = (fixed.weights - second_order).addcmul(fixed.barrier, aim / fixed.barrier.sum(0))
    change, dual_change, level_change = system.step(targets, residual)
    overshoot = _overshoot(primal, dual, change, dual_change)
    length = 1 / (overshoot / _FRACTION_TO_BOUNDARY).clamp(min=1)

    done = done | ~(length > 0) | (restricted & (error > _DIVERGED) & missed)
    primal = primal.where(done, primal.addcmul(length, change))
    tangents, follows = state.tangents, state.follows
    if restricted:
        x, following = Parts.of(primal, len(problem.gain)), (error < _FOLLOW_BELOW) & ~done
        following = following & (follows < _MOST_FOLLOWS)
        tangents, follows = (x.on / (x.off + x.on)).where(following, tangents), follows + following
    dual = dual.where(done, dual.addcmul(length, dual_change))
    level = state.level.where(done, state.level + length * level_change)
    return Iterate(done, primal, dual, level, tangents, follows)


def _opening(problem: Concave, levels: Tensor | None) -> tuple[Iterate, Tensor, Tensor]:
    """Equal slots on half of the budget, on the central path; and `barrier` and `weights`.

    A restriction opens at its own tangents, because its rates can be negative far from them.
    """
    live, ones = problem.live, torch.ones_like(problem.papr)
    energy, share = ones / 2, 1 / (live.sum(0) + 1)
    time, charging = share * (1 - energy / problem.papr), share * energy / problem.papr
    off, on = time.expand_as(live), charging.expand_as(live)
    if levels is not None:
        levels = levels.clamp(max=_HIGHEST_OPENING_LEVEL).where(problem.may_on > 0, on / (off + on))
        length = torch.minimum(off / (1 - levels), on / levels)
        off, on = length * (1 - levels), length * levels
    time = 1 - energy / problem.papr - (off * live).sum(0)
    charging = energy / problem.papr - (on * live).sum(0)
    rate = rate_model(problem, off, on, energy, levels).rate
    level = (rate / problem.level / 2).where(problem.level > 0, math.inf).amin(0)
    level = level.nan_to_num(posinf=0.0)
    slacks = rate - problem.floors
    slacks[0] -= problem.level * level
    slacks = slacks.maximum(rate.maximum(problem.floors) / 2).where(live > 0, 1.0)
    primal = Parts(off, on, slacks, time, charging, 1 - energy, energy).stacked()

    weights = torch.zeros_like(primal)
    Parts.of(weights, len(live)).rates[0] = problem.logarithmic
    barrier = Parts(live, live, live.expand_as(slacks), ones, ones, ones, ones).stacked()
    barrier = barrier.where(weights == 0, 0.0)
    size = _size(problem, (problem.linear * rate).sum(0), level, energy)
    dual = weights.addcmul(barrier, size / barrier.sum(0)) / primal
    idle, tangents = ~(size * live.sum(0) > 0), live if levels is None else levels
    return Iterate(idle, primal, dual, level, tangents, 0 * ones), barrier, weights


@without_autograd
def maximise(problem: Concave, tolerance: float, tangents: Tensor | None = None) -> Iterate:
    """Solve the relaxation, or the restriction from the levels `tangents` [K, B]."""
    start, barrier, weights = _opening(problem, tangents)
    fixed = _Fixed(problem, barrier, weights, torch.full_like(problem.papr, tolerance))
    step = functools.partial(_step, restricted=tangents is not None)
    return iterate(step, start, fixed, limit=_ITERATIONS, test_every=2, axis=-1)
