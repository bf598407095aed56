"""What the station radiates."""

from typing import Any

from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import peak_eirp
from fdfans_torch.physics.units import watts_to_dbm


class Radiation:
    """The highest EIRP of any instance, and the highest powers that a limit on it left."""

    def __init__(self) -> None:
        self._watts: dict[str, float] = {}
        self._limit: float | None = None

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._limit = problem.eirp_limit
        powers = {
            "peak_eirp": peak_eirp(problem, solution),
            "p_avg": problem.p_avg,
            "p_peak": problem.p_peak,
        }
        for name, watts in powers.items():
            self._watts[name] = max(self._watts.get(name, 0.0), float(watts.nan_to_num(0.0).max()))

    def summary(self) -> dict[str, Any]:
        levels = {f"{name}_dbm": watts_to_dbm(watts) for name, watts in self._watts.items()}
        return levels | {"eirp_limit_dbm": self._limit and watts_to_dbm(self._limit)}
