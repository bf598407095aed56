"""A table with one ray-traced path a row. Each path becomes a point source."""

import math

import numpy as np

from fdfans_torch.io.inputs import path_checks, places
from fdfans_torch.io.inputs.roster import Roster, numbered, require_room
from fdfans_torch.model.problem import PADDING_POINT
from fdfans_torch.physics.units import SPEED_OF_LIGHT
from fdfans_torch.scenarios.arrays import Arrays
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.sheets.table import Table
from fdfans_torch.sheets.vocabulary import squeezed
from fdfans_torch.support.limits import FARTHEST_M, require_sizes

_GAINS = (("gain_real", "gain_imag"), ("power", "phase"))
_VECTOR = ("direction_x", "direction_y", "direction_z")
_SITE_ANGLES = ("site_azimuth", "site_zenith")
_DIRECTIONS = (_VECTOR, _SITE_ANGLES, ("azimuth", "zenith"), ("azimuth", "above_horizon"))
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "ja", "wahr", "oui", "vrai"), True)
_ANSWERS |= dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False)
_SAME_CARRIER = 1e-6  # ray tracers keep it in float32
_LARGEST_PHASE = 1e9  # radians: unwrapped phases pass, and float64 still holds their angle
_SLACK = 0.01  # of a length, for rounded tables
_REPEATED = (
    "paths of one user have the same length and direction, or nearly, and were summed. Extra "
    "antennas or polarisations do that, and make the rates too high. Export one port at each end"
)
_RECEIVED = (
    "a path needs its gain, and this is a received power. Subtract the power that was sent, both "
    "in dBm, and name the result power_db. Renaming alone is 30 dB wrong if 1 W was sent"
)


def holds_paths(table: Table) -> bool:
    """Whether this is meant as paths. A list of users may well have a `length` or a `phase`."""
    if any(map(table.has, ("gain_real", "gain_imag", "phase_includes_delay"))):
        return True
    gains = sum(map(table.has_unit, ("power", "phase")))
    return gains + (table.has("delay") or table.has("length")) >= 2


def path_arrays(table: Table, scenario: Scenario) -> Arrays:
    """`source_positions` [B, K, L, 3] in metres, `source_gains` [B, K, L], and their users."""
    (label,) = table.choose("the user of a path", ("user",), ("name",))[0]
    roster = Roster(table, table.groups(label))
    carrier, wavelength = _carrier(table, scenario)
    coefficient = _coefficients(table)
    silent = coefficient == 0  # such a row may leave its length and direction empty
    length, length_key = _lengths(table, silent)
    distance, distance_key = length, length_key
    if table.has("source_distance"):
        given, distance_key = table.numbers("source_distance", optional=True), "source_distance"
        wrong = (given <= 0) | (given > length * (1 + _SLACK))
        table.require(~wrong | silent, (distance_key,), "must lie between 0 and the path's length")
        distance = np.where(np.isnan(given), length, given)
    directions = _directions(table, scenario, silent)
    points = distance[:, None] * directions
    places.require_clear(table, points, (distance_key,), scenario, exempt=silent)
    # Undo the source's way to the origin, exp(−j2πR/λ)/R, so the field there is the path's.
    includes_delay = _includes_delay(table)
    turns = distance / wavelength - np.where(includes_delay, 0.0, length / carrier)
    gains = np.where(silent, 0, coefficient * distance * np.exp(2j * math.pi * (turns % 1)))
    owner = roster.instance * roster.shape[1] + roster.user
    reached = np.isin(owner, owner[~silent])
    table.warn(np.flatnonzero(~reached), "no path reaches this user, whose rate will be 0")
    # What a row with no gain holds may be filler, which must not come to mark its user.
    real = reached & (distance > 0) & (scenario.array.distance_to(points) >= wavelength)
    points, length = np.where(real[:, None], points, PADDING_POINT), np.where(real, length, np.inf)
    standing = None
    if table.has(*places.CARTESIAN):
        standing = _standing(table, roster, scenario, silent)
        straight = np.linalg.norm(standing[roster.instance, roster.user], axis=-1)
        cause = "is shorter than the straight line to the user. Check scenario.station_position_m"
        table.require(silent | (length >= straight * (1 - _SLACK)), (length_key,), cause)
    arrays = _sources(roster, points, gains, length, standing, scenario)
    rows, images = np.flatnonzero(~silent), length[:, None] * directions
    bare = coefficient * np.exp(2j * math.pi * includes_delay * length / carrier)
    twins = path_checks.repeated(owner[rows], images[rows], bare[rows], wavelength)
    table.warn(rows[twins], _REPEATED)
    if standing is not None:
        users = standing[roster.instance, roster.user]
        rows = rows[path_checks.astray(owner[rows], images[rows], users[rows], _SLACK)]
        _warn_astray(table, rows, images[rows], users[rows], scenario)
    if scenario.antenna_gain_db or scenario.scatterers:
        table.notes.append("Paths are the whole channel: no antenna gain or scatterer is added.")
    channel = {"wavelength": np.array(wavelength), "pathloss_exponent": np.array(2.0)}
    return arrays | channel | roster.arrays(scenario)


