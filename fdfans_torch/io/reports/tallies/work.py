"""How the solver fared."""

from collections import Counter
from dataclasses import fields
from typing import Any

from fdfans_torch.io.reports.figures import feasible, was_thorough
from fdfans_torch.io.results.merge import SECONDS
from fdfans_torch.model.allocation import STATUSES, Proposals, Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem


class Work:
    """Instances by their status, and the rounds, proposals and time that they took."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._proposals: Counter[str] = Counter()
        self._seconds, self._thorough = 0.0, False

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._counts.update(
            instances=len(problem),
            unscored=int((~solution.wsr.isfinite()).sum()),
            idle=int((solution.wsr.isfinite() & (metrics.sum_rate == 0)).sum()),
            feasible=int(feasible(solution).sum()),
            iterations=int(solution.iterations.sum()),
        )
        self._statuses.update(solution.status.tolist())
        self._proposals.update({name: int(n.sum()) for name, n in vars(solution.proposals).items()})
        self._seconds += solution.provenance.get(SECONDS, 0.0)
        self._thorough = was_thorough(solution)

    def summary(self) -> dict[str, Any]:
        counts = self._counts
        return {
            "instances": counts["instances"],
            "instances_without_score": counts["unscored"],
            "instances_without_rate": counts["idle"],
            "feasible_share": counts["feasible"] / counts["instances"],
            "mean_iterations": counts["iterations"] / counts["instances"],
            "statuses": {status: self._statuses[status] for status in STATUSES},
            "proposals": {field.name: self._proposals[field.name] for field in fields(Proposals)},
            "thorough": self._thorough,
            "solve_seconds": self._seconds,
        }
