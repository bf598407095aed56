"""What moving cost, and what the layout knew."""

from typing import Any

from fdfans_torch.io.reports.intervals import Moments
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.moving import pays_for_moving
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme

_AT_REST = 1e-6  # wavelengths


class Moving:
    """The means of time and energy are among those of `Means`."""

    def __init__(self) -> None:
        self._fixed: dict[str, Any] = {}
        self._longest, self._resting = Moments(), 0

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._fixed = {
            "knowledge": problem.knowledge,
            "samples": solution.provenance.get("samples"),
            "rate_margin": problem.rate_margin,
            "moving_has_a_cost": pays_for_moving(problem, find_scheme(solution.scheme)),
            "block_s": problem.block_length,
        }
        moves = (solution.allocation.positions - problem.rest_positions).abs().amax((1, 2))
        moves = moves[solution.wsr.isfinite()] / problem.wavelength
        self._longest.add(moves)
        self._resting += int((moves < _AT_REST).sum())

    def summary(self) -> dict[str, Any]:
        return self._fixed | {
            "mean_longest_move_wavelengths": self._longest.mean,
            "instances_at_rest": self._resting,
        }
