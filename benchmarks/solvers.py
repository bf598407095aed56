"""What each preset solver reaches in each scenario, and what it costs."""

from functools import partial

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import timed

INSTANCES = 32
_SCENARIOS = ("paper", "coupled", "multipath", "tiled", "factory")
_SOLVERS = ("paper", "local", "fast", "default", "thorough")
_COLUMNS = ("scenario", "solver", "WSR", "gain over rest", "gap to `upper_bound`", "time")
_METHOD = (
    "Means over {:,} instances in bit/s/Hz. Rest is the rest layout with the first half as TX and "
    "the best time and power. The gap is a share of the bound. Times are per instance, from one "
    "uncompiled run of the batch.\n"
)


def _lines(scenario: str, instances: int, device: torch.device) -> list[report.Line]:
    problem = fd.Scenario.preset(scenario).sample(instances).to(device)
    # One rest for all, since a solution's own depends on its time and power method.
    rest = fd.solve(problem, fd.Solver(positions="none", roles="none", compile=False)).wsr.mean()
    lines: list[report.Line] = []
    for name in _SOLVERS:
        solver = fd.Solver.preset(name, compile=False)
        fd.solve(problem[0], solver.replace(rounds=1))
        seconds, solution = timed(partial(fd.solve, problem, solver), device)
        wsr, bound = solution.wsr.mean(), solution.upper_bound.mean()
        quality = f"{wsr:.3f}", f"{wsr - rest:+.3f}", f"{100 * (1 - wsr / bound):.2f} %"
        lines.append((f"`{scenario}`", f"`{name}`", *quality, report.duration(seconds / instances)))
    return lines


def table(instances: int, device: torch.device) -> str:
    """Measure, and give the method and the table as Markdown."""
    lines = [line for name in _SCENARIOS for line in _lines(name, instances, device)]
    return f"{_METHOD.format(instances)}\n{report.aligned(_COLUMNS, lines)}"
