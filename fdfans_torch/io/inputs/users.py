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
    return {"user_positions": roster.spread(points, PADDING_POINT), **roster.arrays(scenario)}


def _points(table: Table, form: tuple[str, ...], scenario: Scenario) -> np.ndarray:
    if form == places.CARTESIAN:
        return places.site_points(table, scenario)
    distance = table.numbers("distance")
    table.require(distance >= 0, ("distance",), "is negative")
    places.note_own_frame(table, scenario)
    return distance[:, None] * places.directions(table, form[1], form[2])
