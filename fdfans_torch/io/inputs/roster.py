"""Which instance and user each row belongs to, and the columns that describe a user."""

import math
import re
from collections.abc import Hashable, Sequence

import numpy as np

from fdfans_torch.model.problem import CONSUMPTION
from fdfans_torch.scenarios.arrays import HIGHEST, Arrays
from fdfans_torch.scenarios.instances import FIELDS
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.sheets.cells import listed, quoted, unguarded
from fdfans_torch.sheets.headings import NAMES
from fdfans_torch.sheets.table import Table
from fdfans_torch.support.limits import (
    MOST_INSTANCES,
    MOST_UNPACKED_BYTES,
    MOST_USERS,
    require_within,
)

# Each optional column's array.
_NUMBERS = {"weight": "weights", "efficiency": "conversion_efficiency", "rate": "required_rates"}
_NUMBERS |= {name: name for name in CONSUMPTION}
_KEYS = {field: key for key, field in FIELDS.items()}
_UNKNOWN_UNIT = (
    "this is not a power in a known unit. Give it in W, mW, µW, nW or dBm, as in {}_w. "
    "A current must be multiplied by its voltage"
)


def numbered(groups: Sequence[int], labels: Sequence[Hashable]) -> np.ndarray:
    """Each label's number within its group, in the order of first appearance. [rows]"""
    seen: dict[int, dict[Hashable, int]] = {}
    numbers = []
    for group, label in zip(groups, labels, strict=True):
        members = seen.setdefault(group, {})
        numbers.append(members.setdefault(label, len(members)))
    return np.array(numbers)


def require_room(shape: Sequence[int], bytes_each: int) -> None:
    """Refuse padded arrays that would not fit, before they are made."""
    advice = "Split the table by instance."
    require_within("bytes as arrays", math.prod(shape) * bytes_each, MOST_UNPACKED_BYTES, advice)


class Roster:
    """`instance` and `user` [rows] index arrays of `shape` [B, K]. `users` labels rows of paths."""

    def __init__(self, table: Table, users: Sequence[Hashable] | None = None) -> None:
        self._table = table
        self._ids: Arrays = {}
        labels = [""] * len(table)
        if table.has("instance"):
            labels, self._ids = self._instances()
        self.instance = numbered([0] * len(table), labels)
        self.user = numbered(self.instance.tolist(), users or range(len(table)))
        self.shape = (int(self.instance.max()) + 1, int(self.user.max()) + 1)
        require_within("instances", self.shape[0], MOST_INSTANCES)
        require_within("users in one instance", self.shape[1], MOST_USERS)
        require_room(self.shape, 64)

    def _instances(self) -> tuple[list[str], Arrays]:
        """Whole numbers are ids. Other labels are numbered as they come."""
        labels = self._table.groups("instance")
        whole = [re.fullmatch(r"\+?0*([0-9]{1,18})(?:[.,]0{1,2})?", label) for label in labels]
        if all(whole):
            labels = [found[1] for found in whole if found]
            return labels, {"instance_id": np.array([int(one) for one in dict.fromkeys(labels)])}
        distinct = list(dict.fromkeys(labels))
        self._table.notes.append(f"Instances, in order: {listed(list(map(quoted, distinct)))}.")
        return labels, {}

    def spread(self, values: np.ndarray, padding: object = 0) -> np.ndarray:
        """[B, K, ...] from [rows, ...]."""
        padded = np.full((*self.shape, *values.shape[1:]), padding, dtype=values.dtype)
        padded[self.instance, self.user] = values
        return padded

    def shared(self, values: np.ndarray, keys: tuple[str, ...]) -> np.ndarray:
        """[B, K] from numbers [rows] on which a user's rows agree. NaN is an empty cell."""
        chosen = np.full(self.shape, math.nan)
        np.fmax.at(chosen, (self.instance, self.user), values)
        same = np.isnan(values) | (values == chosen[self.instance, self.user])
        self._table.require(same, keys, "differs from another row of the same user")
        return chosen

    def _column_for(self, key: str) -> str:
        """A bare rate is what a user needs. Only beside a required one is it what was reached."""
        if key != "rate" or self._table.has(key) or not self._table.has_unit("some_rate"):
            return key
        self._table.notes.append("The column of rates was read as the rates that are required.")
        return "some_rate"

    def arrays(self, scenario: Scenario) -> Arrays:
        """Mask, ids, names and the optional numbers."""
        table, present = self._table, self.spread(np.ones(len(self.user), dtype=bool))
        arrays = {"user_mask": present, **self._ids}
        if key := next(filter(table.has, NAMES), None):
            pairs = zip(table.texts(key), self.user.tolist(), strict=True)
            names = [unguarded(name) or str(user + 1) for name, user in pairs]
            require_room(self.shape, 4 * max(map(len, names)))
            arrays["user_names"] = self.spread(np.array(names), "")
        for key in (key for key in CONSUMPTION if not table.has(key)):
            # Ignoring it would let the users run on nothing.
            pattern = f"^{key.removesuffix('_power')}(power|consumption|current)"
            table.refuse_unknown(pattern, _UNKNOWN_UNIT.format(key))
        for key, name in _NUMBERS.items():
            if not table.has(column := self._column_for(key)):
                continue
            values, highest = table.numbers(column, optional=True), HIGHEST[name]
            table.require(~(values < 0), (column,), "is negative")
            advice = ". Write a share: 0.4, or 40%" * (key == "efficiency")
            table.require(~(values > highest), (column,), f"is above {highest:g}{advice}")
            chosen = self.shared(values, (column,))
            missing, setting = np.isnan(chosen), _KEYS.get(name, name)
            default = 0.0 if key == "rate" else getattr(scenario, setting)
            if key != "rate" and (missing & present).any():
                if isinstance(default, tuple):
                    table.require(~missing[self.instance, self.user], (key,), "is empty")
                table.notes.append(f"Empty cells took scenario.{setting}={default:g}.")
            chosen[missing] = 0.0 if isinstance(default, tuple) else default
            arrays[name] = chosen * present
        return arrays
