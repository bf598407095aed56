"""What a moving cost and an unknown channel add to the time of a solve."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, timed

_MOTORS = {"antenna_speed_m_per_s": 1, "block_s": 0.1}
_MOST = {"a moving cost": 3, "samples": 8}  # times as slow
# The scenario, the kind of change, its keys, and the instances.
_ROWS: list[tuple[str, str, dict[str, Any], int]] = [
    ("paper", "a moving cost", _MOTORS, 50),
    ("multipath", "a moving cost", _MOTORS, 50),
    ("multiuser", "a moving cost", _MOTORS, 16),
    ("hall", "a moving cost", {"antenna_speed_m_per_s": 1}, 8),
    ("multipath", "samples", {"knowledge": "paths"}, 50),
    ("multiuser", "samples", {"knowledge": "users"}, 16),
    ("multiuser", "samples", {"knowledge": "paths"}, 16),
    ("hall", "samples", {"knowledge": "users"}, 8),
]
_DRAWS = 20
_METHOD = (
    "Times are per instance, from one uncompiled run of the batch by the default solver, against "
    "the same instances with free movement and a known channel. The last row is one site: all its "
    "draws against one of them.\n"
)


def _seconds(problem: fd.Problem, settings: Settings) -> float:
    problem, solver = problem.to(settings.device), fd.Solver(compile=False)
    fd.solve(problem[0], solver.replace(positions="none"))
    return timed(partial(fd.solve, problem, solver), settings.device)[0]


def _site(settings: Settings) -> report.Line:
    scenario = fd.Scenario.preset("multiuser")
    rows = (",".join(map(str, at)) for at in scenario.sample(1).source_positions[0, :, 0].tolist())
    with TemporaryDirectory() as folder:
        (table := Path(folder, "site.csv")).write_text("\n".join(("x_m,y_m,z_m", *rows)))
        one, all_draws = (
            _seconds(fd.read(table, scenario, draws=n), settings) for n in (1, _DRAWS)
        )
    times = report.duration(one), report.duration(all_draws), f"{all_draws / one:.1f}×"
    return "`multiuser`", f"{_DRAWS} draws", "1", *times


def section(settings: Settings) -> report.Section:
    lines, misses = [], []
    for name, kind, keys, instances in _ROWS:
        plain, count = fd.Scenario.preset(name, knowledge="channel"), settings.count(instances)
        before, after = (
            _seconds(each.sample(count), settings) / count
            for each in (plain, plain.replace(**keys))
        )
        label = f"`knowledge={keys['knowledge']}`" if "knowledge" in keys else kind
        times = report.duration(before), report.duration(after), f"{after / before:.1f}×"
        lines.append((f"`{name}`", label, str(count), *times))
        if after > _MOST[kind] * before:
            misses.append(f"`{name}` with {label}, {_MOST[kind]}× at most")
    columns = "scenario", "with", "instances", "without it", "with it", "ratio"
    return report.judged(f"{_METHOD}\n{report.aligned(columns, [*lines, _site(settings)])}", misses)
