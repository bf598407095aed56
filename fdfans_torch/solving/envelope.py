"""The optimal value's slopes in a problem's tensors θ, by the envelope theorem.

With the slots' times δ and their powers as shares ℓ of the peak, only two constraints depend on θ:
the required rates r, and the energy E = Σδ·ℓ·ρ ≤ 1. So at the optimum

    d value/dθ = ∂L/∂θ,      L = f(R, E) + s·(Σν·(R − r) − μ·E),

with the layout, δ, ℓ and the multipliers held. `stationary` gives the multipliers near the
solution's own schedule: w and the price of energy for the objective f, ν, and μ. Their common
scale s follows from ∂f/∂R = s·w and ∂f/∂E = −s·price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.stationary import LAST_WIDTH, stationary
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.link import Schedule, link_at, schedule_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import indices
from fdfans_torch.numerics.kernels import own_modes
from fdfans_torch.objectives import OBJECTIVES
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.support.errors import InputError

_FIRST_GAP = 1e-6  # so that the multipliers are those of the solution's own local optimum


@dataclass(frozen=True)
class _Averaged(Harvester):
    """The curve of the multipliers. On a corner, its slope is the one that makes L stationary."""

    harvester: Harvester

    def power(self, received: Tensor) -> Tensor:
        return self.harvester.averaged(received, LAST_WIDTH)


def _tied(function: Any, *arguments: Any) -> Tensor:
    """torch gives `apply` no types."""
    return function.apply(*arguments)


class _Slope(torch.autograd.Function):
    """A slope, which depends on all tracked tensors in a way that is not known."""

    @staticmethod
    def forward(context: Any, slope: Tensor, *tracked: Tensor) -> Tensor:
        return slope.clone()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> None:
        raise InputError(
            "differentiable=True gives first derivatives alone: the envelope theorem does not say "
            "how the optimum moves. For a second derivative, take finite differences of the first."
        )


class _Value(torch.autograd.Function):
    """The value [B], tied to tensors [B, ...] by its slopes in them."""

    @staticmethod
    def forward(context: Any, value: Tensor, slopes: Sequence[Tensor], *tracked: Tensor) -> Tensor:
        context.slopes, context.tracked = slopes, tracked
        return value.clone()

    @staticmethod
    def backward(context: Any, by_value: Tensor) -> tuple[Tensor | None, ...]:
        slopes = (_tied(_Slope, slope, *context.tracked) for slope in context.slopes)
        return None, None, *(by_value.view(-1, *[1] * (each.dim() - 1)) * each for each in slopes)


def with_slopes(
    problem: Problem, solution: Solution, size: int, layout: Layout | None = None
) -> Solution:
    """The solution, with its value tied to those of the problem's tensors that require a gradient.

    `layout` is a caller's own, whose tensors count too. `size` instances go at once.
    """
    tracked = {
        name: each
        for name, each in (vars(problem) | (vars(layout) if layout else {})).items()
        if isinstance(each, Tensor) and each.requires_grad
    }
    if not (tracked and torch.is_grad_enabled()):
        return solution
    slopes = [torch.zeros_like(each) for each in tracked.values()]
    exact, allocation = problem.detach().to(torch.float64), solution.allocation.to(torch.float64)
    served = indices(solution.value > 0)
    for index in served.split(size) if len(served) else ():
        with own_modes(problem.device, compiled=False):
            found = _slopes(exact[index], allocation[index], list(tracked))
        for slope, part in zip(slopes, found, strict=True):
            slope[index] = part[:, *map(slice, slope.shape[1:])].to(slope.dtype)
    value = _tied(_Value, solution.value, slopes, *tracked.values())
    if OBJECTIVES[problem.objective].is_weighted_sum:
        solution = solution.replace(wsr=solution.wsr + (value - solution.value))
    return solution.replace(value=value)


def _slopes(problem: Problem, allocation: Allocation, names: list[str]) -> tuple[Tensor, ...]:
    """∂L/∂θ for the named tensors. Instances are independent, so one backward pass serves all."""
    link = link_at(problem, allocation.layout)
    best = stationary(link, schedule_of(problem, allocation), _FIRST_GAP)
    levels = best.schedule.relative_power / link.papr[:, None]
    with torch.enable_grad():
        own = vars(problem) | vars(allocation.layout)
        leaves = [own[name].requires_grad_() for name in names]
        link = link_at(problem.replace(harvester=_Averaged(problem.harvester)), allocation.layout)
        schedule = Schedule(best.schedule.time, levels * link.papr[:, None])
        goal, rates, spent = link.goal, link.rates(schedule), schedule.spent

        point = rates.detach().requires_grad_(), spent.detach().requires_grad_()
        total = goal.objective.tangent(goal.terms, *point, best.weights).sum()
        by_rates, by_spent = torch.autograd.grad(total, point, materialize_grads=True)
        scale = ((by_rates * rates).sum(-1) + by_spent * spent) / (
            (best.weights * rates).sum(-1) - best.energy_price * spent
        )
        surplus = rates if goal.required is None else rates - goal.required
        constraints = (best.floor_weights * surplus).sum(-1) - best.budget_price * spent
        objective = goal.objective.tangent(goal.terms, rates, spent, best.weights)
        lagrangian = objective + scale.detach() * constraints
        return torch.autograd.grad(lagrangian.sum(), leaves, materialize_grads=True)
