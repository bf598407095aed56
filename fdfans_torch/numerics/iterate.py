"""A loop in which each instance stops on its own, and then costs nothing more."""

from collections.abc import Callable
from typing import Any, TypeVar

from fdfans_torch.numerics.batch import indices, select

_State = TypeVar("_State", bound=tuple[Any, ...])
# Dropping instances copies the rest, which pays only once enough have finished.
_DROP_AT_SHARE = 0.75
_DEVICE_STEPS = 4


def iterate(
    step: Callable[[_State, Any], _State],
    state: _State,
    fixed: Any,
    *,
    limit: int,
    test_every: int | None = None,
    axis: int = 0,
    kept: int | None = None,
) -> _State:
    """Apply `step(state, fixed)` up to `limit` times. Instances lie along `axis`, 0 or −1.

    `state` is a named tuple of tensors whose first is the mask `done` [B]. A step must leave the
    result of a finished instance as it is, so that it does not matter when the instance is dropped.
    Only the test for stopping waits for the device, so by default a CPU runs it at every step.
    Only a CPU drops instances: elsewhere all steps have one shape, and can be replayed as a graph.
    If only the first `kept` fields of the result are needed, the others may be out of date.
    """
    on_cpu = state[0].device.type == "cpu"
    test_every = test_every or (1 if on_cpu else _DEVICE_STEPS)
    for count in range(limit):
        if count % test_every == 0:
            running = indices(~state[0])
            if len(running) == 0:
                break
            if on_cpu and len(running) <= _DROP_AT_SHARE * len(state[0]):
                parts = select(state, running, axis), select(fixed, running, axis)
                rest = iterate(
                    step, *parts, limit=limit - count, test_every=test_every, axis=axis, kept=kept
                )
                pairs = zip(state[:kept], rest, strict=False)
                merged = [old.index_copy(axis, running, new) for old, new in pairs]
                return type(state)(*merged, *state[len(merged) :])
        state = step(state, fixed)
    return state
