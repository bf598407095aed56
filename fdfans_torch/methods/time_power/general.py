"""Time and power for any goal.

The relaxation gives the bound, and without self-interference the optimum. Otherwise restrictions
from several on-off choices compete. Required rates add a first phase, which finds the highest
share of them that all users can have: a max-min problem, with the required rates as weights.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.time_power.common_rate import common_rate_optimum
from fdfans_torch.methods.time_power.concave import RATE_MARGIN
from fdfans_torch.methods.time_power.optimum import (
    Optimum,
    multipliers_of,
    optimum_of,
    proven_bound,
)
from fdfans_torch.methods.time_power.patterns import on_off_patterns
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import best_copies, indices, put, repeated, where
from fdfans_torch.objectives.goal import RATE_TOLERANCE, Goal, merit_of_share
from fdfans_torch.objectives.max_min import MaxMin

_TOLERANCE = 1e-8
_CLOSED_GAP = 2e-7


def _restricted(link: Link, relaxed: Optimum, index: Tensor, starts: Sequence[Schedule]) -> Optimum:
    """For the instances `index`, the best of the relaxation's own schedule and its restrictions.

    They begin at the on-off patterns near it, and at the levels of any further `starts`.
    """
    if link.half_duplex or len(index) == 0:
        return relaxed
    link, own = link[index], relaxed[index]
    levels = own.schedule.relative_power[:, 1:] / link.papr[:, None]
    others = (start.relative_power[None, index, 1:] / link.papr[:, None] for start in starts)
    levels = torch.cat((on_off_patterns(levels, link.snr, held=True), *others))
    copies = repeated(link, len(levels), index.device)
    found = optimum_of(copies, copies.goal.required, _TOLERANCE, levels.flatten(0, 1))
    best = found[best_copies(found.merit.view(len(levels), -1))]
    return put(relaxed, index, where(best.merit > own.merit, best, own))


def _is_open(link: Link, merit: Tensor, bound: Tensor) -> Tensor:
    """[B]: where self-interference leaves a gap to the bound."""
    return (link.inr > 0) & (merit < bound * (1 - _CLOSED_GAP))


def _relaxation(link: Link, tolerance: float) -> tuple[Optimum, Tensor]:
    """Without required rates: the optimum and its bound [B], by the faster method if that works."""

    def by_interior_point(link: Link) -> tuple[Optimum, Tensor]:
        found = optimum_of(link, None, tolerance)
        return found, proven_bound(link, found)

    if link.half_duplex or not link.goal.objective.is_common_rate or (link.inr > 0).all():
        return by_interior_point(link)
    best = common_rate_optimum(link)
    bound = proven_bound(link, best)
    solved = (link.inr == 0) & ((best.merit - bound).abs() < tolerance * bound)
    if len(index := indices(~solved)):
        found, proven = by_interior_point(link[index])
        best, bound = put(best, index, found), bound.index_copy(0, index, proven)
    return best, bound


def _without_required(link: Link, tolerance: float, search: bool) -> Scheduled:
    best, bound = _relaxation(link, tolerance)
    if search:
        index = indices(_is_open(link, best.merit, bound))
        best = _restricted(link, best, index, [])
    return Scheduled(best.schedule, bound, multipliers_of(link, best))


def _with_required(link: Link, required: Tensor, tolerance: float, search: bool) -> Scheduled:
    asks = (required > 0).any(-1)
    sharing = link.replace(goal=Goal(MaxMin(), link.goal.terms.replace(weights=required)))
    shared, most = _relaxation(sharing, tolerance / 10)
    most = most.where(asks, math.inf)
    if search:
        short = _is_open(link, shared.merit, most) & (shared.merit < 1 + 4 * RATE_MARGIN) & asks
        shared = _restricted(sharing, shared, indices(short), [])
    first = Scheduled(shared.schedule, merit_of_share(most), multipliers_of(sharing, shared))
    index = indices(most >= 1 - RATE_TOLERANCE)
    if len(index) == 0:
        return first

    link, shared = link[index], shared[index]
    # Rates at the very edge of what is possible are eased, so that the program has an interior.
    eased = required[index] * (most[index] * (1 - 4 * RATE_MARGIN)).clamp(max=1)[:, None]
    best = optimum_of(link, eased, tolerance)
    bound, fallback = proven_bound(link, best), link.merit(shared.schedule)
    if search:
        unsettled = indices(_is_open(link, best.merit, bound) & (fallback >= 0))
        best = _restricted(link, best, unsettled, [shared.schedule])
    second = Scheduled(best.schedule, bound, multipliers_of(link, best))
    # A relaxation's own schedule may just miss a rate, but only its multipliers fit its bound.
    kept = best.merit >= fallback if search else bound > 0
    return put(first, index, where(kept, second, first[index].replace(bound=bound)))


def _solve(link: Link, tolerance: float, *, search: bool) -> Scheduled:
    """Users without any gain are left out, and the others served as well as they can be."""
    reached = link.snr > 0
    inner = link.replace(goal=link.goal.for_users(reached))
    if inner.goal.required is None:
        found = _without_required(inner, tolerance, search)
    else:
        found = _with_required(inner, inner.goal.required, tolerance, search)
    return found.replace(bound=torch.fmin(found.bound, link.goal.ceiling(reached)))


def best_schedule(link: Link, start: Scheduled | None, *, nearby: bool) -> Scheduled:
    """The best schedule found, or if `nearby`, that with the on-off pattern of the start.

    That one needs no relaxation, so its bound is loose. Required rates always need the first phase.
    """
    if not (nearby and start and link.goal.required is None):
        return _solve(link, _TOLERANCE, search=True)
    link = link.replace(goal=link.goal.for_users(link.snr > 0))
    levels = start.schedule.relative_power[:, 1:]
    levels = levels / start.schedule.relative_power.amax(1, keepdim=True).maximum(
        link.papr[:, None]
    )
    found = optimum_of(link, None, _TOLERANCE, levels.where(link.inr[:, None] > 0, 0.5))
    return Scheduled(found.schedule, proven_bound(link, found), multipliers_of(link, found))


def relaxed_schedule(link: Link, gap: float, start: Scheduled | None) -> Scheduled:
    """The relaxation's own schedule, and the bound to a relative gap."""
    return _solve(link, max(gap, _TOLERANCE), search=False)
