"""The one search: starts → exchange → polish.

All starts of all instances are one batch, with each instance's starts side by side. Before every
pass of the exchange and every stage of the polish, time and power follow each start roughly, the
worse starts are dropped (successive halving), and a local model is anchored at the others. That
model is smoothed less and less from one to the next (continuation). A `SearchPlan` says how many
starts, passes and stages there are. Without moving antennas, the same steps choose roles and beams.
Beams have free weights throughout, and only the finalists' meet the hardware's limits, one by one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.aligned import aligned_patterns
from fdfans_torch.methods.search.anchor import FINAL_SMOOTHING, first_model, model_around
from fdfans_torch.methods.search.exchange import Places, exchange_step
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.jumps import DRAWS, jumps
from fdfans_torch.methods.search.lattice import lattice_of
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.phase_steps import formed_beams
from fdfans_torch.methods.search.plan import Freedom, SearchPlan, between
from fdfans_torch.methods.search.polish import overrating, polish, steer
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.methods.search.population import Population
from fdfans_torch.methods.search.ranking import Ranking
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.methods.search.starts import all_starts, opening_point, owners
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_phases, shares_slots
from fdfans_torch.numerics.batch import Batch, in_runs, indices, put
from fdfans_torch.numerics.kernels import budget_for, without_autograd
from fdfans_torch.physics.beams.beam import Beam
from fdfans_torch.support.limits import require_lattice
from fdfans_torch.support.progress import show_step

# Numbers of all starts, and of the channels on the lattice, that are held at once.
_START_NUMBERS = {"cpu": 2**21, "other": 2**27}
_LATTICE_NUMBERS = {"cpu": 2**25, "other": 2**29}
# A finalist's beams climb a model that is hardly smoothed, and nearly to its top.
_FINAL_STEPS, _FINAL_TOLERANCE = 40, 1e-8
_JUMP_ROUNDS, _MOST_COPIES = 3, 20  # in a stage, and of one start
_FORMED_STEPS, _FIRM = 20, 0.003  # of the polish with formed beams, and its last softness
_RENUMBERING = 2  # steps of the exchange, after which the antennas trade places
_PATTERNS = 8  # of phases, that are tried for each aligned start
_NEXT_GAIN = 3e-4  # of a round, below which the next gains far less again


@dataclass(frozen=True, eq=False)
class Finalists(Batch):
    """Feasible layouts, each with the last rough schedule on its way."""

    layout: Layout
    scheduled: Scheduled


def exchange(
    model: LocalModel, point: Point, places: Places, plan: SearchPlan, steps: int
) -> Point:
    """One pass of the exchange. Any beams follow each step."""
    for number in range(steps):
        if number and number % _RENUMBERING == 0:
            point = model.travel.renumbered(point, places.region)
        point = exchange_step(model, point, places, plan)
        point = steer(model, point, plan.beam_steps, plan.tolerance)
    return point


def _aligned(
    model: LocalModel, point: Point, places: Places, plan: SearchPlan, context: Context
) -> Point:
    """Each instance's first starts take the best patterns of phases, and their antennas follow."""
    count, taken = len(point) // len(context), min(plan.aligned_starts, plan.starts)
    chance = context.uniform(_PATTERNS * taken, point.channel.shape[1], draw=6)
    aim = aligned_patterns(model[::count], point[::count], places.channels, chance)
    index = indices(torch.arange(len(point), device=aim.device) % count < taken)
    model, some, aim = model[index], point[index], aim[:, :taken].flatten(0, 1)[:, None]
    some = some.replace(beams=aim @ some.channel.conj() * some.tx[:, None])
    for _ in range(plan.exchange_steps):
        some = exchange_step(model, some, places, plan, aim)
    return put(point, index, steer(model, some, plan.beam_steps, plan.tolerance))


