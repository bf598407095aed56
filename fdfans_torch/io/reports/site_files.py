"""What a planner hands on: the verdict by sensor, and the antennas, beams and schedule."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.io.reports.csv_rows import Columns, append, rows_of, yes_or_no
from fdfans_torch.io.reports.readable import PLACE, sending_slots, site_positions
from fdfans_torch.io.reports.verdict import REASONS, Verdict
from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.joining import marked
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.metrics import metrics_of
from fdfans_torch.model.problem import Problem, site_ids
from fdfans_torch.model.radiation import eirp_gain
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.floats import squared
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import require_type
from fdfans_torch.support.files import replacing

Rows = dict[str, np.ndarray]
_OPTIONAL = (*PLACE, "shortfall_db", "station_power_dbm", "eirp_dbm", "sensor_power_dbm")
_MILLI = 1e3
_DECIMALS = 6  # of a millimetre, a degree or a dB, beyond which there is only rounding


def verdict(problem: Problem, solution: Solution, scenario: Scenario | None = None) -> Rows:
    """The columns of `site.csv` by name: one row for each sensor, over all draws of its site.

    `scenario` places the station, and so the sensors, on a site.
    """
    require_type("scenario", scenario := scenario or Scenario(), Scenario)
    return _sensors(Verdict.of([as_stored(problem, solution)]), scenario)


def _numbers(count: int) -> Tensor:
    return torch.arange(1, count + 1, device="cpu")


def _dbm(watts: Tensor) -> Tensor:
    return (10 * (_MILLI * watts).log10()).round(decimals=_DECIMALS).where(watts > 0, torch.nan)


def _sensors(found: Verdict, scenario: Scenario) -> Rows:
    sites, failing = found.sites, found.failing
    columns: Columns = {
        "instance": site_ids(sites)[:, None],
        "user": _numbers(sites.users),
        "name": sites.user_names,
        "runs": yes_or_no(found.runs),
        "runs_share": found.share,
        "reason": np.where(failing, np.array(REASONS)[found.reason.numpy()], ""),
        "shortfall_db": found.shortfall.where(failing & found.shortfall.isfinite(), torch.nan),
        "could_run_alone": np.where(failing, yes_or_no(found.left_out), ""),
        "harvested_power_w": found.harvested,
        "standby_power_w": sites.standby_power,
        "rate_bps": found.rate * sites.bandwidth,
        "required_rate_bps": sites.required_rates,
        **dict(zip(PLACE, site_positions(sites, scenario).unbind(-1), strict=True)),
    }
    return rows_of(columns, sites.user_mask)


def _antennas(problem: Problem, solution: Solution, scenario: Scenario) -> Rows:
    """Draws that share their layout have it once."""
    found, ids = solution.allocation, problem.instance_id[:, None]
    right, up = found.positions.unbind(-1)
    points = station_of(scenario).to_site(torch.stack((right, 0 * right, up), -1))
    lengths = torch.cat((found.positions, found.positions - problem.rest_positions), 2) * _MILLI
    names = ("right_mm", "up_mm", "moved_right_mm", "moved_up_mm")
    columns: Columns = {
        "instance": ids,
        "antenna": _numbers(problem.array.size),
        "group": problem.group + 1,
        "role": np.array(["", "TX", "RX", "TX and RX"])[(found.tx + 2 * found.rx).numpy()],
        **dict(zip(PLACE, points.unbind(-1), strict=True)),
        **dict(zip(names, lengths.round(decimals=_DECIMALS).unbind(-1), strict=True)),
    }
    own = (ids == site_ids(problem)[:, None]) | (not knowledge_of(problem).knows_site)
    return rows_of(columns, own.expand_as(found.tx))


def _beams(problem: Problem, solution: Solution, scenario: Scenario) -> Rows:
    """The longest first."""
    layout = marked(solution.allocation.layout)
    assert layout.beams is not None and layout.beam_shares is not None
    shares, order = layout.beam_shares[..., None].sort(dim=1, descending=True, stable=True)
    beams = layout.beams.take_along_dim(order, 1)
    columns: Columns = {
        "instance": problem.instance_id[:, None, None],
        "beam": (shares > 0).cumsum(1),
        "time_percent": 100 * shares,
        "antenna": _numbers(problem.array.size),
        "power_percent": 100 * squared(beams),
        "phase_deg": beams.angle().rad2deg().round(decimals=_DECIMALS) % 360 + 0.0,
    }
    return rows_of(columns, (shares > 0) & layout.tx[:, None])


def _schedule(problem: Problem, solution: Solution, scenario: Scenario) -> Rows:
    """A row for each sender, and one without a name for each slot that only charges."""
    found, metrics = solution.allocation, metrics_of(problem, solution)
    slots, sent = _numbers(problem.users + 1) - 1, sending_slots(found, metrics.rates)
    charges = torch.ones_like(found.time, dtype=torch.bool).scatter_(1, sent, False)
    charges[:, 0] = True
    # All slots, and then all users, in the order of time.
    slot, order = torch.cat((slots.expand_as(charges), sent), 1).sort(dim=1, stable=True)
    shown = torch.cat((charges & (found.time > 0), sent > 0), 1).gather(1, order)
    seconds, power = found.time * problem.block_length, found.power.gather(1, slot)
    start = seconds.cumsum(1) - seconds + metrics.moving_time[:, None]
    names = np.pad(problem.user_names, ((0, 0), (len(slots), 0)), constant_values="")
    uplink = torch.cat((0 * seconds, metrics.uplink_power), 1).gather(1, order)
    columns: Columns = {
        "instance": problem.instance_id[:, None],
        "slot": slot,
        "start_ms": _MILLI * start.gather(1, slot),
        "duration_ms": _MILLI * seconds.gather(1, slot),
        "station_power_dbm": _dbm(power),
        "eirp_dbm": _dbm(power * eirp_gain(problem, find_scheme(solution.scheme))),
        "name": np.take_along_axis(names, order.numpy(), 1),
        "sensor_power_dbm": _dbm(uplink),
    }
    return rows_of(columns, shown)


_BY_DRAW = {"antennas.csv": _antennas, "beams.csv": _beams, "schedule.csv": _schedule}
SITE_FILES = ("site.csv", *_BY_DRAW)


def write_site_files(
    folder: Path, parts: Iterable[tuple[Problem, Solution]], found: Verdict, scenario: Scenario
) -> None:
    """All of `SITE_FILES`, in one pass over the parts."""
    with ExitStack() as held:
        files = {
            name: held.enter_context(replacing(folder / name, text=True)) for name in SITE_FILES
        }
        append(files["site.csv"], _sensors(found, scenario), _OPTIONAL)
        for problem, solution in parts:
            for name, rows in _BY_DRAW.items():
                append(files[name], rows(problem, solution, scenario), _OPTIONAL)
