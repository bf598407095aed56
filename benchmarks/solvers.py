"""What each preset solver reaches in each scenario, and what it costs."""

from functools import partial

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, timed

_INSTANCES = 32
_SCENARIOS = ("paper", "coupled", "multipath", "tiled", "factory")
_SOLVERS = ("paper", "local", "fast", "default", "thorough")
_METHOD = (
    "The mean WSR of {} instances in bit/s/Hz, and the time an instance in one uncompiled batch. "
    "The last column is the gap to `upper_bound` of the last two solvers.\n"
)


def _line(scenario: str, settings: Settings) -> report.Line:
    problem = fd.Scenario.preset(scenario).sample(settings.count(_INSTANCES)).to(settings.device)
    cells, gaps = [], []
    for name in _SOLVERS:
        solver = fd.Solver.preset(name, compile=False)
        fd.solve(problem[0], solver.replace(rounds=1))
        seconds, found = timed(partial(fd.solve, problem, solver), settings.device)
        cells.append(f"{found.wsr.mean():.3f}, {report.duration(seconds / len(problem))}")
        gaps.append(f"{100 * (1 - found.wsr.mean() / found.upper_bound.mean()):.1f} %")
    return f"`{scenario}`", *cells, ", ".join(gaps[-2:])


def section(settings: Settings) -> report.Section:
    columns = "scenario", *(f"`{name}`" for name in _SOLVERS), "gap"
    table = report.aligned(columns, [_line(name, settings) for name in _SCENARIOS])
    return report.Section(f"{_METHOD.format(settings.count(_INSTANCES))}\n{table}")