def _stage(
    starts: Population, model: LocalModel, plan: SearchPlan, context: Context, number: int
) -> Population:
    """One stage of the polish: the roles, new beams, any jumps, and then the ascent."""
    point, steps, free = starts.point, plan.polish_steps, starts.free
    if free.roles and plan.role_steps:
        point = regroup(model, point, starts.problem.array.groups, plan.role_steps)
    beams = between(min(plan.first_beams, plan.beams), plan.beams, number, plan.stages)
    point = model.renewed(point, round(beams))
    if not (free.positions and steps):
        return starts.replace(point=steer(model, point, steps or plan.beam_steps, plan.tolerance))
    softness = between(plan.first_softness, plan.last_softness, number, plan.stages)
    count = len(point) // len(context)
    if (copies := min(plan.jump_copies // count, _MOST_COPIES)) > 1 and number > 0:
        chance = context.uniform(count * copies, _JUMP_ROUNDS, *DRAWS, draw=6 + number)
        point = jumps(model, point, starts.region, plan, chance.flatten(0, 1).transpose(0, 1))
    point = polish(
        model,
        model.travel.renumbered(point, starts.region),
        starts.region,
        softness,
        steps,
        plan.tolerance,
    )
    if number + 1 == plan.stages:  # nothing more is ranked by the point as it is
        return starts.replace(point=point)
    point = point if free.beams else point.replace(channel=starts.field.at(point.x, point.z))
    return starts.replace(point=point, overrating=overrating(model, point, starts.region, softness))


def _formed_by(beam: Beam, starts: Population, plan: SearchPlan) -> Population:
    """The finalists get beams that stricter hardware can form, and climb on among those.

    Each sample has its own rounding, which says nothing of where the antennas should stand.
    """
    field, smoothing = starts.field.replace(beam=beam), plan.last_smoothing
    point = starts.point.replace(channel=field.at(starts.point.x, starts.point.z))
    for number in range(plan.formed_stages):
        starts, found = starts.replace(point=point).scored(smoothing)
        model = model_around(starts.problem, field, found, smoothing, samples=starts.pool.size)
        point = point if number else formed_beams(model, point)
        point = steer(model, point, max(plan.polish_steps, 1), plan.tolerance)
        if starts.free.positions and plan.polish_steps and starts.pool.size == 1:
            softness = between(plan.last_softness, _FIRM, number, plan.formed_stages)
            steps = max(plan.polish_steps, _FORMED_STEPS)
            point = polish(model, point, starts.region, softness, steps, plan.tolerance)
    return starts.replace(point=point)


def _population(
    problem: Problem,
    field: Field,
    layout: Layout,
    plan: SearchPlan,
    free: Freedom,
    context: Context,
) -> Population:
    """Of the starts [B·S]."""
    pool, region = Pool(len(problem) // len(context)), Region.of(problem)
    point = opening_point(problem, field, layout, plan, context)
    index, zeros = (
        owners(problem, len(layout) // len(context), pool.size),
        torch.zeros_like(point.x[:, 0]),
    )
    return Population(
        problem=problem[index],
        field=field[index],
        point=point,
        feasible=point,
        overrating=zeros,
        damping=zeros + plan.damping / problem.users,
        # What a firm last stage leaves to repair is small, and so is the push that it needs.
        region=replace(region, overshoot=min(region.overshoot, 2 * plan.last_softness)),
        scheme=context.scheme_definition,
        free=free,
        pool=pool,
    )


def _search(
    problem: Problem, context: Context, *layouts: Layout, plan: SearchPlan, free: Freedom
) -> Finalists:
    """From the base layout and the given starts, [B] each."""
    layout = all_starts(problem, layouts[0], layouts[1:], plan, free, context)
    field = Field.of(problem, torch.float64 if plan.precise else torch.float32)
    field = field.replace(beam=field.beam.relaxations[0])
    starts = _population(problem, field, layout, plan, free, context)
    ranking = Ranking(plan, len(context), len(layouts) - 1, plan.damping > 0 and free.positions)
    rounds, hoped = plan.passes + plan.stages, min(plan.hoped_passes, plan.passes)
    name = "layout" if free.positions else "roles and beams"
    places = lru_cache(1)(
        partial(
            Places.of, problem, both_roles=starts.scheme.shares_antennas, samples=starts.pool.size
        )
    )

    for number in range(plan.passes):
        show_step(f"{name}: step {number + 1} of {rounds}")
        if number >= hoped:
            starts, model = ranking.by_schedule(starts, number)
        elif number == 0:
            model, scheduled = first_model(problem, field, layout, plan, context)
            starts = starts.replace(scheduled=scheduled)
        else:
            starts, model = ranking.by_model(starts, model, number)
        lattice, point = places(plan.first_step if number < hoped else plan.last_step), starts.point
        if number == 0 and free.beams and plan.aligned_starts and plan.own_starts:
            point = _aligned(model, point, lattice, plan, context)
        steps = plan.exchange_steps + plan.opening_steps * (number == 0)
        point = exchange(model, point, lattice, plan, steps)
        point = point.replace(channel=starts.field.at(point.x, point.z)) if plan.precise else point
        starts = starts.replace(
            point=point, feasible=starts.feasible if ranking.is_guarded else point
        )

    for stage, number in enumerate(range(plan.passes, rounds)):
        show_step(f"{name}: step {number + 1} of {rounds}")
        if plan.kept_model and plan.stages == 1 and plan.passes > hoped:
            starts, model = ranking.by_model(starts, model, number)
        else:
            starts, model = ranking.by_schedule(starts, number)
        if stage and plan.passes:
            point = exchange(model, starts.point, lattice, plan, plan.refill_steps)
            starts = starts.replace(point=point)
        starts = _stage(starts, model, plan, context, stage)

    starts = starts.guarded(plan.last_smoothing)[0] if ranking.is_guarded else starts
    for beam in beam_of(problem).relaxations[1:]:
        starts = _formed_by(beam, starts, plan)
    assert starts.scheduled is not None
    layout = starts.repaired() if free.positions else starts.point.layout(problem.wavelength)
    return Finalists(layout, starts.scheduled)[:: starts.pool.size]


def instances_at_once(
    problem: Problem, starts: int, plan: SearchPlan, free: Freedom, samples: int = 1
) -> int:
    """How many instances are searched together."""
    numbers = starts * problem.array.size * (problem.users + 4 * plan.beams * free.beams)
    trials = plan.offers * problem.array.size if plan.exact_moves and plan.passes else 8
    numbers += starts * trials * problem.users**2 * shares_slots(problem)
    size = budget_for(problem.device, _START_NUMBERS) // (numbers * samples)
    if plan.passes:
        step = min(plan.first_step, plan.last_step)
        x, z, _ = lattice_of(problem.array, problem.wavelength, step, problem.device)
        numbers = (1 + 2 * has_phases(problem)) * problem.users * len(x.reach) * len(z.reach)
        require_lattice(numbers := numbers * samples)
        size = min(size, budget_for(problem.device, _LATTICE_NUMBERS) // numbers)
    return max(1, size)


@without_autograd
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
    feasible layouts [B]. The problem holds n samples of each instance side by side, [B·n].
    """
    plan = plan if free.positions else plan.replace(passes=0)
    if (samples := len(problem) // len(context)) > 1:  # these two follow one channel's phases
        plan = plan.replace(aligned_starts=0, jump_copies=0)

    def run(instances: Tensor, *others: Any) -> Finalists:
        some = problem if len(instances) == len(base) else problem[Pool(samples).rows(instances)]
        return _search(some, *others, plan=plan, free=free)

    size = instances_at_once(problem, plan.starts + len(given), plan, free, samples)
    found = in_runs(
        run, size, torch.arange(len(base), device=problem.device), context, base, *given
    )
    return found[torch.arange(len(found), device=problem.device).view(len(base), -1).T.flatten()]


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
