"""Time, power and slots where it matters who sends when: shared slots, causality or consumption."""

import math
from functools import partial

from torch import Tensor

from fdfans_torch.methods.access import Access, Effort, Scheduled
from fdfans_torch.methods.slots.assignment import (
    MANY_USERS,
    Breadth,
    Solved,
    from_start,
    searched,
    solved,
)
from fdfans_torch.methods.slots.groupings import all_places, greedy_places
from fdfans_torch.methods.slots.live_users import for_live_users
from fdfans_torch.methods.slots.relaxation import dual_bound, in_turn
from fdfans_torch.methods.slots.standby import only_standby, standby_bound, with_standby
from fdfans_torch.methods.time_power.one_level import NEARBY_GAP
from fdfans_torch.methods.time_power.stationary import LAST_GAP, without_slivers
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink, assigned_link
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import slot_limit
from fdfans_torch.numerics.batch import in_runs, indices, put, rejoined, where
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.physics.receivers import RECEIVERS

_FEW_USERS = 5
_ROUGH = Breadth(greedy_places, openings=1, estimated_steps=1, solved_steps=0, gap=2e-3)
_ALL_ESTIMATED = Breadth(all_places, openings=16, estimated_steps=0, trials=8, doubt=0.15)
_BEST_ESTIMATED = _ALL_ESTIMATED._replace(openings=8, trials=4, doubt=0.02)
_WIDE = Breadth(greedy_places, openings=8, trials=8, doubt=0.15)
_NARROW = Breadth(greedy_places, openings=2, trials=4, doubt=0.02)
_PAIRS_AT_ONCE = {"cpu": 2**15, "other": 2**21}  # of users, in all instances of one search


def _breadth(link: AssignedLink) -> Breadth:
    """For a full effort. A sum of rates is estimated well, if γ does not follow the SINRs."""
    is_sure = link.goal.is_weighted_sum and not link.receiver.weighs_noise
    if (users := link.snr.shape[1]) <= _FEW_USERS:
        return _BEST_ESTIMATED if is_sure and link.harvest.harvester.is_linear else _ALL_ESTIMATED
    if users > MANY_USERS:
        return _NARROW._replace(openings=1)
    return _NARROW if is_sure else _WIDE


def _exact(link: AssignedLink, found: Solved) -> Solved:
    """To the barrier method's last gap."""
    exact = solved(link, found.schedule, NEARBY_GAP, LAST_GAP)
    return where(exact.merit >= found.merit, exact, found)


def _loose_bound(link: AssignedLink, gap: float) -> Tensor:
    relaxed, factor = in_turn(link)
    bound = TDMA.bound(relaxed, gap)
    return bound.where(bound < 0, bound * factor)


def _best(link: AssignedLink, live: Tensor, start: Schedule | None) -> Solved:
    """A simpler receiver's schedule does at least as well under this one, and so is a start too."""
    found = _exact(link, searched(link, live, start, _breadth(link)))
    if link.limit == 1 or link.receiver.simpler is None:
        return found
    simpler = link.with_receiver(RECEIVERS[link.receiver.simpler])
    if len(index := indices(found.merit < _loose_bound(simpler, NEARBY_GAP))) == 0:
        return found
    link, simpler, live = link[index], simpler[index], live[index]
    given = TDMA.schedule(simpler.plain()) if simpler.is_plain else _best(simpler, live, None)
    own, breadth, schedule = found[index], _breadth(link), given.schedule.assigned()
    other = Solved(schedule, link.standing(schedule), given.multipliers)
    # Mostly it is the same local optimum, and is ahead by a rounding error.
    if len(ahead := indices(other.merit > own.merit + breadth.gap * own.merit.abs())):
        more = _exact(link[ahead], from_start(link[ahead], schedule[ahead], live[ahead], breadth))
        other = put(other, ahead, where(more.merit >= other.merit[ahead], more, other[ahead]))
    return put(found, index, where(other.merit > own.merit, other, own))


def _tidy(link: AssignedLink, schedule: Schedule) -> Schedule:
    """A user without a rate has no slot, unless each user can keep the slot of its own number."""
    schedule = without_slivers(link, schedule)
    if link.is_in_turn:
        return schedule.by_user().assigned()
    return schedule.replace(slot=schedule.assignment[0] * (link.rates(schedule) > 0))


def _in_general(
    link: AssignedLink, live: Tensor, start: Scheduled | None = None, *, effort: Effort
) -> Scheduled:
    known = None
    if start is not None:
        time = start.schedule.time * start.multipliers.prices.any(1, keepdim=True)
        known = start.schedule.replace(time=time)
    if effort is Effort.ROUGH:
        found = searched(link, live, known, _ROUGH)
    elif effort is Effort.NEARBY and start is not None:
        found = solved(link, start.schedule, NEARBY_GAP, LAST_GAP)
    else:
        found = for_live_users(_best, link, live, known)
    return Scheduled(found.schedule, found.merit, found.multipliers)


def _in_runs(
    link: AssignedLink, live: Tensor, start: Scheduled | None, effort: Effort
) -> Scheduled:
    size = budget_for(link.snr.device, _PAIRS_AT_ONCE) // max(link.snr.shape[1], 4) ** 2
    return in_runs(
        partial(_in_general, effort=effort), size, link, live, *([start] if start else [])
    )


def _schedule(link: AssignedLink, start: Scheduled | None, effort: Effort) -> Scheduled:
    required, wanted = link.goal.required, link.weights * (not link.goal.objective.needs_rates)
    wanted = wanted if required is None else wanted + required
    live = (wanted > 0) & (link.snr > 0) & (link.most_harvested() > link.floor())
    link = link.replace(goal=link.goal.for_users(live))
    if link.signatures is None:  # orthogonal channels, of which there are only so many
        link = link.replace(limit=min(link.limit, link.antennas))
    fast = only_standby(link, live)
    parts = [
        method(link[index], live[index], start and start[index], effort)
        for method, mask in ((_in_runs, ~fast), (with_standby, fast))
        if len(index := indices(mask))
    ]
    found = rejoined(parts, fast)
    if effort is Effort.ROUGH:
        return found
    return Scheduled(_tidy(link, found.schedule), link.papr * math.inf, found.multipliers)


class AssignedAccess(Access):
    """Any receiver of `physics/receivers/`, with the slots chosen by `assignment.py`."""

    def extended(self, link: Link, problem: Problem, scheme: Scheme, gains: Gains) -> Link:
        antennas = scheme.receivers(problem.array)
        limit = min(slot_limit(problem, antennas), problem.users)
        return assigned_link(link, problem, gains).replace(limit=limit, antennas=antennas)

    def schedule(
        self, link: Link, effort: Effort = Effort.FULL, start: Scheduled | None = None
    ) -> Scheduled:
        """The search proves no bound: a rough schedule gives its merit, and any other infinity."""
        return _schedule(AssignedLink.of(link), start, effort)

    def bound(self, link: Link, gap: float = 0.0, start: Scheduled | None = None) -> Tensor:
        link = AssignedLink.of(link)
        bound = _loose_bound(link, gap)
        if not (link.limit > 1 or link.consumes):
            return bound
        tighter = standby_bound(link, gap)
        if len(index := indices(tighter == math.inf)):
            tighter[index] = dual_bound(link[index])
        return bound.fmin(tighter)

    def relaxation(self, link: Link) -> tuple[Link, Tensor | float]:
        return in_turn(AssignedLink.of(link))


ASSIGNED = AssignedAccess()