def _carrier(table: Table, scenario: Scenario) -> tuple[float, float]:
    """The table's wavelength in metres, and the scenario's if it is that but for rounding."""
    (key,) = table.choose("the carrier", ("frequency",), ("wavelength",))[0]
    values = table.numbers(key, optional=True)
    given = values[~np.isnan(values)]
    if not given.size:
        table.refuse(0, (key,), "is empty")
    table.require(~(values <= 0), (key,), "must be above 0")
    table.require(np.isnan(values) | (values == given[0]), (key,), "is a second carrier")
    carrier = float(SPEED_OF_LIGHT / given[0] if key == "frequency" else given[0])
    same = math.isclose(carrier, scenario.wavelength, rel_tol=_SAME_CARRIER)
    if not same:
        name = "frequency_hz" if key == "frequency" else "wavelength_m"
        table.refuse_column(
            key,
            f"the paths were traced at a wavelength of {carrier:.7g} m, but the scenario's is "
            f"{scenario.wavelength:.7g} m. Set scenario.{name}={given[0]:.15g}",
        )
    return carrier, scenario.wavelength


def _coefficients(table: Table) -> np.ndarray:
    """Each path's complex amplitude, linear, between the user and the array's origin."""
    if not (table.has("power") or table.has(*_GAINS[0])):
        table.refuse_unknown(
            "^(?!tx|trans).*(dbm|dbw|(power|gain)(in)?[mμunpk]?w(atts?)?)$", _RECEIVED
        )
        table.refuse_unknown("loss", "a path needs its gain. Turn the sign, and name it power_db")
    form = table.choose("a path's gain", *_GAINS)[0]
    if form == _GAINS[0]:
        coefficient = table.numbers("gain_real") + 1j * table.numbers("gain_imag")
    else:
        amplitude = 10 ** (table.numbers("power", minus_infinity=True) / 20)
        phase = np.nan_to_num(table.numbers("phase", optional=amplitude == 0))
        table.require(np.abs(phase) <= _LARGEST_PHASE, ("phase",), "is more than 1e9 radians")
        coefficient = amplitude * np.exp(1j * phase)
    cause = "would give out more power than it takes in. A loss of 80 dB is a power_db of -80"
    table.require(np.abs(coefficient) <= 1, form, cause)
    return coefficient


def _lengths(table: Table, silent: np.ndarray) -> tuple[np.ndarray, str]:
    """In metres, and the column that gave them."""
    keys = [key for (key,) in table.choose("a path's length", ("length",), ("delay",))]
    speed = {"length": 1.0, "delay": SPEED_OF_LIGHT}
    length, *others = (table.numbers(key, optional=silent) * speed[key] for key in keys)
    cause = "must be above 0: it counts from the sending, not from the first path's arrival"
    table.require(silent | (length > 0), (keys[0],), cause)
    table.require(silent | (length <= FARTHEST_M), (keys[0],), "is more than a million kilometres")
    for other in others:
        agree = np.abs(other - length) <= _SLACK * length
        table.require(silent | agree, tuple(keys), "disagree. Keep one of the columns")
    return length, keys[0]


