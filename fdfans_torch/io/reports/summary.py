"""A run in a few numbers: what `summary.json` holds and the console shows."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fdfans_torch.io.reports.figures import shown
from fdfans_torch.io.reports.tallies.course import Course
from fdfans_torch.io.reports.tallies.hardware import Hardware
from fdfans_torch.io.reports.tallies.means import Means
from fdfans_torch.io.reports.tallies.moving import Moving
from fdfans_torch.io.reports.tallies.part import Part
from fdfans_torch.io.reports.tallies.radiation import Radiation
from fdfans_torch.io.reports.tallies.required_rates import RequiredRates
from fdfans_torch.io.reports.tallies.site import Site
from fdfans_torch.io.reports.tallies.uplink import Uplink
from fdfans_torch.io.reports.tallies.waking import Waking
from fdfans_torch.io.reports.tallies.work import Work
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import metrics_of
from fdfans_torch.model.problem import Problem

# A new subject is a part here, and a section of the console's report.
_PARTS: tuple[Callable[[], Part], ...] = (
    Work,
    Site,
    Means,
    RequiredRates,
    Hardware,
    Radiation,
    Moving,
    Uplink,
    Waking,
)


class Tally:
    """A run's figures, gathered a chunk at a time in constant memory."""

    def __init__(self) -> None:
        self._parts = [part() for part in _PARTS]
        self.history = Course()  # of the value
        self.shown_history = Course()  # the same in the objective's unit

    def add(self, problem: Problem, solution: Solution) -> None:
        metrics, scored = metrics_of(problem, solution), solution.wsr.isfinite()
        for part in self._parts:
            part.add(problem, solution, metrics)
        self.history.add(solution.history[scored])
        self.shown_history.add(shown(problem, solution.history)[scored])

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON: one that is not finite is None."""
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for part in self._parts
            for name, value in part.summary().items()
        }


def flattened(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys, with numbers as they are and all else as text."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        elif isinstance(value, int | float | str):
            flat[f"{prefix}{key}"] = value
        else:
            flat[f"{prefix}{key}"] = "null" if value is None else str(value)
    return flat
