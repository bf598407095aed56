"""Means over the instances, with their intervals."""

from collections import defaultdict
from typing import Any

from fdfans_torch.io.reports.figures import (
    instance_figures,
    moving_figures,
    objective_figures,
    shown_figures,
)
from fdfans_torch.io.reports.intervals import Moments
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives import name_of, objective_named


class Means:
    """Of the columns of `instances.csv`, and of the value's figures in the objective's units."""

    def __init__(self) -> None:
        self._stored: dict[str, Moments] = defaultdict(Moments)
        self._shown: dict[str, Moments] = defaultdict(Moments)
        self._objective = ""

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._objective, scored = name_of(problem.objective), solution.wsr.isfinite()
        stored = instance_figures(solution, metrics) | objective_figures(problem, solution)
        stored, shown = stored | moving_figures(metrics), shown_figures(problem, solution)
        for moments, figures in ((self._stored, stored), (self._shown, shown)):
            for name, values in figures.items():
                # One instance that overflowed must not hide the others. Its status tells of it.
                moments[name].add(values[values.isfinite() & scored])

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"objective": self._objective}
        for name, moments in self._stored.items():
            summary |= {f"mean_{name}": moments.mean, f"ci95_{name}": moments.half_width()}
        objective = objective_named(self._objective)
        summary["shown"] = {
            name: {
                "mean": moments.mean if moments.count else None,
                "ci95": moments.half_width(),
                "count": moments.count,
                "unit": objective.unit
                if name in ("value", "upper_bound")
                else objective.difference_unit,
            }
            for name, moments in self._shown.items()
        }
        return summary
