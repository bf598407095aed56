"""The optimal value's slopes in a problem's tensors θ, by the envelope theorem.

With the slots' times δ and their powers as shares ℓ of the peak, only two constraints depend on θ:
the required rates r, and the energy E = Σδ·ℓ·ρ ≤ 1. So at the optimum

    d value/dθ = ∂L/∂θ,      L = f(R, E) + s·(Σν·(R − r) − μ·E),

with the layout, δ, ℓ and the multipliers held. `stationary` gives the multipliers near the
solution's own schedule: w and the price of energy for the objective f, ν, and μ. Their common
scale s follows from ∂f/∂R = s·w and ∂f/∂E = −s·price.

L must be stationary in the beams too. Beams that stop ε short of that cost the value ε², but the
slopes ε, so `stationary_beams` takes those of the search the rest of the way.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import access_of
from fdfans_torch.methods.plain_beams import unit_beams
from fdfans_torch.methods.time_budget import Stretch
from fdfans_torch.methods.time_power.stationary import LAST_WIDTH, stationary
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import allocation_of, schedule_of
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.floats import squared
from fdfans_torch.numerics.given_slopes import tied
from fdfans_torch.numerics.kernels import own_modes
from fdfans_torch.numerics.quasi_newton import maximise
from fdfans_torch.objectives import objective_named
from fdfans_torch.physics.harvesters.averaged import Averaged

_FIRST_GAP = 1e-6  # so that the multipliers are those of the solution's own local optimum
_BEAM_WIDTH = 1e-3  # the best beams put users on the harvester's corners, so these are rounded
_BEAM_GAP, _BEAM_GAIN, _BEAM_STEPS = 1e-8, 1e-10, 200  # a step's first gap, least gain, and count


def with_slopes(
    problem: Problem, solution: Solution, size: int, climbed: Allocation | None, own: Layout | None
) -> Solution:
    """The solution, with its value tied to those of the problem's tensors that require a gradient.

    They are taken where `stationary_beams` has `climbed` to, or else at the solution's allocation.
    `own` is a caller's layout, whose tensors count too. `size` instances go at once.
    """
    tracked = {
        name: each
        for name, each in (vars(problem) | (vars(own) if own else {})).items()
        if isinstance(each, Tensor) and each.requires_grad
    }
    if not (tracked and torch.is_grad_enabled()):
        return solution
    slopes = [torch.zeros_like(each) for each in tracked.values()]
    exact, served = problem.detach().to(torch.float64), indices(solution.value > 0)
    exact, optimum = (_rounded(exact), climbed) if climbed else (exact, solution.allocation)
    for index in served.split(size) if len(served) else ():
        with own_modes(problem.device, compiled=False), torch.enable_grad():
            some, point = exact[index], optimum[index].to(torch.float64)
            leaves = [(vars(some) | vars(point))[name].requires_grad_() for name in tracked]
            # Instances are independent, so one backward pass serves all.
            total = _lagrangian(some, point, _FIRST_GAP)[0].sum()
            found = torch.autograd.grad(total, leaves, materialize_grads=True)
        for slope, part in zip(slopes, found, strict=True):
            slope[index] = part[:, *map(slice, slope.shape[1:])].to(slope.dtype)
    value = tied(solution.value, slopes, *tracked.values())
    if objective_named(problem.objective).is_weighted_sum:
        solution = solution.replace(wsr=solution.wsr + (value - solution.value))
    return solution.replace(value=value)


def _rounded(problem: Problem) -> Problem:
    return problem.replace(harvester=problem.harvester.rounded(_BEAM_WIDTH))


def _lagrangian(
    problem: Problem, point: Allocation, gap: float
) -> tuple[Tensor, Tensor, Allocation]:
    """L [B], and the merit [B] and the allocation under the best schedule near a point's own."""
    # On a corner, the slope that makes L stationary is that of the multipliers' own curve.
    problem = problem.replace(harvester=Averaged(problem.harvester, LAST_WIDTH))
    # A silent slot stays so, and the users stay in their slots, so the scheme does not matter.
    gains = gains_of(problem, point.layout)
    stretch = Stretch.of(access_of(problem).link(problem, point.layout, SCHEMES["fd_fans"], gains))
    link, start = stretch.whole, stretch.inward(schedule_of(problem, point))
    best = stationary(link.detach(), start.detach(), gap)
    levels = best.schedule.relative_power / link.papr.detach()[:, None]
    schedule = best.schedule.replace(relative_power=levels * link.papr[:, None])
    goal, rates, spent = link.goal, link.rates(schedule), schedule.spent

    held = rates.detach().requires_grad_(), spent.detach().requires_grad_()
    total = goal.objective.tangent(goal.terms, *held, best.weights).sum()
    by_rates, by_spent = torch.autograd.grad(total, held, materialize_grads=True)
    scale = ((by_rates * rates).sum(-1) + by_spent * spent) / (
        (best.weights * rates).sum(-1) - best.energy_price * spent
    )
    surplus = rates if goal.required is None else rates - goal.required
    constraints = (best.floor_weights * surplus).sum(-1) - best.budget_price * spent
    objective = goal.objective.tangent(goal.terms, rates, spent, best.weights)
    merit = stretch.merit(goal.merit(rates, spent))
    found = allocation_of(problem, point.layout, stretch.outward(schedule))
    return stretch.merit(objective + scale.detach() * constraints), merit.detach(), found.detach()


def stationary_beams(problem: Problem, best: Allocation) -> Allocation:
    """The nearest joint optimum of beams, time and power, on the harvester's rounded curve.

    In v = √share·w, the value V under the best schedule has no constraints. Its gradient is ∂L/∂v,
    by the same theorem, and limited-memory BFGS climbs ln V. Each trial's schedule starts from the
    best so far, since an older one may miss the required rates by too much to lead back.
    """
    assert best.beams is not None and best.beam_shares is not None
    start = torch.view_as_real(best.beams * best.beam_shares.sqrt()[..., None]).flatten(1)
    problem, record = _rounded(problem), torch.zeros_like(problem.p_avg)

    @torch.enable_grad()
    def climb(variables: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
        nonlocal best
        leaf = variables.detach().requires_grad_()
        beams = torch.view_as_complex(leaf.unflatten(1, (-1, problem.array.size, 2)))
        shares = squared(beams).sum(-1) / leaf.square().sum(1, keepdim=True)
        trial = best[index]
        beams = unit_beams(beam_of(problem).formed(beams, trial.tx))
        trial = trial.replace(beams=beams, beam_shares=shares)
        lagrangian, value, trial = _lagrangian(problem[index], trial, _BEAM_GAP)
        best = put(best, index, where(value > record[index], trial, best[index]))
        record[index] = value.fmax(record[index])
        return value.log(), torch.autograd.grad((lagrangian / value).sum(), leaf)[0]

    everyone = torch.arange(len(problem), device=problem.device)
    maximise(climb, start, everyone, tolerance=record + _BEAM_GAIN, limit=_BEAM_STEPS)
    return best
