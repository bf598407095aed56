"""A float32 solution finished and scored in float64, as results files hold it."""

import numpy as np
import torch

from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.metrics import evaluate
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.rounding import widened
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives.goal import RATE_TOLERANCE


def in_float64(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """Both in float64, with the powers that any EIRP limit left.

    Only rounding is mended: an infeasible allocation stays as it is.
    """
    is_exact = problem.dtype == solution.allocation.positions.dtype == torch.float64
    problem = within_eirp_limit(problem.to(torch.float64), find_scheme(solution.scheme))
    if is_exact:
        return problem, solution
    allocation = widened(problem, solution.allocation, find_scheme(solution.scheme))
    solution = solution.to(torch.float64)
    metrics = evaluate(problem, allocation, scheme=solution.scheme)
    value, history = metrics.value[:, None], solution.history
    missed = goal_of(problem).share(metrics.rates) < 1 - RATE_TOLERANCE
    return problem, solution.replace(
        allocation=allocation,
        rates=metrics.rates,
        wsr=metrics.wsr,
        value=metrics.value,
        time_power_bound=solution.time_power_bound.maximum(metrics.value),
        upper_bound=solution.upper_bound.maximum(metrics.value),
        history=history.minimum(value).where(history < history[:, -1:], value),
        status=np.where(
            missed.numpy() & (solution.status != "failed"), "infeasible", solution.status
        ),
    )
