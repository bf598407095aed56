"""Users' arrays in the shapes that NumPy and MATLAB give them. Axes are never guessed."""

import numpy as np

from fdfans_torch.support.errors import InputError
from fdfans_torch.support.values import typed


def points_of(name: str, points: np.ndarray) -> np.ndarray:
    """`user_positions` as [B, K, 3], or `source_positions` as [B, K, L, 3]."""
    shape = list(points.shape)
    axes = ["instances", "users", *(["paths"] if name == "source_positions" else []), "3"]
    if name == "user_positions" and points.ndim in (1, 2):
        if shape == [3, 3]:
            raise InputError(
                f"{name} has the shape [3, 3], so a user could be a row or a column. With one "
                "user a row, save it as [1, 3, 3]: p[None] in NumPy, reshape(p, 1, 3, 3) in MATLAB."
            )
        points = np.atleast_2d(points)[None]
    if points.ndim != len(axes) or points.shape[-1] != 3 or not points.size:
        swapped = 3 in shape[:-1] and shape[-1] != 3
        advice = " x, y and z belong on the last axis: transpose or permute it." * swapped
        raise InputError(f"{name} must have the shape [{', '.join(axes)}], not {shape}.{advice}")
    return typed(name, points, float, points.shape)


def per_path(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Complex [B, K, L]. MATLAB drops the last axis where there is one path."""
    return typed(name, values[..., None] if (*values.shape, 1) == shape else values, complex, shape)


def per_user(name: str, values: np.ndarray, kind: type, shape: tuple[int, ...]) -> np.ndarray:
    """[B, K], from that, from one row or column for all instances, or from one value for all."""
    instances, users = shape
    if values.shape == (users, 1) and users > 1:
        if instances == users:
            raise InputError(
                f"{name} has the shape [{users}, 1], which could be a value for each user or for "
                f"each instance. Give a row [1, {users}] for the users, or all [{users}, {users}]."
            )
        values = values.T
    if values.shape in ((), (1,), (1, 1), (users,), (1, users)):
        values = np.broadcast_to(values, shape).copy()
    return typed(name, values, kind, shape)


def per_instance(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Whole numbers [B], from a row or a column, for the shape [B, K]."""
    lined_up = values.size == max(values.shape, default=1)
    return typed(name, values.ravel() if lined_up else values, int, shape[:1])
