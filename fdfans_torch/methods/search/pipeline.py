"""The one search: starts → exchange → polish.

All starts of all instances are one batch, with each instance's starts side by side. Before every
pass of the exchange and every stage of the polish, time and power follow each start roughly, the
worse starts are dropped (successive halving), and a local model is anchored at the others. That
model is smoothed less and less from one to the next (continuation). A `SearchPlan` says how many
starts, passes and stages there are. Without moving antennas, the same steps choose roles and beams.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.anchor import (
    FINAL_SMOOTHING,
    first_model,
    model_around,
    rough_candidate,
)
from fdfans_torch.methods.search.exchange import Places, exchange_step
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.lattice import lattice_of
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.polish import polish, steer
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.methods.search.starts import all_starts, leaders, opening_point, owners
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, indices, put
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.support.limits import require_lattice

# Numbers of all starts, and of the channels on the lattice, that are held at once.
_START_NUMBERS = {"cpu": 2**21, "other": 2**27}
_LATTICE_NUMBERS = {"cpu": 2**23, "other": 2**29}
# A finalist's beams climb a model that is hardly smoothed, and nearly to its top.
_FINAL_STEPS, _FINAL_TOLERANCE = 40, 1e-8
_SINGLE_TOLERANCE = 1e-5  # from which a channel in single precision is exact enough
_MORE_DAMPING, _LESS_DAMPING = 4.0, 0.5  # after a loss, and after a gain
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
    model: LocalModel, point: Point, places: Places, plan: SearchPlan, steps: int
) -> Point:
    """One pass of the exchange. Any beams follow each step."""
    for _ in range(steps):
        point = exchange_step(model, point, places, plan)
        point = steer(model, point, plan.beam_steps, plan.tolerance)
    return point


def _stage(
    problem: Problem, model: LocalModel, point: Point, plan: SearchPlan, free: Freedom, number: int
) -> tuple[Point, Tensor | float]:
    """One stage of the polish: the roles, new beams, and then the ascent, as `polish` gives it."""
    if free.roles and plan.role_steps:
        point = regroup(model, point, problem.array.groups, plan.role_steps)
    beams = round(_between(min(plan.first_beams, plan.beams), plan.beams, number, plan.stages))
    point, steps = model.renewed(point, beams), plan.polish_steps
    if not free.positions:
        return steer(model, point, steps, plan.tolerance), 0.0
    softness = _between(plan.first_softness, plan.last_softness, number, plan.stages)
    return polish(model, point, Region.of(problem), softness, steps, plan.tolerance)


@dataclass(frozen=True, eq=False)
class _Starts(Batch):
    """How far each start [B·S] has come."""

    problem: Problem
    field: Field
    point: Point
    feasible: Point  # the last point that surely kept the spacing
    damping: Tensor
    region: Region
    scheduled: Scheduled | None = None

    def repaired(self) -> Layout:
        """The point as a feasible layout."""
        layout, feasible = (
            at.layout(self.problem.wavelength) for at in (self.point, self.feasible)
        )
        positions = self.region.repaired(layout.positions, feasible.positions)
        return layout.replace(positions=positions)

    def scored(self, scheme: Scheme, smoothing: float, guard: bool) -> tuple[Self, Candidate]:
        """With rough schedules. A `guard` undoes a step that lost, as a trust region would."""
        problem, point = self.problem, self.point
        rough = partial(rough_candidate, scheme=scheme, smoothing=smoothing)
        if not guard:
            found = rough(problem, self.field, point, start=self.scheduled)
            return self.replace(scheduled=found.scheduled), found
        both = self.cat(
            [
                self.replace(point=self.field.point(self.repaired(), problem.wavelength)),
                self.replace(point=self.feasible),
            ]
        )
        both, found = both.scored(scheme, smoothing, guard=False)
        new, old = found.merit.chunk(2)
        chosen = torch.arange(len(new), device=new.device) + len(new) * (lost := ~(new >= old))
        damping = self.damping * torch.where(lost, _MORE_DAMPING, _LESS_DAMPING)
        both = both[chosen]
        return both.replace(feasible=both.point, damping=damping), found[chosen]


def _search(
    problem: Problem, layout: Layout, plan: SearchPlan, free: Freedom, context: Context
) -> Finalists:
    """From starts [B·S]. The last of each instance's are the given ones, and are never dropped."""
    scheme, rounds = context.scheme_definition, plan.passes + plan.stages
    count, hoped = len(layout) // len(problem), min(plan.hoped_passes, plan.passes)
    field = Field.of(
        problem, torch.float64 if plan.tolerance < _SINGLE_TOLERANCE else torch.float32
    )
    index, places, guard = owners(problem, count), None, plan.damping > 0 and free.positions
    point = opening_point(problem, field, layout, plan, context)
    damping = torch.full_like(point.x[:, 0], plan.damping / problem.users)
    debt: Tensor | float = 0.0
    # What the last stage leaves to repair is small, and so is the push that it needs.
    region = Region.of(problem)
    region = replace(region, overshoot=min(region.overshoot, 2 * plan.last_softness))
    starts = _Starts(problem[index], field[index], point, point, damping, region)
    for number in range(rounds):
        smoothing = _between(plan.first_smoothing, plan.last_smoothing, number, rounds)
        kept = min(plan.starts, round(_between(plan.starts or 1, plan.finalists, number, rounds)))
        # The starts are ranked by their own rough schedules, or while they share the first model,
        # by what the last pass made of it.
        if number >= hoped:
            starts, found = starts.scored(scheme, smoothing, guard and number > 0)
            merits = found.merit if guard else found.merit * (-debt * found.merit.sign()).exp()
            best = leaders(merits.view(len(problem), -1), kept, count - plan.starts)
            starts = starts[best]
            model = model_around(starts.problem, starts.field, found[best], smoothing)
            if guard:
                model = model.replace(
                    utility=model.utility.replace(damping=starts.damping[:, None])
                )
        elif number == 0:
            model, scheduled = first_model(problem, field, layout, plan, context)
            starts = starts.replace(scheduled=scheduled)
        else:
            merits = model.value_at(starts.point).view(len(problem), -1)
            best = leaders(merits, kept, count - plan.starts)
            starts, model = starts[best], model[best]
        if number < plan.passes:
            step = plan.first_step if number < hoped else plan.last_step
            if places is None or (number == hoped and plan.first_step != plan.last_step):
                places = Places.of(problem, Field.of(problem, torch.float32), step)
            steps = plan.exchange_steps + plan.opening_steps * (number == 0)
            point = exchange(model, starts.point, places, plan, steps)
            starts = starts.replace(point=point, feasible=starts.feasible if guard else point)
        else:
            point, debt = _stage(problem, model, starts.point, plan, free, number - plan.passes)
            starts = starts.replace(point=point)
    if guard:
        starts, _ = starts.scored(scheme, smoothing, guard)
    assert starts.scheduled is not None
    found = starts.repaired() if free.positions else starts.point.layout(problem.wavelength)
    return Finalists(found, starts.scheduled)


def instances_at_once(problem: Problem, starts: int, plan: SearchPlan, free: Freedom) -> int:
    """How many instances are searched together."""
    numbers = starts * problem.array.size * (problem.users + 4 * plan.beams * free.beams)
    size = budget_for(problem.device, _START_NUMBERS) // numbers
    if plan.passes:
        step = min(plan.first_step, plan.last_step)
        x, z, _ = lattice_of(problem.array, problem.wavelength, step, problem.device)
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
        model = model_around(some, Field.of(some), before, FINAL_SMOOTHING)
        point = model.field.point(before.layout, some.wavelength)
        point = steer(model, point, _FINAL_STEPS, _FINAL_TOLERANCE)
        layout = point.layout(some.wavelength).replace(positions=before.layout.positions)
        after = evaluate(some, layout, scheme, Effort.NEARBY, before.scheduled)
        found = put(found, index, before.or_better(after))
        index = index[after.merit - before.merit > _NEXT_GAIN * before.merit.abs()]
    return found
