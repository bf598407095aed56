"""A layout's schedule, and the local model that is anchored at it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, access_of, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.methods.search.slot_utility import SlotUtility
from fdfans_torch.methods.search.starts import Stream, owners, reaches
from fdfans_torch.methods.search.steered_model import SteeredModel
from fdfans_torch.methods.search.summed_model import ComplexSummedModel, SummedModel
from fdfans_torch.methods.search.travel import travel_at
from fdfans_torch.methods.search.uplink import ConsumingUplink, DrawingUplink, SharedUplink, Uplink
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.methods.time_budget import schedule_in_time_budget
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import power_budget, unit_link
from fdfans_torch.model.problem import Problem, interference_of, peak_gains
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_peaks, is_coupled
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.rate import NATS_PER_BIT

FINAL_SMOOTHING = 3e-3  # at which the model is as good as exact
_LOW_SUM = 0.5  # nats
_HIGHEST_BOOST = 1e12


def _needed_rates(found: Candidate) -> Tensor:
    """[B, K] what each rate must be, or NaN if all are met and the objective earns from more."""
    program, required = found.link.goal.program(), found.link.goal.required
    common = (found.rates / program.level).where(found.rates * program.level > 0, math.inf)
    needed = program.level * common.amin(-1, keepdim=True).nan_to_num(posinf=0.0)
    needed = needed if required is None else needed.maximum(required)
    earns = (program.linear + program.logarithmic).amax(-1, keepdim=True) > 0
    earns &= found.merit[:, None] >= 0
    return needed.where(found.rates > 0, 0.0).masked_fill(earns, math.nan)


def _at_low_snr(
    problem: Problem, found: Candidate, smoothing: float
) -> tuple[Candidate, Tensor | None, Tensor | None]:
    """Where rates are held up and are low, no schedule makes up for a weak gain, and ascents jam.

    If nothing else counts, the model is a soft minimum. Otherwise it is anchored at an SNR that
    lifts the sum rate in nats to the smoothing, which rounds the corners. Returns the candidate at
    that SNR, the SNR's factor [B], and the needed rates [B, K] of any soft minimum, or else 0.
    """
    if not found.link.goal.holds_rates:
        return found, None, None
    needed = _needed_rates(found)
    least = (needed.sum(-1) * NATS_PER_BIT < _LOW_SUM) & (smoothing > FINAL_SMOOTHING)
    kept = needed.where(least[:, None], 0.0) if least.any() else None
    factor = (min(smoothing, 1.0) / (found.rates.sum(-1) * NATS_PER_BIT)).nan_to_num(1.0, 1.0)
    if len(index := indices(boosted := (factor > 2) & ~least)) == 0:
        return found, None, kept
    factor = factor.where(boosted, 1.0).clamp(max=_HIGHEST_BOOST)
    link = found.link.boosted(factor)
    scheduled = schedule_in_time_budget(access_of(problem), link[index], Effort.ROUGH)
    return found.replace(link=link, scheduled=put(found.scheduled, index, scheduled)), factor, kept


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


def _level(found: Candidate) -> Tensor:
    """The relative power [B] of the slots that radiate."""
    level = found.scheduled.schedule.relative_power.amax(-1)
    return level.where(level > 0, found.link.papr)


class _Anchor(NamedTuple):
    utility: Utility | SlotUtility
    uplink: Uplink
    level: Tensor  # [B]
    factor: Tensor | None  # [B, K or 1] on the g that the users have at that level


def _in_turn(problem: Problem, found: Candidate, per_watt: Tensor, smoothing: float) -> _Anchor:
    """`per_watt` [B, K] is g for each watt that is harvested, at an uplink gain of 1."""
    # What a user is left with can be less than the rounding changes, so it is taken before that.
    solved_on, found = found.link, found.replace(link=found.link.rounded(smoothing))
    found, boost, needed = _at_low_snr(problem, found, smoothing)
    snr, schedule = found.link.snr_at(level := _level(found)), found.scheduled.schedule
    drawn, uplink = solved_on.drawn_share(schedule), Uplink()
    utility = Utility.around(found.link, snr, found.scheduled, smoothing, drawn)
    if drawn is not None:
        uplink = DrawingUplink(
            drawn, (AssignedLink.of(solved_on).harvest.scale / per_watt).nan_to_num()
        )
    if drawn is not None and needed is not None:  # as the rate that the drawn energy would give
        needed = needed + (needed > 0) * drawn * snr * schedule.spent[:, None] / NATS_PER_BIT
    utility = utility if needed is None else utility.soft_minimum(needed, snr, smoothing)
    return _Anchor(utility, uplink, level, None if boost is None else boost[:, None])


def _in_slots(problem: Problem, found: Candidate, per_watt: Tensor, smoothing: float) -> _Anchor:
    link = AssignedLink.of(found.link.rounded(smoothing))
    schedule, level = found.scheduled.schedule, _level(found)
    (slots, harvested, spent, _), uplink = link.sending_under(schedule), Uplink()
    if link.limit > 1:
        unit = link.sinr_gap[:, None] * slots.sinr_per_snr(0 * link.inr)
        uplink = SharedUplink(*schedule.assignment, unit, slots.power, link.receiver)
    if link.consumes:
        unit = (per_watt / slots.energy).where(spent > 0, 0.0)
        left = (spent * unit).where(spent > 0, 1.0)
        uplink = ConsumingUplink(uplink, (harvested - spent) * unit, left.clamp(min=TINY))
    # The slots' powers may differ, while the model has one level.
    factor = harvested / slots.energy * link.harvest.scale / link.snr_at(level)
    utility = SlotUtility.around(link, found.scheduled, smoothing)
    return _Anchor(utility, uplink, level, factor.nan_to_num(1.0, 1.0))


def model_around(
    problem: Problem,
    field: Field,
    found: Candidate,
    smoothing: float,
    damping: Tensor | None = None,
    samples: int = 1,
) -> LocalModel:
    """The model at a candidate with so many rows, with any `Utility.damping`."""
    unit, anchored = unit_link(problem), _in_turn if found.link.is_in_turn else _in_slots
    budget, strength = power_budget(problem)[:, None], field.amplitude.square()
    per_watt = unit.snr * strength / budget
    utility, uplink, level, factor = anchored(problem, found, per_watt, smoothing)
    share = BEAMS[problem.beam].summed_share(strength, found.layout.tx.to(level.dtype))
    pool = Pool.of(samples).at(found, utility.span)
    summed = ComplexSummedModel if field.phases else SummedModel
    return (SteeredModel if field.beam.is_chosen else summed)(
        utility=utility.replace(damping=damping),
        uplink=uplink,
        travel=travel_at(problem, found, utility.span, pool),
        pool=pool,
        field=field,
        received=level[:, None] * budget * share,
        unit_snr=(per_watt if factor is None else per_watt * factor) / level[:, None],
        unit_inr=unit.inr,
        harvester=problem.harvester.rounded(smoothing),
        interference=interference_of(problem),
    )


def first_model(
    problem: Problem, field: Field, starts: Layout, plan: SearchPlan, context: Context
) -> tuple[LocalModel, Scheduled]:
    """The model of the first pass for the starts [B·S], with the schedule that it is anchored at.

    All starts but the first favour some users at random, so that they seek other peaks. The problem
    has the samples [B·n], and the results have their rows.
    """
    count, smoothing = len(starts) // len(context), plan.first_smoothing
    pool = Pool.of(len(problem) // len(context))
    # The coupling to hope for is that of a parted start, if there is one.
    parted = min(int(plan.shifted_start) if plan.parted_starts else 0, count - 1)
    typical = starts[pool.spread(torch.arange(parted, len(starts), count, device=problem.device))]
    found = hoped_for(problem, typical, context.scheme_definition, smoothing)
    index = owners(problem, count, pool.size)
    model = model_around(problem, field, found, smoothing, samples=pool.size)[index]
    if problem.travel_per_block:
        limits = (starts.positions - problem.rest_positions).abs().amax((1, 2)).view(-1, count)
        limits[:, : plan.starts] = reaches(problem, plan)
        limits = pool.spread(limits.flatten()) / problem.wavelength
        model = model.replace(travel=model.travel.limited_to(limits))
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
    link, scheduled = found.link, found.scheduled
    utility: Utility | SlotUtility
    if link.is_in_turn:
        drawn = link.drawn_share(scheduled.schedule)
        utility = Utility.around(link, link.snr, scheduled, FINAL_SMOOTHING, drawn)
    else:
        utility = SlotUtility.around(AssignedLink.of(link), scheduled, FINAL_SMOOTHING)
    nearness = problem.array.box_side / problem.source_positions[:, :, 0].norm(dim=-1)
    variance = nearness.square() + (has_peaks(problem) or is_coupled(problem))
    return ((utility.weights.square() * variance).nansum(-1).sqrt() / utility.span).clamp(max=1)
