"""Time and power for any goal.

The relaxation gives the bound, and without self-interference the optimum. Otherwise restrictions
from several on-off choices compete. Required rates add a first phase, which finds the highest
share of them that all users can have: a max-min problem, with the required rates as weights.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.time_power.common_rate import common_rate_optimum
from fdfans_torch.methods.time_power.concave import RATE_MARGIN
from fdfans_torch.methods.time_power.optimum import Optimum, Start, optimum_of, proven_bound
from fdfans_torch.methods.time_power.patterns import at_patterns, on_off_patterns
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import best_copies, indices, put, repeated, select, where
from fdfans_torch.objectives.goal import RATE_TOLERANCE, Goal, merit_of_share
from fdfans_torch.objectives.max_min import MaxMin

_TOLERANCE = 1e-8
_CLOSED_GAP = 2e-7


def _restricted(link: Link, relaxed: Optimum, bound: Tensor, *others: Schedule) -> Optimum:
    """The best of the relaxation's own schedule and, short of the `bound` [B], its restrictions.

    They begin at the on-off patterns near it, and at any `others`.
    """
    index = indices((link.inr > 0) & (relaxed.merit < bound * (1 - _CLOSED_GAP)))
    if link.half_duplex or len(index) == 0:
        return relaxed
    link, own = link[index], relaxed[index]
    patterns = on_off_patterns(own.schedule.levels(link.papr)[:, 1:], link.snr, wide=True)
    starts = [at_patterns(own.schedule, patterns, link.papr), *(each[index] for each in others)]
    count = len(patterns) + len(others)
    copies, dual = repeated(link, count, index.device), own.dual.repeat(count, 1)
    found = optimum_of(copies, _TOLERANCE, (Schedule.cat(starts), dual), restricted=True)
    best = found[best_copies(found.merit.view(count, -1))]
    return put(relaxed, index, where(best.merit > own.merit, best, own))


def _relaxation(link: Link, tolerance: float, start: Start | None) -> tuple[Optimum, Tensor]:
    """Without required rates: the optimum and its bound [B], by the faster method if that works."""
    if link.half_duplex or not link.goal.objective.is_common_rate or (link.inr > 0).all():
        best = optimum_of(link, tolerance, start)
        return best, proven_bound(link, best)
    best = common_rate_optimum(link)
    bound = proven_bound(link, best)
    solved = (link.inr == 0) & ((best.merit - bound).abs() < tolerance * bound)
    if len(index := indices(~solved)):
        found = optimum_of(link[index], tolerance, start and select(start, index))
        best, bound[index] = put(best, index, found), proven_bound(link[index], found)
    return best, bound


def _with_required(
    link: Link, required: Tensor, tolerance: float, start: Start | None, search: bool
) -> Scheduled:
    sharing = link.replace(goal=Goal(MaxMin(), link.goal.terms.replace(weights=required)))
    shared, most = _relaxation(sharing, tolerance / 10, None)
    if search:
        shared = _restricted(sharing, shared, most * (shared.merit < 1 + 4 * RATE_MARGIN))
    most = most.where((required > 0).any(-1), math.inf)
    first = shared.scheduled(sharing, merit_of_share(most))
    if len(index := indices(most >= 1 - RATE_TOLERANCE)) == 0:
        return first

    link, shared, start = link[index], shared[index], start and select(start, index)
    # Rates at the very edge of what is possible are eased, so that the program has an interior.
    eased = required[index] * (most[index] * (1 - 4 * RATE_MARGIN)).clamp(max=1)[:, None]
    best = optimum_of(link.replace(goal=link.goal.replace(required=eased)), tolerance, start)
    best, fallback = best.replace(merit=link.merit(best.schedule)), link.merit(shared.schedule)
    bound = proven_bound(link, best)
    if search:
        best = _restricted(link, best, bound.where(fallback >= 0, -math.inf), shared.schedule)
    second, own = best.scheduled(link, bound), first[index].replace(bound=bound)
    # A relaxation's own schedule may just miss a rate, but only its multipliers fit its bound.
    return put(first, index, where(best.merit >= fallback if search else bound > 0, second, own))


def solve(link: Link, gap: float, start: Scheduled | None, effort: Effort) -> Scheduled:
    """Users without any gain are left out, and the others served as well as they can be.

    A nearby schedule keeps the start's on-off pattern, and needs no relaxation, so its bound is
    loose. Required rates always need the first phase.
    """
    tolerance, search = max(gap, _TOLERANCE), effort is not Effort.ROUGH
    ceiling = link.goal.ceiling(reached := link.snr > 0)
    link = link.replace(goal=link.goal.for_users(reached))
    warm = None if start is None else (start.schedule, start.multipliers.prices)
    if link.goal.required is not None:
        found = _with_required(link, link.goal.required, tolerance, warm, search)
    elif warm and effort is Effort.NEARBY:
        best = optimum_of(link, tolerance, warm, restricted=True)
        found = best.scheduled(link, proven_bound(link, best))
    else:
        best, bound = _relaxation(link, tolerance, warm)
        found = (_restricted(link, best, bound) if search else best).scheduled(link, bound)
    return found.replace(bound=torch.fmin(found.bound, ceiling))
