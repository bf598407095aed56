"""Who gets over the harvester's floor."""

import math
from collections import Counter
from typing import Any

from fdfans_torch.io.reports.readable import (
    MOST_NAMED,
    named_users,
    peak_received_power,
    waking_margin,
)
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.running import Alone


class Waking:
    """A user wakes up if it harvests anything. Without a floor there is nothing to count."""

    def __init__(self) -> None:
        self._sensitivity, self._weakest, self._weakest_best = 0.0, math.inf, math.inf
        self._counts: Counter[str] = Counter()
        self._named: list[dict[str, Any]] = []
        self._margins: list[float] = []  # dB, of the users who are named

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._sensitivity = problem.harvester.sensitivity
        if not self._sensitivity:
            return
        scored = problem.user_mask & solution.wsr.isfinite()[:, None]
        awake = metrics.harvested_power > 0
        self._counts.update(awake=int((scored & awake).sum()), asleep=int((scored & ~awake).sum()))
        layout, room = solution.allocation.layout, MOST_NAMED - len(self._named)
        self._named += named_users(problem, scored & ~awake, room)
        self._margins += waking_margin(problem, layout)[scored & ~awake][:room].tolist()
        best = Alone.at(problem, layout).peak.where(scored, math.inf)
        self._weakest_best = min(self._weakest_best, float(best.min()))
        peaks = peak_received_power(problem, solution.allocation).where(scored, math.inf)
        self._weakest = min(self._weakest, float(peaks.min()))

    def summary(self) -> dict[str, Any]:
        floor = self._sensitivity > 0
        return {
            "sensitivity_w": self._sensitivity,
            "weakest_peak_received_power_w": self._weakest,
            "weakest_best_peak_power_w": self._weakest_best,
            "users_awake": self._counts["awake"] if floor else None,
            "users_asleep": self._counts["asleep"] if floor else None,
            "asleep": self._named,
            "asleep_margins_db": [each if math.isfinite(each) else None for each in self._margins],
        }
