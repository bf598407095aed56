"""A table with one user a row."""

import numpy as np

from fdfans_torch.io.inputs import places
from fdfans_torch.io.inputs.roster import Roster
from fdfans_torch.model.problem import PADDING_POINT
from fdfans_torch.scenarios.arrays import Arrays
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.sheets.table import Table

_POLAR = (("distance", "azimuth", "zenith"), ("distance", "azimuth", "above_horizon"))
_AGREEMENT = 0.02  # of the distance: both forms may be rounded
_HIGHEST_GAIN_DB = 300
# What a table lacks, the headings that might have meant it, and why they cannot be read.
_AMBIGUOUS = (
    (
        "standby_power",
        r"^(avg|average|mean|total|max|peak)?(power|current)(in)?([munpμ]?[wa]|dbm)$|draw(?!ing)|consumption",
        "it could be what the sensor always draws, or something else. Give that in W, mW, µW, nW "
        "or dBm as standby_power_w, or rename it to have it ignored. "
        "A current must be multiplied by its voltage",
    ),
    (
        "rate",
        r"^(required|data|bit)+rate|^throughput",
        "this is not a rate in a known unit. Give it in bps, kbps or Mbps, as in required_rate_bps",
    ),
    (
        "antenna_gain",
        r"^ant(enna)?gain|^gaindb",
        "this is not a gain in dBi. Convert it, and name it antenna_gain_dbi. 0 dBd is 2.15 dBi",
    ),
)


def user_arrays(table: Table, scenario: Scenario) -> Arrays:
    """`user_positions` [B, K, 3] in metres in the array's frame, and what describes the users."""
    if not table.has(*places.CARTESIAN):
        places.refuse_elevation(table)
    form, *others = table.choose("a user's place", places.CARTESIAN, *_POLAR)
    points = _points(table, form, scenario)
    places.require_clear(table, points, form, scenario)
    for other in others:
        apart = np.linalg.norm(_points(table, other, scenario) - points, axis=-1)
        agree = apart <= _AGREEMENT * np.linalg.norm(points, axis=-1)
        table.require(agree, form + other, "name two different places. Keep one set of columns")
    roster = Roster(table)
    arrays = {"user_positions": roster.spread(points, PADDING_POINT), **roster.arrays(scenario)}
    _refuse_ambiguous(table)
    if table.has("antenna_gain"):
        arrays["antenna_gains"] = roster.spread(_antenna_gains(table, scenario), 1)
    return arrays


def _refuse_ambiguous(table: Table) -> None:
    """Ignoring such a column would give a verdict on other sensors than the planner's."""
    for key, pattern, cause in _AMBIGUOUS:
        if not table.has(key):
            table.refuse_unknown(pattern, cause)
    if table.has("power") and not table.has("antenna_gain"):
        table.refuse_column(
            "power",
            "it could be the antenna's gain, a path's gain or a power. Name it antenna_gain_dbi "
            "or standby_power_w, or rename it to have it ignored",
        )


def _antenna_gains(table: Table, scenario: Scenario) -> np.ndarray:
    """[rows], linear."""
    decibels = table.numbers("antenna_gain", optional=True)
    cause = f"lies outside ±{_HIGHEST_GAIN_DB} dBi"
    table.require(~(np.abs(decibels) > _HIGHEST_GAIN_DB), ("antenna_gain",), cause)
    if np.isnan(decibels).any():
        table.notes.append(
            f"Empty cells took scenario.antenna_gain_db={scenario.antenna_gain_db:g}."
        )
    return 10 ** (np.nan_to_num(decibels, nan=scenario.antenna_gain_db) / 10)


def _points(table: Table, form: tuple[str, ...], scenario: Scenario) -> np.ndarray:
    if form == places.CARTESIAN:
        return places.site_points(table, scenario)
    distance = table.numbers("distance")
    table.require(distance >= 0, ("distance",), "is negative")
    places.note_own_frame(table, scenario)
    return distance[:, None] * places.directions(table, form[1], form[2])
