"""A layout's schedule, and the local model that is anchored at it."""

import math

from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, access_of, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.starts import owners
from fdfans_torch.methods.search.steered_model import SteeredModel
from fdfans_torch.methods.search.summed_model import SummedModel
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import power_budget, unit_link
from fdfans_torch.model.problem import (
    Problem,
    has_peaks,
    interference_of,
    is_coupled,
    peak_gains,
)
from fdfans_torch.model.schemes import Scheme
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
    scheduled = access_of(problem).schedule(link[index], Effort.ROUGH)
    return found.replace(link=link, scheduled=put(found.scheduled, index, scheduled)), factor, kept


def _hoped_for(problem: Problem, layout: Layout, scheme: Scheme, smoothing: float) -> Candidate:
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
) -> LocalModel:
    """The model at a candidate, with any `Utility.damping`."""
    found = found.replace(link=found.link.rounded(smoothing))
    found, boost, needed = _at_low_snr(problem, found, smoothing)
    link, unit = found.link, unit_link(problem)
    unit = unit if boost is None else unit.boosted(boost)
    level = found.scheduled.schedule.relative_power.amax(-1)
    level = level.where(level > 0, link.papr)
    snr = link.snr_at(level)
    utility = Utility.around(link, snr, found.scheduled, smoothing).replace(damping=damping)
    watts, strength = (level * power_budget(problem))[:, None], field.amplitude.square()
    return (SteeredModel if field.phases else SummedModel)(
        utility=utility if needed is None else utility.soft_minimum(needed, snr, smoothing),
        field=field,
        received=watts
        * BEAMS[problem.beam].summed_share(strength, found.layout.tx.to(level.dtype)),
        unit_snr=unit.snr * strength / watts,
        unit_inr=unit.inr,
        harvester=problem.harvester.rounded(smoothing),
        interference=interference_of(problem),
    )


def first_model(
    problem: Problem, field: Field, starts: Layout, plan: SearchPlan, context: Context
) -> tuple[LocalModel, Scheduled]:
    """The model of the first pass for the starts [B·S], with the schedule that it is anchored at.

    All starts but the first favour some users at random, so that they seek other peaks.
    """
    count, smoothing = len(starts) // len(problem), plan.first_smoothing
    # The coupling to hope for is that of a parted start, if there is one.
    parted = int(plan.shifted_start) if plan.parted_starts else 0
    typical, index = starts[min(parted, count - 1) :: count], owners(problem, count)
    found = _hoped_for(problem, typical, context.scheme_definition, smoothing)
    model = model_around(problem, field, found, smoothing)[index]
    if plan.favour:
        factors = (1 / context.uniform(count, problem.users, draw=4) - 1) ** plan.favour
        factors[:, 0] = 1
        weights = model.utility.weights * factors.flatten(0, 1)
        weights = weights / weights.sum(-1, keepdim=True).clamp(min=TINY)
        model = model.replace(utility=model.utility.replace(weights=weights))
    return model, found.scheduled[index]


def sensitivity(problem: Problem, found: Candidate) -> Tensor:
    """About the share [B] by which the value varies with the antennas' places.

    A user's gain varies by as much as itself where there are fringes or coupling, and with the
    distance by a box's side over that distance. The users vary independently.
    """
    utility = Utility.around(found.link, found.link.snr, found.scheduled, FINAL_SMOOTHING)
    nearness = problem.array.box_side / problem.source_positions[:, :, 0].norm(dim=-1)
    variance = nearness.square() + (has_peaks(problem) or is_coupled(problem))
    return ((utility.weights.square() * variance).nansum(-1).sqrt() / utility.span).clamp(max=1)
