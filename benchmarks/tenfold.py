"""Time and peak memory when one size of the work is ten times as large."""

from functools import partial
from typing import Any

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, in_own_process, typical_seconds

_INSTANCES, _SAMPLES, _SECONDS = 32, 8, 2.0
_BLIND = {"knowledge": "paths"}
# The row that it is compared with, the instances' factor, the scenario's keys, and the samples.
_ROWS: dict[str, tuple[str | None, int, dict[str, Any], int]] = {
    "`multipath`": (None, 1, {}, 1),
    "10× the instances": ("`multipath`", 10, {}, 1),
    "10× the users": ("`multipath`", 1, {"users": 100}, 1),
    "10× the antennas": ("`multipath`", 1, {"nx": 32, "nz": 20}, 1),
    "10× the paths": ("`multipath`", 1, {"scatterers": 39}, 1),
    "`knowledge=paths`": (None, 1, _BLIND, _SAMPLES),
    "10× the samples": ("`knowledge=paths`", 1, _BLIND, 10 * _SAMPLES),
}
_METHOD = (
    "From {} instances with 10 users, 64 antennas, 4 paths and " + f"{_SAMPLES} samples. Each row "
    "is an uncompiled batch after a warm-up, in a process of its own, whose peak memory is given.\n"
)


def _seconds(instances: int, keys: dict[str, Any], samples: int, settings: Settings) -> float:
    problem = fd.Scenario.preset("multipath", **keys).sample(instances).to(settings.device)
    solve = partial(fd.solve, solver=fd.Solver(compile=False, samples=samples))
    solve(problem[:1])
    return typical_seconds(partial(solve, problem), settings.device, _SECONDS)


def section(settings: Settings) -> report.Section:
    seconds, lines, count = {}, [], settings.count(_INSTANCES)
    for name, (base, factor, *work) in _ROWS.items():
        seconds[name], megabytes = in_own_process(_seconds, factor * count, *work, settings)
        ratio = f"{seconds[name] / seconds[base]:.1f}×" if base else ""
        lines.append((name, report.duration(seconds[name]), ratio, f"{megabytes:.0f} MB"))
    table = report.aligned(("work", "time", "ratio", "memory"), lines)
    return report.Section(f"{_METHOD.format(count)}\n{table}")
