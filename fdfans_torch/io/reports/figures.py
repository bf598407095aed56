"""Each instance's figures: as files hold them, and in the unit in which people read them."""

import math

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives import objective_named
from fdfans_torch.objectives.objective import Objective

MEGA = 1e6


def instance_figures(solution: Solution, metrics: Metrics) -> dict[str, Tensor]:
    """The figures [B] that are averaged. The gain, the bounds and their gaps are of the value."""
    return {
        "wsr": solution.wsr,
        "rest_wsr": solution.rest_wsr,
        "gain_over_rest": solution.value - solution.rest_value,
        "time_power_bound": solution.time_power_bound,
        "time_power_gap": solution.time_power_bound - solution.value,
        "upper_bound": solution.upper_bound,
        "upper_gap": solution.upper_bound - solution.value,
        "sum_rate_mbps": metrics.sum_rate / MEGA,
        "energy_efficiency_mbit_per_j": metrics.energy_efficiency / MEGA,
        "jain_index": metrics.jain_index,
    }


def objective_figures(problem: Problem, solution: Solution) -> dict[str, Tensor]:
    """The value, and the figures [B] by which objectives are compared with each other."""
    spent = (solution.allocation.time * solution.allocation.power).sum(-1)
    weakest = solution.rates.where(problem.user_mask, math.inf).amin(-1)
    return {
        "value": solution.value,
        "rest_value": solution.rest_value,
        "min_rate_bps": weakest * problem.bandwidth,
        "spent_power_dbm": 10 * spent.log10() + 30,
    }


def moving_figures(metrics: Metrics) -> dict[str, Tensor]:
    """What moving takes in each block, [B] each."""
    return {"moving_time_s": metrics.moving_time, "moving_energy_j": metrics.moving_energy}


def feasible(solution: Solution) -> Tensor:
    """[B]: the instances that did not fail, and meet the rates that are enforced."""
    sound = ~np.isin(solution.status, ("failed", "infeasible"))
    return torch.as_tensor(sound, device=solution.wsr.device) & solution.wsr.isfinite()


def was_thorough(solution: Solution) -> bool:
    """Whether the solver in its provenance was. A file from another program may name none."""
    solver = solution.provenance.get("solver")
    return isinstance(solver, dict) and bool(solver.get("thorough"))


def shown(problem: Problem, values: Tensor) -> Tensor:
    """Values [B] or [B, T] in the objective's `unit`. NaN where that has no figure for them."""
    p_avg = problem.p_avg.view(-1, *[1] * (values.ndim - 1))
    return _finite(objective_named(problem.objective).shown(values, p_avg))


def improvement(problem: Problem, values: Tensor, over: Tensor) -> Tensor:
    """In the objective's `difference_unit`. NaN where that has no figure for it."""
    return _finite(objective_named(problem.objective).improvement(values, over))


def _finite(values: Tensor) -> Tensor:
    return values.where(values.isfinite(), math.nan)


def shown_figures(problem: Problem, solution: Solution) -> dict[str, Tensor]:
    """The figures [B] that speak of the value, in the objective's own units."""
    value = solution.value
    return {
        "value": shown(problem, value),
        "upper_bound": shown(problem, solution.upper_bound),
        "gain_over_rest": improvement(problem, value, solution.rest_value),
        "time_power_gap": improvement(problem, solution.time_power_bound, value),
        "upper_gap": improvement(problem, solution.upper_bound, value),
    }


def short_name(objective: Objective) -> str:
    """The value's name within a sentence."""
    if not objective.is_exact:  # the name of a user's class
        return f"{objective.label} value"
    return "WSR" if objective.is_weighted_sum else objective.label.lower()


def axis_label(objective: Objective) -> str:
    if not objective.is_exact:
        return short_name(objective)
    return f"{objective.label.lower()} ({objective.unit})"
