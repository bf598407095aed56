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
from fdfans_torch.methods.search.anchoring import FINAL_SMOOTHING
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.lattice import lattice_of
from fdfans_torch.methods.search.model_building import first_model, model_around
from fdfans_torch.methods.search.places import Places
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.polish import steer
from fdfans_torch.methods.search.pool import ONE_SAMPLE, Pool
from fdfans_torch.methods.search.population import Population, TrustRegion
from fdfans_torch.methods.search.ranking import Ranking
from fdfans_torch.methods.search.rounds import rounds_of
from fdfans_torch.methods.search.starts import all_starts, opening_point
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_phases, shares_slots
from fdfans_torch.numerics.batch import Batch, in_runs, indices, put
from fdfans_torch.numerics.kernels import budget_for, without_autograd
from fdfans_torch.support.limits import require_lattice
from fdfans_torch.support.progress import show_step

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


def _population(
    problem: Problem,
    field: Field,
    layout: Layout,
    plan: SearchPlan,
    free: Freedom,
    context: Context,
    pool: Pool,
) -> Population:
    """Of the starts [B·S]."""
    point, region = opening_point(problem, field, layout, plan, context, pool), Region.of(problem)
    index = pool.owners(problem, len(layout) // len(context))
    zeros = torch.zeros_like(point.x[:, 0])
    return (TrustRegion if plan.damping > 0 and free.positions else Population)(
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
    problem: Problem,
    context: Context,
    base: Layout,
    *given: Layout,
    plan: SearchPlan,
    free: Freedom,
    pool: Pool,
) -> Finalists:
    """As `search`, with each instance's finalists side by side."""
    layout = all_starts(problem, base, given, plan, free, context)
    free_beam, *limits = beam_of(problem).relaxations
    field = Field.of(problem, torch.float64 if plan.precise else torch.float32)
    field = field.replace(beam=free_beam)
    starts, model = _population(problem, field, layout, plan, free, context, pool), None
    if plan.passes and plan.hoped_passes:
        model, scheduled = first_model(problem, field, layout, plan, context, pool)
        starts = starts.replace(scheduled=scheduled)

    both_roles = starts.scheme.shares_antennas
    places = lru_cache(1)(partial(Places.of, problem, both_roles=both_roles, pool=pool))
    rounds = rounds_of(Ranking(plan, len(context), len(given)), context, places, limits)
    name = "layout" if free.positions else "roles and beams"
    for number, each in enumerate(rounds, 1):
        show_step(f"{name}: step {number} of {len(rounds)}")
        starts, model = each.anchored(starts, model)
        starts = each.improved(starts, model)

    assert starts.scheduled is not None
    layout = starts.repaired() if free.positions else starts.point.layout(problem.wavelength)
    return Finalists(layout, starts.scheduled)[:: pool.size]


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
        numbers = (1 + 2 * has_phases(problem)) * problem.users * len(x.in_box) * len(z.in_box)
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
    pool: Pool = ONE_SAMPLE,
) -> Finalists:
    """The finalists [F·B], with all instances' first in front.

    The plan's own starts take from the `base` [B] whatever is not `free`. The `given` starts are
    feasible layouts [B]. The problem holds the pool's n samples of each instance, [B·n].
    """
    plan = plan.applicable(free, pool.size)

    def run(instances: Tensor, *others: Any) -> Finalists:
        some = problem if len(instances) == len(base) else problem[pool.rows(instances)]
        return _search(some, *others, plan=plan, free=free, pool=pool)

    size = instances_at_once(problem, plan.starts + len(given), plan, free, pool.size)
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