def _directions(table: Table, scenario: Scenario, silent: np.ndarray) -> np.ndarray:
    """Unit vectors [rows, 3] in the array's frame, pointing from the station along each path."""
    if not (table.has(*_VECTOR) or table.has(*_SITE_ANGLES)):
        places.refuse_elevation(table)
    form = table.choose("a path's direction at the station", *_DIRECTIONS)[0]
    if form == _VECTOR:
        vectors = np.stack([table.numbers(key, optional=silent) for key in form], -1)
        size = np.linalg.norm(vectors, axis=-1)
        table.require(silent | ((size > 0) & np.isfinite(size)), form, "is no direction")
        vectors = vectors / size[:, None]
    else:
        vectors = places.directions(table, form[0], form[1], silent)
    if form in (_VECTOR, _SITE_ANGLES):
        return station_of(scenario).turned(vectors)
    places.note_own_frame(table, scenario)
    return vectors


def _warn_astray(
    table: Table, rows: np.ndarray, images: np.ndarray, users: np.ndarray, scenario: Scenario
) -> None:
    """Of direct paths that miss their users. `images` and `users` are in the array's frame."""
    if not rows.size:
        return
    axes = station_of(scenario).axes
    if table.has(*_VECTOR) or table.has(*_SITE_ANGLES):
        cause = path_checks.likely_cause(images @ axes, users @ axes, users)
    else:
        cause = path_checks.likely_cause(images, users, users @ axes)
    fault = "the path is as short as the straight line to its user, but points elsewhere"
    table.warn(rows, f"{fault}, so the directions may be wrong. {cause}")


def _includes_delay(table: Table) -> np.ndarray:
    key = "phase_includes_delay"
    table.choose("yes where phases already hold the delay's exp(−j2πfT), and no where not", (key,))
    texts = table.texts(key)
    answers = [_ANSWERS.get(squeezed(text.removesuffix(".0"))) for text in texts]
    stated = set(answers) - {None}
    # One answer, given once, holds for the whole table.
    good = [
        one is not None or (not text and len(stated) == 1)
        for one, text in zip(answers, texts, strict=True)
    ]
    table.require(np.array(good), (key,), "must be yes or no")
    return np.array([True in stated if answer is None else answer for answer in answers])


def _standing(table: Table, roster: Roster, scenario: Scenario, silent: np.ndarray) -> np.ndarray:
    """Where the users stand, [B, K, 3] in metres. NaN for one with no path and no place."""
    points = places.site_points(table, scenario, optional=silent)
    places.require_clear(table, points, places.CARTESIAN, scenario, np.isnan(points[:, 0]))
    # A silent user at the padding point has no place, so one who stands just there moves a bit.
    points[(points == PADDING_POINT).all(-1), 1] += np.finfo(float).eps
    return np.stack([roster.shared(part, places.CARTESIAN) for part in points.T], -1)


def _sources(
    roster: Roster,
    points: np.ndarray,
    gains: np.ndarray,
    length: np.ndarray,
    standing: np.ndarray | None,
    scenario: Scenario,
) -> Arrays:
    """Shortest path first. Source 0 marks the user, and is silent if no path is direct."""
    order = np.argsort(length, kind="stable")
    instance, user, points, gains = (
        part[order] for part in (roster.instance, roster.user, points, gains)
    )
    slot = numbered((instance * roster.shape[1] + user).tolist(), range(len(order)))
    blocked = np.zeros(roster.shape, dtype=bool)
    if standing is not None:
        place, first = standing[instance, user], slot == 0
        away = np.linalg.norm(points - place, axis=-1) > _SLACK * np.linalg.norm(place, axis=-1)
        away |= np.isinf(length[order]) & ~np.isnan(place[:, 0])
        blocked[instance[first], user[first]] = away[first]
        slot += blocked[instance, user]
    shape = (*roster.shape, int(slot.max()) + 1)
    require_sizes(shape[1], shape[2], scenario.nx * scenario.nz)
    require_room(shape, 40)
    positions, padded = np.full((*shape, 3), PADDING_POINT), np.zeros(shape, dtype=complex)
    positions[instance, user, slot], padded[instance, user, slot] = points, gains
    if standing is not None:
        positions[blocked, 0] = standing[blocked]
    return {"source_positions": positions, "source_gains": padded}
