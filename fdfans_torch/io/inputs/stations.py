"""`stations=`: a table with one place for the station a row."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fdfans_torch.io.inputs.places import CARTESIAN
from fdfans_torch.physics.geometry import Station
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.sheets.cells import unguarded
from fdfans_torch.sheets.headings import STATIONS
from fdfans_torch.sheets.table import Table
from fdfans_torch.sheets.table_file import open_table
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import FilePath, naming
from fdfans_torch.support.limits import LONGEST_M, MOST_STATIONS, require_within

_WAYS = {
    sign + axis: (-1 if sign == "-" else 1) * np.eye(3, dtype=int)[number]
    for sign in ("+", "-", "")
    for number, axis in enumerate(CARTESIAN)
}
_WAYS |= {"up": _WAYS["+z"], "down": _WAYS["-z"]}
_LEVEL_UP = (0.0, 1.0, 0.0)  # of a panel that faces along the scenario's own up
_TURNED = (
    "^(facing|faces|heading|bearing|azimuth|tilt|downtilt|orientation|direction|yaw|pitch|up[xyz])"
)


def read_stations(
    path: FilePath, scenario: Scenario
) -> tuple[list[tuple[str, dict[str, Any]]], list[str]]:
    """Each station's name with its keys of a scenario, and notes for the table's author."""
    with naming(path):
        table = open_table(path, STATIONS)
        require_within("stations", len(table), MOST_STATIONS)
        table.choose("a station's place", CARTESIAN)
        # Ignoring it would rank stations that face another way than the planner's.
        table.refuse_unknown(
            _TURNED,
            "the way that a station faces is given as facing_x, facing_y and facing_z, or as "
            "facing with +x, -x, +y, -y, up or down",
        )
        places = np.stack([table.numbers(axis) for axis in CARTESIAN], -1)
        table.require((np.abs(places) <= LONGEST_M).all(1), CARTESIAN, "lie too far away")
        names = table.texts("name") if table.has("name") else [""] * len(table)
        rows = zip(names, places, _facings(table), _vectors(table, "up"), strict=True)
        stations = [
            (unguarded(name) or str(row + 1), _keys(table, row, scenario, *vectors))
            for row, (name, *vectors) in enumerate(rows)
        ]
        return stations, table.final_notes()


def _columns(vector: str) -> tuple[str, ...]:
    return tuple(f"{vector}_{axis}" for axis in CARTESIAN)


def _vectors(table: Table, vector: str) -> np.ndarray:
    """[rows, 3] with a largest entry of 1, and NaN where the table gives none."""
    if not any(map(table.has, columns := _columns(vector))):
        return np.full((len(table), 3), math.nan)
    table.choose(f"a station's {vector} direction", columns)
    values = np.stack([table.numbers(key, optional=True) for key in columns], -1)
    empty, longest = np.isnan(values), np.abs(values).max(1, keepdims=True)
    table.require(empty.all(1) | (longest[:, 0] > 0), columns, "are not a whole direction")
    return values / longest


def _facings(table: Table) -> np.ndarray:
    if not table.has("facing"):
        return _vectors(table, "facing")
    if any(map(table.has, _columns("facing"))):
        table.refuse_column(
            "facing", "facing_x, facing_y and facing_z give the same. Keep one form"
        )
    words = [
        "".join(unguarded(text).lower().replace("−", "-").split()) for text in table.texts("facing")
    ]
    known = np.array([not word or word in _WAYS for word in words])
    table.require(known, ("facing",), "is none of +x, -x, +y, -y, up and down")
    return np.array([_WAYS.get(word, [math.nan] * 3) for word in words], float)


def _keys(
    table: Table,
    row: int,
    scenario: Scenario,
    place: np.ndarray,
    facing: np.ndarray,
    up: np.ndarray,
) -> dict[str, Any]:
    """What the row leaves empty is the scenario's."""
    facing = np.array(scenario.station_facing) if np.isnan(facing).any() else facing
    for above in (scenario.station_up, _LEVEL_UP, _WAYS["+z"]) if np.isnan(up).any() else (up,):
        with suppress(InputError):
            Station.of(
                *(vectors := [np.asarray(each, float).tolist() for each in (place, facing, above)])
            )
            return dict(
                zip(("station_position_m", "station_facing", "station_up"), vectors, strict=True)
            )
    table.refuse(row, _columns("up"), "point the way that the station faces")
