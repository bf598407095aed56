"""What each uplink reaches, how near its bounds are, and what it costs."""

from functools import partial
from typing import Any

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, timed

_FEW = {"nx": 4, "nz": 2, "groups": 2, "users": 4, "region_wavelengths": 4}
_DRAWS = {"standby_power_w": 1e-5, "sending_power_w": 1e-4}
# The scenario, how the row names its keys, the keys, and the instances.
_Row = tuple[str, str, dict[str, Any], int]
_UNIT: _Row = ("multipath", "`tdma`", {}, 256)
_TARGETED: _Row = ("paper", "`zf`", {"access": "zf"}, 256)
_MOST_UNITS = 20  # that the targeted row may cost
ROWS: list[_Row] = [
    _UNIT,
    _TARGETED,
    ("paper", "`zf`, `max_min`", {"access": "zf", "objective": "max_min"}, 16),
    ("paper", "`sic`", {"access": "sic"}, 16),
    ("paper", "causal", {"causal": True}, 32),
    ("paper", "draws, `max_min`", {"objective": "max_min"} | _DRAWS, 32),
    ("multipath", "`zf`", {"access": "zf"}, 32),
    ("field_response", "small, `tdma`", _FEW, 32),
    ("field_response", "small, `zf`", _FEW | {"access": "zf"}, 32),
    ("field_response", "small, `sic`", _FEW | {"access": "sic"}, 16),
]
_COLUMNS = (
    *("scenario", "uplink", "instances", "at rest", "moved"),
    *("gap to `time_power_bound`", "gap to `upper_bound`", "time", "over the first row's"),
)
_METHOD = (
    "Mean values in bit/s/Hz, by the default solver from seed 0. Gaps are shares of the bound. "
    "Times are per instance, from one uncompiled run of the batch. Small is 4 users and 4 × 2 "
    "antennas in two groups and a region of 4 wavelengths. The draws are 10 µW in standby and "
    "100 µW more while sending.\n"
)


def _measured(row: _Row, settings: Settings) -> tuple[float, report.Line]:
    scenario, label, keys, instances = row
    problem = fd.Scenario.preset(scenario, **keys).sample(settings.count(instances))
    problem, solver = problem.to(settings.device), fd.Solver(compile=False)
    fd.solve(problem[0], solver.replace(positions="none"))
    seconds, found = timed(partial(fd.solve, problem, solver), settings.device)
    value, bounds = found.value.mean(), (found.time_power_bound, found.upper_bound)
    values = f"{found.rest_value.mean():.2f}", f"{value:.2f}"
    gaps = (f"{100 * (1 - value / bound.mean()):.1f} %" for bound in bounds)
    return seconds / len(problem), (f"`{scenario}`", label, f"{len(problem):,}", *values, *gaps)


def section(settings: Settings) -> report.Section:
    measured = [_measured(row, settings) for row in ROWS]
    unit, targeted = (measured[ROWS.index(row)][0] for row in (_UNIT, _TARGETED))
    lines = [(*line, report.duration(each), f"{each / unit:,.0f}×") for each, line in measured]
    met = targeted <= _MOST_UNITS * unit
    verdict = "" if met else f"\n\n`paper` under `zf` misses its target of {_MOST_UNITS}× at most."
    return report.Section(f"{_METHOD}\n{report.aligned(_COLUMNS, lines)}{verdict}", met)
