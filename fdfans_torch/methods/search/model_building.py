"""The local model, put together at a layout's schedule or at the gains that it may hope for."""

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.search.anchoring import anchoring_of
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.pool import ONE_SAMPLE, Pool
from fdfans_torch.methods.search.starts import Stream
from fdfans_torch.methods.search.steered_model import SteeredModel
from fdfans_torch.methods.search.summed_model import ComplexSummedModel, SummedModel
from fdfans_torch.methods.search.travel import travel_at
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import power_budget, unit_link
from fdfans_torch.model.problem import Problem, interference_of, peak_gains
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_peaks, is_coupled
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Downlink


def hoped_for(problem: Problem, layout: Layout, scheme: Scheme, smoothing: float) -> Candidate:
    """The rough schedule if every antenna stood on a peak of every user's field.

    A start's own gains say little of where the exchange will take it. Only its roles and its
    coupling count here.
    """
    tx, rx = (role.to(problem.dtype) for role in (layout.tx, layout.rx))
    down, up = (peak_gains(problem) * role.sum(-1, keepdim=True) for role in (tx, rx))
    downlink = Downlink.single(BEAMS[problem.beam].summed_share(down, tx))
    gains = Gains(downlink, up, down)
    return evaluate(problem, layout, scheme, Effort.ROUGH, None, smoothing, gains)


def model_around(
    problem: Problem,
    field: Field,
    found: Candidate,
    smoothing: float,
    damping: Tensor | None = None,
    pool: Pool = ONE_SAMPLE,
) -> LocalModel:
    """The model at the rows [C] of some layouts, with any `Utility.damping`."""
    unit, anchoring = unit_link(problem), anchoring_of(found.link)
    budget, strength = power_budget(problem)[:, None], field.amplitude.square()
    per_watt = unit.snr * strength / budget
    utility, uplink, level, per_watt = anchoring.at(problem, found, per_watt, smoothing)
    share = BEAMS[problem.beam].summed_share(strength, found.layout.tx.to(level.dtype))
    pool = pool.at(found, utility.span)
    summed = ComplexSummedModel if field.phases else SummedModel
    return (SteeredModel if field.beam.is_chosen else summed)(
        utility=utility.replace(damping=damping),
        uplink=uplink,
        travel=travel_at(problem, found, utility.span, pool),
        pool=pool,
        field=field,
        received=level[:, None] * budget * share,
        unit_snr=per_watt / level[:, None],
        unit_inr=unit.inr,
        harvester=problem.harvester.rounded(smoothing),
        interference=interference_of(problem),
    )


def first_model(
    problem: Problem, field: Field, starts: Layout, plan: SearchPlan, context: Context, pool: Pool
) -> tuple[LocalModel, Scheduled]:
    """The model of the first pass for the starts [B·S], with the schedule that it is anchored at.

    All starts but the first favour some users at random, so that they seek other peaks.
    """
    count, smoothing = len(starts) // len(context), plan.first_smoothing
    # The coupling to hope for is that of a parted start, if there is one.
    parted = min(int(plan.shifted_start) if plan.parted_starts else 0, count - 1)
    typical = starts[pool.spread(torch.arange(parted, len(starts), count, device=problem.device))]
    found = hoped_for(problem, typical, context.scheme_definition, smoothing)
    index = pool.owners(problem, count)
    model = model_around(problem, field, found, smoothing, pool=pool)[index]
    model = model.replace(travel=model.travel.from_starts(problem, starts, plan, pool))
    if plan.favour:
        factors = (1 / context.uniform(count, problem.users, draw=Stream.FAVOUR) - 1) ** plan.favour
        factors[:, 0] = 1
        model = model.replace(utility=model.utility.favouring(pool.spread(factors.flatten(0, 1))))
    return model, found.scheduled[index]


def sensitivity(problem: Problem, found: Candidate) -> Tensor:
    """About the share [B] by which the value varies with the antennas' places.

    A user's gain varies by as much as itself where there are fringes or coupling, and with the
    distance by a box's side over that distance. The users vary independently.
    """
    utility = anchoring_of(found.link).exact_utility(found)
    nearness = problem.array.box_side / problem.source_positions[:, :, 0].norm(dim=-1)
    variance = nearness.square() + (has_peaks(problem) or is_coupled(problem))
    return ((utility.weights.square() * variance).nansum(-1).sqrt() / utility.span).clamp(max=1)
