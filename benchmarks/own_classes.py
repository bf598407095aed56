"""Built-in objectives and harvesters, written again as a user's classes: value and cost."""

from functools import partial

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, timed

_INSTANCES, _MOST_RATIO, _MOST_LOSS = 32, 10, 0.005
_METHOD = (
    "`multipath` at 30 dBm with unequal weights. The value is the mean of the class's over the "
    "built-in one's, and the times are those of one uncompiled run of each batch.\n"
)


class WeightedSum(fd.Objective):
    def value(self, terms, rates, spent):
        return (terms.weights * rates).sum(-1)


class MaxMin(fd.Objective):
    def value(self, terms, rates, spent):
        return (rates / terms.weights).amin(-1)


class Proportional(fd.Objective):
    def value(self, terms, rates, spent):
        return ((terms.weights * rates.log()).sum(-1) / terms.weights.sum(-1)).exp()


class Efficiency(fd.Objective):
    def value(self, terms, rates, spent):
        bits = terms.bandwidth * (terms.weights * rates).sum(-1)
        return bits / (spent + terms.circuit_power)


class Threshold(fd.Harvester):
    def power(self, received):
        return 0.6 * (received.clamp(max=1e-2) - 10**-4.3).relu()


class Logistic(fd.Harvester):
    def power(self, received):
        curve, at_zero = (torch.sigmoid(150 * (each - 0.014)) for each in (received, 0 * received))
        return 0.024 * (curve - at_zero) / (1 - at_zero)


ROWS = [
    ("objective", "wsr", WeightedSum()),
    ("objective", "max_min", MaxMin()),
    ("objective", "proportional", Proportional()),
    ("objective", "efficiency", Efficiency()),
    ("harvester", "threshold", Threshold()),
    ("harvester", "logistic", Logistic()),
]


def section(settings: Settings) -> report.Section:
    weights = [1 + 0.2 * user for user in range(10)]
    scenario = fd.Scenario.preset("multipath", p_avg_dbm=30, weights=weights)
    solve, lines, misses = partial(fd.solve, solver=fd.Solver(compile=False)), [], []
    solve(scenario.sample(1).to(settings.device))
    for key, name, piece in ROWS:
        problems = (
            scenario.replace(**{key: each}).sample(settings.count(_INSTANCES)).to(settings.device)
            for each in (name, piece)
        )
        (usual, built_in), (seconds, own) = (
            timed(partial(solve, problem), settings.device) for problem in problems
        )
        share = float((own.value / built_in.value).mean())
        times = report.duration(usual), report.duration(seconds), f"{seconds / usual:.1f}×"
        lines.append((f"`{name}`", f"{100 * share:.2f} %", *times))
        if seconds > _MOST_RATIO * usual or abs(share - 1) > _MOST_LOSS:
            misses.append(f"{name}, within {_MOST_LOSS:.1%} at {_MOST_RATIO}× at most")
    columns = "written again", "value", "built-in", "as a class", "ratio"
    return report.judged(f"{_METHOD}\n{report.aligned(columns, lines)}", misses)
