"""The one search: starts → exchange → polish.

All starts of all instances are one batch, with each instance's starts side by side. Before every
pass of the exchange and every stage of the polish, time and power follow each start roughly, the
worse starts are dropped (successive halving), and a local model is anchored at the others. That
model is smoothed less and less from one to the next (continuation). A `SearchPlan` says how many
starts, passes and stages there are. Without moving antennas, the same steps choose roles and beams.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.anchor import (
    FINAL_SMOOTHING,
    first_model,
    layout_at,
    model_around,
    point_at,
    rough_candidate,
)
from fdfans_torch.methods.search.exchange import Places, exchange_step
from fdfans_torch.methods.search.lattice import lattice_of
from fdfans_torch.methods.search.local_model import LocalModel, Point
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.polish import polish, steer
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.methods.search.starts import all_starts, leaders, owners
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, indices, put
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.support.limits import require_lattice

# Numbers of all starts, and of the channels on the lattice, that are held at once.
_START_NUMBERS = {"cpu": 2**21, "other": 2**27}
_LATTICE_NUMBERS = {"cpu": 2**25, "other": 2**29}
# A finalist's beams climb a model that is hardly smoothed, and nearly to its top.
_FINAL_STEPS, _FINAL_TOLERANCE = 40, 1e-8
_NEXT_GAIN = 3e-4  # of a round, below which the next gains far less again


@dataclass(frozen=True, eq=False)
class Finalists(Batch):
    """Feasible layouts, each with the last rough schedule on its way."""

    layout: Layout
    scheduled: Scheduled


def _between(first: float, last: float, number: int, count: int) -> float:
    """The n-th of a geometric series of `count` values. A series of one is the last value."""
    return float(first * (last / first) ** (number / (count - 1) if count > 1 else 1))


def exchange(
    model: LocalModel, point: Point, places: Places, plan: SearchPlan
) -> tuple[Point, Tensor]:
    """One pass of the exchange, and the model's value [C] after it. Any beams follow each step."""
    channel = model.channel(point)
    for _ in range(plan.exchange_steps):
        point, channel = exchange_step(model, point, channel, places, plan)
        point = steer(model, point, channel, plan.beam_steps, plan.tolerance)
    return point, model.value(model.sums_at(point, channel), model.coupling(point))


def _stage(
    problem: Problem, model: LocalModel, point: Point, plan: SearchPlan, free: Freedom, number: int
) -> Point:
    """One stage of the polish: the roles, new beams, and then the ascent."""
    channel, steps = model.channel(point), plan.polish_steps
    if free.roles and plan.role_steps:
        point = regroup(model, point, channel, problem.array.groups, plan.role_steps)
    point = model.renewed(point, channel, plan.beams)
    if not free.positions:
        return steer(model, point, channel, steps, plan.tolerance)
    softness = _between(plan.first_softness, plan.last_softness, number, plan.stages)
    return polish(model, point, channel, Region.of(problem), softness, steps, plan.tolerance)


def _search(
    problem: Problem, layout: Layout, plan: SearchPlan, free: Freedom, context: Context
) -> Finalists:
    """From starts [B·S]. The last of each instance's are the given ones, and are never dropped."""
    scheme, rounds = context.scheme_definition, plan.passes + plan.stages
    given, feasible = len(layout) // len(problem) - plan.starts, layout.positions
    scheduled: Scheduled | None = None
    places, merit = None, None
    for number in range(rounds):
        smoothing = _between(plan.first_smoothing, plan.last_smoothing, number, rounds)
        kept = min(plan.starts, round(_between(plan.starts or 1, plan.finalists, number, rounds)))
        # The starts are ranked by their own rough schedules, or while they share the first model,
        # by what the last pass made of it.
        if number >= min(plan.hoped_passes, plan.passes):
            copies = problem[owners(problem, len(layout) // len(problem))]
            found = rough_candidate(copies, layout, scheme, smoothing, scheduled)
            best = leaders(found.merit.view(len(problem), -1), kept, given)
            model, scheduled = model_around(copies[best], found[best], smoothing), found.scheduled
        elif merit is None:
            best, (model, scheduled) = slice(None), first_model(problem, layout, plan, context)
        else:
            model = model[best := leaders(merit.view(len(problem), -1), kept, given)]
        assert scheduled is not None
        layout, feasible, scheduled = layout[best], feasible[best], scheduled[best]
        point = point_at(problem, model, layout)
        if number < plan.passes:
            step = _between(plan.first_step, plan.last_step, number, plan.passes)
            if places is None or plan.first_step != plan.last_step:
                places = Places.of(problem, model, step, phases=free.beams)
            point, merit = exchange(model, point, places, plan)
        else:
            point = _stage(problem, model, point, plan, free, number - plan.passes)
        layout = layout_at(problem, model, point)
        feasible = layout.positions if number < plan.passes else feasible
    assert scheduled is not None
    if free.positions:
        feasible = Region.of(problem).repaired(layout.positions, feasible)
    return Finalists(layout.replace(positions=feasible), scheduled)


def instances_at_once(problem: Problem, starts: int, plan: SearchPlan, free: Freedom) -> int:
    """How many instances are searched together."""
    numbers = starts * problem.array.size * (problem.users + 4 * plan.beams * free.beams)
    size = budget_for(problem.device, _START_NUMBERS) // numbers
    if plan.passes:
        step = min(plan.first_step, plan.last_step)
        x, z = lattice_of(problem.array, problem.wavelength, step, problem.device)
        numbers = (1 + 2 * free.beams) * problem.users * len(x.reach) * len(z.reach)
        require_lattice(numbers)
        size = min(size, budget_for(problem.device, _LATTICE_NUMBERS) // numbers)
    return max(1, size)


def search(
    problem: Problem,
    base: Layout,
    given: Sequence[Layout],
    plan: SearchPlan,
    free: Freedom,
    context: Context,
) -> Finalists:
    """The finalists [F·B], with all instances' first in front.

    The plan's own starts take from the `base` [B] whatever is not `free`. The `given` starts are
    feasible layouts [B].
    """
    if not free.positions:
        plan = plan.replace(passes=0)
    count = plan.starts + len(given)
    size, parts = instances_at_once(problem, count, plan, free), []
    for first in range(0, len(problem), size):
        part = slice(first, first + size)
        some, theirs = problem[part], [each[part] for each in given]
        starts = all_starts(some, base[part], theirs, plan, free, context[part])
        parts.append(_search(some, starts, plan, free, context[part]))
    found = Finalists.cat(parts)
    return found[torch.arange(len(found), device=problem.device).view(len(problem), -1).T.flatten()]


def converged(problem: Problem, found: Candidate, scheme: Scheme, plan: SearchPlan) -> Candidate:
    """Beams and the exact schedule in turn, until neither gains."""
    index = indices(found.merit.isfinite())
    for _ in range(plan.beam_rounds):
        if len(index) == 0:
            break
        some, before = problem[index], found[index]
        model = model_around(some, before, FINAL_SMOOTHING, torch.float64)
        point = point_at(some, model, before.layout)
        point = steer(model, point, model.channel(point), _FINAL_STEPS, _FINAL_TOLERANCE)
        layout = model.with_beams(before.layout, point.beams)
        after = evaluate(some, layout, scheme, Effort.NEARBY, before.scheduled)
        found = put(found, index, before.or_better(after))
        index = index[after.merit - before.merit > _NEXT_GAIN * before.merit.abs()]
    return found
