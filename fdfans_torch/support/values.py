"""A stored array in the type and shape that its reader needs."""

import numpy as np

from fdfans_torch.support.errors import InputError

# For each type: the kinds of NumPy array that convert to it, and its name in a message.
_KINDS: dict[type, tuple[str, str]] = {
    float: ("fiu", "real numbers"),
    complex: ("cfiu", "numbers"),
    int: ("iuf", "whole numbers"),
    bool: ("biuf", "true or false"),
    str: ("U", "text"),
}


def typed(name: str, values: np.ndarray, kind: type, shape: tuple[int, ...]) -> np.ndarray:
    """A stored array as float64, complex128, int64, bool or text, if it has this shape."""
    kinds, words = _KINDS[kind]
    if values.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {words}, not {values.dtype.name}.")
    if values.shape != shape and not (shape == () and values.size == 1):
        raise InputError(f"{name} must have the shape {list(shape)}, not {list(values.shape)}.")
    with np.errstate(invalid="ignore", over="ignore"):
        converted: np.ndarray = values.astype(np.int64 if kind is int else kind, "C", copy=False)
    if kind in (int, bool):
        require_all(name, values, converted == values, words)
    return converted.reshape(shape)


def require_all(name: str, values: np.ndarray, good: np.ndarray, allowed: str) -> None:
    """Refuse an array by its first entry that is not `good`."""
    if not good.all():
        index = np.unravel_index(good.argmin(), good.shape)
        place = str([int(number) for number in index]) if index else ""
        raise InputError(f"{name}{place} cannot be {values[index].tolist()}. Allowed: {allowed}.")
