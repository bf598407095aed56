"""Who meets a required rate, and why the others do not."""

import math
from collections import Counter
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.bounds.upper import upper_bound, within_reach
from fdfans_torch.io.reports.figures import was_thorough
from fdfans_torch.io.reports.readable import MOST_NAMED, named_users, required_rate_verdicts
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import indices
from fdfans_torch.objectives.goal import RATE_TOLERANCE


class RequiredRates:
    """Counts of users, the users out of reach, and what is known of infeasible instances."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._enforced = False
        self._named: list[dict[str, Any]] = []
        # The worst instance's share of its required rates, and the bound on that share.
        self._worst = math.inf, math.inf

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        goal = goal_of(problem)
        self._enforced = goal.required is not None
        met, missed = required_rate_verdicts(problem, metrics.rates)
        # A user without a required rate matters where it alone brings the value to 0.
        spoils = (problem.weights > 0) & (solution.value == 0)[:, None] & (not goal.is_weighted_sum)
        suspects = (missed | spoils) & (metrics.rates == 0) & solution.wsr.isfinite()[:, None]
        lost = _out_of_reach(problem, solution, suspects & problem.user_mask)
        # Where one user without a rate spoils the value, the solver has already tried to serve it.
        tried = spoils & goal.objective.needs_every_user & (metrics.rates == 0)
        unhelped = missed & ~lost & ~tried & solution.wsr.isfinite()[:, None]
        unhelped &= not (self._enforced or problem.serve_most)
        users = {"asking": met | missed, "met": met, "lost": lost, "unhelped": unhelped}
        self._counts.update({name: int(mask.sum()) for name, mask in users.items()})
        self._named += named_users(problem, lost, MOST_NAMED - len(self._named))
        self._counts.update(lost_asking=int((lost & missed).sum()))
        if len(index := indices(torch.from_numpy(solution.status == "infeasible"))):
            self._add_infeasible(problem[index], solution[index], lost[index])

    def _add_infeasible(self, problem: Problem, solution: Solution, lost: Tensor) -> None:
        """As the solver does, leave the users out of reach [B, K] out of the common share."""
        others = problem.replace(
            weights=problem.weights.where(~lost, 0.0),
            required_rates=problem.required_rates.where(~lost, 0.0),
        )
        share = goal_of(others).share(solution.rates)
        short, most = share < 1 - RATE_TOLERANCE, torch.full_like(share, math.inf)
        # A stored bound of 0 may come from zero weights too: the bound on the merit tells which.
        if len(index := indices(short & (solution.upper_bound == 0))):
            thorough = was_thorough(solution)
            bound = upper_bound(others[index], find_scheme(solution.scheme), thorough=thorough)
            most[index] = (-1 / bound).where(bound < 0, math.inf)
        proven = most.isfinite() | (lost & (problem.required_rates > 0)).any(-1)
        self._counts.update(proven=int(proven.sum()))
        worst = int(share.argmin())
        self._worst = min(self._worst, (min(float(share[worst]), 1.0), float(most[worst])))

    def summary(self) -> dict[str, Any]:
        counts = self._counts
        return {
            "users_with_required_rate": counts["asking"],
            "users_meeting_required_rate": counts["met"],
            "users_whom_enforcing_may_help": counts["unhelped"],
            "rates_enforced": self._enforced,
            "instances_proven_infeasible": counts["proven"],
            "least_rate_share": self._worst[0],
            "least_rate_share_bound": self._worst[1],
            "users_out_of_reach": counts["lost"],
            "users_out_of_reach_with_required_rate": counts["lost_asking"],
            "out_of_reach": self._named,
        }


def _out_of_reach(problem: Problem, solution: Solution, suspects: Tensor) -> Tensor:
    """The suspects [B, K] whom the scheme can give no rate. Only their instances cost time."""
    lost = torch.zeros_like(suspects)
    if len(index := indices(suspects.any(-1))):
        lost[index] = suspects[index] & ~within_reach(problem[index], find_scheme(solution.scheme))
    return lost
