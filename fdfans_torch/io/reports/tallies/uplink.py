"""How the users share the uplink, and who runs."""

from collections import Counter
from typing import Any

import torch

from fdfans_torch.io.reports.readable import MOST_NAMED, named_users, sending_slots
from fdfans_torch.io.results.uplink import resolved_limit
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import CONSUMPTION, Problem
from fdfans_torch.model.running import running


class Uplink:
    """The access, how full its slots are, and the users who run."""

    def __init__(self) -> None:
        self._fixed: dict[str, Any] = {}
        self._counts: Counter[str] = Counter()
        self._fullest = 0
        self._named: list[dict[str, Any]] = []

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        allocation, present = solution.allocation, problem.user_mask
        self._fixed = {
            "access": problem.access,
            "users_per_slot": resolved_limit(problem, allocation.rx),
            "causal": problem.causal,
        }
        slot, runs = sending_slots(allocation, metrics.rates), running(problem, metrics.rates)
        members = torch.zeros_like(allocation.time, dtype=slot.dtype)
        members = members.scatter_add(1, slot, torch.ones_like(slot))[:, 1:]
        draws = torch.stack([getattr(problem, name) > 0 for name in CONSUMPTION]).any(0)
        masks = {"users": present, "running": runs, "drawing": draws & present, "used": members > 0}
        self._counts.update({name: int(mask.sum()) for name, mask in masks.items()})
        self._counts.update(instances=len(problem))
        self._fullest = max(self._fullest, int(members.max()))
        self._named += named_users(problem, present & ~runs, MOST_NAMED - len(self._named))

    def summary(self) -> dict[str, Any]:
        counts = self._counts
        return self._fixed | {
            "mean_uplink_slots": counts["used"] / counts["instances"],
            "most_users_in_a_slot": self._fullest,
            "users_drawing_power": counts["drawing"],
            "users_running": counts["running"],
            "users_not_running": counts["users"] - counts["running"],
            "users_running_share": counts["running"] / counts["users"],
            "not_running": self._named,
        }
