"""The optimal value's slopes in a problem's tensors θ, by the envelope theorem.

With the slots' times δ and their powers as shares ℓ of the peak, only two constraints depend on θ:
the required rates r, and the energy E = Σδ·ℓ·P_peak/P_avg ≤ 1. So at the optimum

    d value/dθ = ∂L/∂θ,      L = f(R, E) + s·Σν·(R − r) + μ·(1 − E),

with the layout, δ, ℓ and the multipliers held. The schedule's method gives the rates' multipliers,
w for the objective f and ν for r, to a common scale s. s and μ follow from stationarity.
"""

import warnings

import torch
from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.time_power.dual import bounded_schedule
from fdfans_torch.model.allocation import Layout, Solution
from fdfans_torch.model.link import Link, Schedule, link_at
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import indices
from fdfans_torch.numerics.kernels import own_modes
from fdfans_torch.objectives import OBJECTIVES

_SLACK = 1e-6  # of the energy, beyond which its constraint does not bind
_FLAT = 1e-12  # a direction that changes the energy by less tells nothing


def with_slopes(
    problem: Problem, solution: Solution, size: int, positions: Tensor | None = None
) -> Solution:
    """The solution, with its value tied to those of the problem's tensors that require a gradient.

    `positions` [B, M, 2] are a caller's own, if the layout was given. `size` instances go at once.
    """
    tensors = vars(problem) | {"positions": positions}
    tracked = {
        name: each
        for name, each in tensors.items()
        if isinstance(each, Tensor) and each.requires_grad
    }
    if not (tracked and torch.is_grad_enabled()):
        return solution
    slopes = {name: torch.zeros_like(each) for name, each in tracked.items()}
    exact, layout = problem.detach().to(torch.float64), solution.allocation.layout.to(torch.float64)
    half_duplex, served = find_scheme(solution.scheme).half_duplex, indices(solution.value > 0)
    if problem.enforce_rates and not (problem.harvester.is_linear or half_duplex):
        warnings.warn(
            "With a nonlinear harvester in full duplex the schedule is not exactly optimal. Where "
            "a required rate binds, the slopes can be far off: check them by finite differences.",
            stacklevel=3,
        )
    for index in served.split(size) if len(served) else ():
        with own_modes(problem.device, compiled=False):
            found = _slopes(exact[index], layout[index], half_duplex, list(tracked))
        for slope, part in zip(slopes.values(), found, strict=True):
            slope[index] = part.to(slope.dtype)
    value = solution.value
    for name, each in tracked.items():
        zero = (each - each.detach()).where(each.isfinite(), 0)
        value = value + (slopes[name].conj() * zero).real.reshape(len(value), -1).sum(-1)
    if OBJECTIVES[problem.objective].is_weighted_sum:
        solution = solution.replace(wsr=solution.wsr + (value - solution.value))
    return solution.replace(value=value)


def _slopes(
    problem: Problem, layout: Layout, half_duplex: bool, names: list[str]
) -> tuple[Tensor, ...]:
    """∂L/∂θ for the named tensors. Instances are independent, so one backward pass serves all."""
    link = link_at(problem, layout).replace(half_duplex=half_duplex)
    best = bounded_schedule(link)
    levels = best.schedule.relative_power / link.papr[:, None]
    with torch.enable_grad():
        scale, price = _prices(link, best.schedule, best.multipliers)
        own = vars(problem) | {"positions": layout.positions}
        leaves = [own[name].requires_grad_() for name in names]
        link = link_at(problem.replace(), layout)
        schedule = Schedule(best.schedule.time, levels * link.papr[:, None])
        objective, floors, energy, _ = _terms(link, schedule, best.multipliers)
        lagrangian = objective + scale * floors - price * energy
        unused = sum(0 * leaf.real.sum() for leaf in leaves)
        return torch.autograd.grad(lagrangian.sum() + unused, leaves)


def _terms(
    link: Link, schedule: Schedule, multipliers: Multipliers
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """f, Σν·(R − r) and E, [B] each, and R [B, K]."""
    goal, rates, floor_weights = link.goal, link.rates(schedule), multipliers.floor_weights
    own = multipliers.weights - floor_weights
    surplus = rates if goal.required is None else rates - goal.required
    return (
        goal.objective.tangent(goal.terms, rates, schedule.spent, own),
        (floor_weights * surplus).sum(-1),
        schedule.spent / goal.terms.average_power,
        rates,
    )


def _prices(link: Link, best: Schedule, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """s and μ, [B] each.

    L is stationary along any change that the other constraints allow both ways. With powers p and
    their mean p̄, take dδ = δ·(p − p̄) and dp = p²·(1 − ℓ). Then df + s·Σν·dR = μ·dE.
    Where f depends on the rates, ∂f/∂R = s·w gives s. Otherwise energy is left over, and μ = 0.
    """
    time, power = best.time, best.relative_power
    mean = best.spent[:, None] / time.sum(-1, keepdim=True)
    step = torch.zeros_like(mean, requires_grad=True)
    moved = Schedule(
        time + step * time * (power - mean),
        power + step * power.square() * (1 - power / link.papr[:, None]),
    )
    objective, floors, energy, rates = _terms(link, moved, multipliers)

    def slope(of: Tensor, along: Tensor) -> Tensor:
        return torch.autograd.grad(of.sum(), along, retain_graph=True, materialize_grads=True)[0]

    by_objective, by_floors, by_energy = (slope(f, step)[:, 0] for f in (objective, floors, energy))
    earned = (slope(objective, rates) * rates).sum(-1)
    weighted = ((multipliers.weights - multipliers.floor_weights) * rates).sum(-1)
    scale = (earned / weighted).where(earned > 0, -by_objective / by_floors).nan_to_num(0, 0, 0)
    binds = (energy > 1 - _SLACK) & (by_energy > _FLAT)
    price = ((by_objective + scale * by_floors) / by_energy).where(binds, 0.0)
    return scale.detach(), price.clamp(min=0).detach()
