"""Limited-memory BFGS for a batch of smooth functions, with one evaluation an iteration.

The direction d comes from the two-loop recursion over the last few steps s and the changes y of
the negative gradient. A trial x + length·d that fails Armijo's test only shortens the length, so no
instance waits for another's line search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel

_MEMORY = 4
_ARMIJO = 1e-4
_FIRST_STEP = 0.2  # of a point whose norm is about 1
_LONGEST_STEP = 1.0
_TINY = 1e-300

# From points [B, n] and whatever is fixed, to values [B] and gradients [B, n].
Function = Callable[[Tensor, Any], tuple[Tensor, Tensor]]


class _State(NamedTuple):
    done: Tensor  # [B]
    point: Tensor  # [B, n]
    value: Tensor  # [B]
    gradient: Tensor  # [B, n]
    move: Tensor  # [B, n] the next trial step
    steps: Tensor  # [B, m, n] s, newest first, and scaled so that s·y = 1
    changes: Tensor  # [B, m, n] y


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(-1, keepdim=True)


def _direction(gradient: Tensor, steps: Tensor, changes: Tensor) -> Tensor:
    pairs, factors = list(zip(steps.unbind(1), changes.unbind(1), strict=True)), []
    for step, change in pairs:
        factors.append(_dot(step, gradient))
        gradient = gradient.addcmul(factors[-1], change, value=-1)
    direction = gradient / _dot(changes[:, 0], changes[:, 0]).clamp(min=_TINY)
    for (step, change), factor in zip(reversed(pairs), reversed(factors), strict=True):
        direction = direction.addcmul(factor - _dot(change, direction), step)
    return direction


def _limited(move: Tensor, length: float) -> Tensor:
    return move * (length / _dot(move, move).sqrt().clamp(min=length))


@kernel
def _advance(
    state: _State, point: Tensor, value: Tensor, gradient: Tensor, tolerance: Tensor
) -> _State:
    """Take or refuse the trial `point`, and choose the next."""
    accepted = (
        value >= state.value + _ARMIJO * _dot(state.move, state.gradient)[:, 0]
    ) & ~state.done
    change = state.gradient - gradient
    curvature = _dot(state.move, change)
    concave = curvature[:, 0] > 0
    scale, learns = curvature.clamp(min=_TINY).rsqrt(), accepted & concave
    steps, changes = (
        choose(learns, torch.cat(((new * scale)[:, None], old[:, :-1]), 1), old)
        for new, old in ((state.move, state.steps), (change, state.changes))
    )
    # Where the function bends upwards, a longer step along the gradient is safe to try.
    along = gradient * (4 * _dot(state.move, state.move) / _dot(gradient, gradient)).sqrt()
    move = _limited(choose(concave, _direction(gradient, steps, changes), along), _LONGEST_STEP)
    point, value, gradient, move = (
        choose(accepted, new, old)
        for new, old in zip(
            (point, value, gradient, move), (*state[1:4], state.move / 4), strict=True
        )
    )
    done = state.done | ~(_dot(move, gradient)[:, 0] > tolerance)
    return _State(done, point, value, gradient, move, steps, changes)


def maximise(
    function: Function, start: Tensor, fixed: Any, *, tolerance: float, limit: int
) -> tuple[Tensor, Tensor]:
    """The best points [B, n] and their values [B]. An instance ends once d·gradient is small."""

    least = start.new_full((), tolerance)  # a number would be compiled into the kernel

    def step(state: _State, fixed: Any) -> _State:
        point = state.point + state.move
        return _advance(state, point, *function(point, fixed), least)

    value, gradient = function(start, fixed)
    move, nothing = (
        _limited(gradient / 2, _FIRST_STEP),
        start.new_zeros(len(start), max(1, min(_MEMORY, limit - 1)), start.shape[1]),
    )
    done = ~(_dot(move, gradient)[:, 0] > tolerance / 100)
    state = _State(done, start, value, gradient, move, nothing, nothing)
    found = iterate(step, state, fixed, limit=limit, test_every=4)
    return found.point, found.value
