"""From the named arrays of any input to its instances, with every value checked."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.model.problem import PADDING_POINT, PER_USER, Problem
from fdfans_torch.model.ranges import RANGES
from fdfans_torch.scenarios.axes import per_instance, per_path, per_user, points_of
from fdfans_torch.scenarios.instances import problem_around, problem_with_sources
from fdfans_torch.scenarios.keys import Keys, paths_of
from fdfans_torch.support.errors import InputError, require_choice
from fdfans_torch.support.limits import FARTHEST_M, HIGHEST_RATIO, require_sizes, require_unpacked
from fdfans_torch.support.values import require_all, typed

# The highest value of each optional number for a user. The lowest is 0.
HIGHEST = {name: RANGES[name].high for name in PER_USER} | {"antenna_gains": HIGHEST_RATIO}
# What stored gains were made for, and the key that sets it.
_CHANNEL = {"wavelength": "wavelength_m", "pathloss_exponent": "pathloss_exponent"}
USER_ARRAYS = ("user_positions", "source_positions", "source_gains")
_LABELS = ("user_mask", "user_names", "instance_id")
ARRAY_NAMES = (*USER_ARRAYS, *_LABELS, *HIGHEST, *_CHANNEL, "format_version")
NEEDS = "an input needs either user_positions, or source_positions with source_gains."
_SOURCE_BYTES = 40  # a point and its complex gain
Arrays = dict[str, np.ndarray]


def require_instances(instances: int, users: int, paths: int, scenario: Keys) -> None:
    """Refuse instances that are too large, or too many to hold."""
    require_sizes(users, paths, scenario.array.size)
    require_unpacked(instances * users * paths * _SOURCE_BYTES)


def problem_from(values: Mapping[str, Any], scenario: Keys, seed: int, first: int) -> Problem:
    """The instances that named arrays or tensors describe, once every value has been checked."""
    arrays = {name: _array(name, value) for name, value in values.items()}
    _require_same_channel(arrays, scenario)
    found = tuple(name for name in USER_ARRAYS if name in arrays)
    if found not in (USER_ARRAYS[:1], USER_ARRAYS[1:]):
        raise InputError(f"{NEEDS} It has {' and '.join(found) or 'none of them'}.")
    name = found[0]
    points = points_of(name, arrays[name])
    shape = points.shape[:2]
    paths = paths_of(scenario) if name == "user_positions" else points.shape[2]
    require_instances(shape[0], shape[1], paths, scenario)
    present = per_user("user_mask", arrays.get("user_mask", np.array(True)), bool, shape)
    require_all("user_mask", present, present.sum(1) > 0, "at least one user in each instance")
    given = {
        field: _tracked(checked, values.get(field))
        for field, checked in _user_fields(arrays, present).items()
    }
    ids = per_instance("instance_id", arrays.get("instance_id", np.arange(shape[0]) + first), shape)
    require_all("instance_id", ids, ids >= 0, "whole numbers from 0")
    numbers = torch.tensor(ids, device="cpu")
    if name == "user_positions":
        users = _tracked(_placed(name, points, present, present, scenario), values[name])
        return problem_around(scenario, users, numbers, seed, **given)
    gains = per_path("source_gains", arrays["source_gains"], points.shape[:3])
    gains = np.where(present[..., None], gains, 0)
    most = RANGES["source_gains"].high
    require_all("source_gains", gains, np.abs(gains) <= most, f"finite numbers up to {most:g}")
    sources = _tracked(
        _placed(name, points, present[..., None], gains != 0, scenario), values[name]
    )
    amplitudes = _tracked(torch.from_numpy(gains), values["source_gains"])
    return problem_with_sources(scenario, sources, amplitudes, numbers, seed, **given)


def _array(name: str, value: Any) -> np.ndarray:
    require_choice("An array's name", name, ARRAY_NAMES)
    if isinstance(value, Tensor):
        return value.numpy(force=True)
    try:
        array = np.asarray(value)
        # pandas keeps text as objects.
        return np.array(array.tolist()) if array.dtype == object else array
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{name} must be one array, one tensor, or lists of equal length."
        ) from None


def _tracked(checked: Any, given: Any) -> Any:
    """The checked values, tied to the caller's autograd graph if the given ones were in it."""
    if not (isinstance(given, Tensor) and given.requires_grad):
        return checked
    zero = (given - given.detach()).where(given.isfinite(), 0).to("cpu", checked.dtype)
    # Fewer values are one for each user, or one for all.
    return checked + (
        zero.reshape_as(checked) if zero.numel() == checked.numel() else zero.flatten()
    )


def _require_same_channel(arrays: Arrays, scenario: Keys) -> None:
    for name in sorted(_CHANNEL.keys() & arrays.keys()):
        stored, wanted = float(typed(name, arrays[name], float, ())), getattr(scenario, name)
        if not math.isclose(stored, wanted, rel_tol=1e-9):
            raise InputError(
                f"its {name} is {stored}, but the scenario's is {wanted}. "
                f"Set scenario.{_CHANNEL[name]}={stored} to solve it."
            )


def _user_fields(arrays: Arrays, present: np.ndarray) -> dict[str, Any]:
    given: dict[str, Any] = {"user_mask": torch.tensor(present, device="cpu")}
    if "user_names" in arrays:
        given["user_names"] = _names(arrays["user_names"], present.shape)
    for name, highest in HIGHEST.items():
        if name in arrays:
            values = per_user(name, arrays[name], float, present.shape)
            good = np.isfinite(values) & (values >= 0) & (values <= highest)
            allowed = (
                "numbers from 0 to 1" if highest == 1 else f"finite numbers from 0 to {highest:g}"
            )
            require_all(name, values, good | ~present, allowed)
            given[name] = torch.from_numpy(np.where(good, values, 0.0))
    return given


def _names(names: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Text [B, K] that a table can hold, from text, UTF-8 bytes or whole numbers."""
    require_unpacked(math.prod(shape) * max(names.itemsize, 8))
    if names.dtype.kind in "iuf":
        names = typed("user_names", names, int, names.shape).astype(str)
    try:
        names = np.char.decode(names, "utf-8") if names.dtype.kind == "S" else names
        if names.dtype.kind == "U":
            names = names.astype(names.dtype.newbyteorder("="), copy=False)
            names.tobytes().decode(f"utf-32-{sys.byteorder[0]}e")
    except UnicodeError:
        raise InputError("user_names is not Unicode text.") from None
    return per_user("user_names", names, str, shape)


def _placed(
    name: str, points: np.ndarray, present: np.ndarray, radiates: np.ndarray, scenario: Keys
) -> torch.Tensor:
    """Points [..., 3] at which the channel is finite. Padding may be anything, and is moved."""
    finite = (np.abs(points) < FARTHEST_M).all(-1)
    require_all(name, points, finite | ~present, f"finite coordinates below {FARTHEST_M:g} m")
    usable = np.where(finite[..., None], points, 0.0)
    clear = finite & (scenario.array.distance_to(usable) >= scenario.wavelength)
    allowed = "points at least a wavelength from where the antennas can be"
    require_all(name, points, clear | ~radiates, allowed)
    return torch.from_numpy(np.where(clear[..., None], points, PADDING_POINT))
