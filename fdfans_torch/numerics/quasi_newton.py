"""Limited-memory BFGS for a batch of smooth functions, with one evaluation an iteration.

The direction d comes from the two-loop recursion over the last few steps s and the changes y of
the negative gradient. A trial x + length·d that fails Armijo's test only shortens the length, so no
instance waits for another's line search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel

_MEMORY = 4
_ARMIJO = 1e-4
_FIRST_STEP = 0.2  # of a point whose norm is about 1
_LONGEST_STEP = 1.0

# From points [B, n] and whatever is fixed, to values [B] and gradients [B, n].
Function = Callable[[Tensor, Any], tuple[Tensor, Tensor]]


class _State(NamedTuple):
    done: Tensor  # [B]
    point: Tensor  # [B, n]
    value: Tensor  # [B]
    gradient: Tensor  # [B, n]
    move: Tensor  # [B, n] the next trial step
    slope: Tensor  # [B] d·gradient
    scale: Tensor  # [B, 1] the inverse curvature along the last step
    # (s, y), [B, n] each, newest first and scaled so that s·y = 1. A pair of 0 does nothing.
    pairs: tuple[tuple[Tensor, Tensor], ...]


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(-1, keepdim=True)


def _direction(gradient: Tensor, scale: Tensor, pairs: tuple[tuple[Tensor, Tensor], ...]) -> Tensor:
    factors = []
    for step, change in pairs:
        factors.append(_dot(step, gradient))
        gradient = gradient.addcmul(factors[-1], change, value=-1)
    direction = gradient * scale
    for (step, change), factor in zip(reversed(pairs), reversed(factors), strict=True):
        direction.addcmul_(factor - _dot(change, direction), step)
    return direction


def _limited(move: Tensor, length: Tensor | float) -> Tensor:
    return move.mul_((length / torch.linalg.vector_norm(move, dim=-1, keepdim=True)).clamp_(max=1))


@kernel
def _advance(state: _State, value: Tensor, gradient: Tensor, tolerance: Tensor) -> _State:
    """Take or refuse the trial step, and choose the next. A refused one still shows curvature."""
    accepted = (value >= state.value.add(state.slope, alpha=_ARMIJO)) & ~state.done
    change = (state.gradient - gradient).nan_to_num_(0.0, 0.0, 0.0)
    curvature, taken = _dot(state.move, change), accepted[:, None].to(change.dtype)
    factor = curvature.rsqrt().nan_to_num_(0.0, 0.0)
    pairs = ((state.move * factor, change * factor), *state.pairs[: _MEMORY - 1])
    # Where the function bends upwards, a longer step is safe to try.
    scale = (curvature / _dot(change, change).add_(TINY)).where(curvature > 0, 2 * state.scale)
    gradient = state.gradient.addcmul(taken, change, value=-1)
    last = torch.linalg.vector_norm(state.move, dim=-1, keepdim=True)
    move = _limited(_direction(gradient, scale, pairs), (last / 2).where(taken == 0, _LONGEST_STEP))
    slope = _dot(move, gradient)[:, 0]
    point, value = state.point.addcmul(taken, state.move), value.where(accepted, state.value)
    done = state.done | ~(slope > tolerance)
    return _State(done, point, value, gradient, move.nan_to_num_(0.0), slope, scale, pairs)


def maximise(
    function: Function, start: Tensor, fixed: Any, *, tolerance: Tensor, limit: int
) -> tuple[Tensor, Tensor]:
    """The best points [B, n] and their values [B]. Each ends at a d·gradient of `tolerance` [B]."""

    def step(state: _State, given: tuple[Any, Tensor]) -> _State:
        return _advance(state, *function(state.point + state.move, given[0]), given[1])

    value, gradient = function(start, fixed)
    gradient = gradient.nan_to_num(0.0, 0.0, 0.0)
    move, scale = _limited(gradient / 2, _FIRST_STEP), torch.full_like(start[:, :1], 0.5)
    slope = _dot(move, gradient)[:, 0]
    state = _State(~(slope > tolerance / 100), start, value, gradient, move, slope, scale, ())
    found = iterate(step, state, (fixed, tolerance), limit=limit, test_every=4, kept=3)
    return found.point, found.value
