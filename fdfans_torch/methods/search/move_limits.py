"""Where moving has a cost, the starts differ in how far an antenna may go."""

import torch
from torch import Tensor

from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.floats import TINY

_LONGEST_MOVE, _SHORTEST_MOVE = 0.7, 0.3  # of the travel in a block, and in wavelengths


def move_limits(problem: Problem, plan: SearchPlan) -> Tensor:
    """[S] in metres: the limit on the longest move of each own start.

    They fall in a geometric series, which begins again after `plan.move_limits` starts.
    """
    longest = max(float(each.abs().max()) for each in problem.array.room(torch.device("cpu")))
    longest = min(longest, _LONGEST_MOVE * problem.travel_per_block)
    shortest = min(longest / 3, _SHORTEST_MOVE * problem.wavelength)
    numbers = torch.arange(plan.starts, device=problem.device).double()
    steps = (numbers % plan.move_limits + 0.5) / plan.move_limits
    limits, port = longest * (shortest / longest) ** steps, problem.array.port_step
    return (limits / port).round().clamp(min=1) * port if port else limits


def within_move_limits(problem: Problem, plan: SearchPlan, moves: Tensor) -> Tensor:
    """The own starts' moves [B, S, M, 2] in metres, each scaled down to its limit."""
    longest = moves.abs().amax((2, 3)).clamp(min=TINY)
    return moves * (move_limits(problem, plan) / longest).clamp(max=1)[..., None, None]
