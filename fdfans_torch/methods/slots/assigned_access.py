"""Time, power and slots where it matters who sends when: shared slots, causality or consumption."""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.access import Access, Effort, Scheduled
from fdfans_torch.methods.slots.assignment import Breadth, from_start, searched, solved
from fdfans_torch.methods.slots.groupings import all_places, greedy_places
from fdfans_torch.methods.slots.relaxation import dual_bound, in_turn
from fdfans_torch.methods.time_power.stationary import LAST_GAP, without_slivers
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink, assigned_link
from fdfans_torch.model.gains import Gains
from fdfans_torch.model.link import Link
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import slot_limit
from fdfans_torch.numerics.batch import in_runs, indices, put, where
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.physics.receivers import RECEIVERS

_FEW_USERS, _MANY_USERS = 5, 16
_ROUGH = Breadth(greedy_places, openings=1, estimated_steps=1, solved_steps=0, gap=2e-3)
_EXHAUSTIVE = Breadth(all_places, openings=10, estimated_steps=0, trials=6, doubt=0.1)
_WIDE = Breadth(greedy_places, openings=8, trials=8, doubt=0.15)
_NARROW = Breadth(greedy_places, openings=3, trials=4, doubt=0.02)
_NEARBY_GAP = 1e-4
_PAIRS_AT_ONCE = {"cpu": 2**15, "other": 2**21}  # of users, in all instances of one search


def _breadth(link: AssignedLink) -> Breadth:
    """For a full effort. A sum of rates forgives a misplaced user, and is estimated well."""
    if (users := link.snr.shape[1]) <= _FEW_USERS:
        return _EXHAUSTIVE
    return _NARROW if users > _MANY_USERS or link.goal.is_weighted_sum else _WIDE


def _exact(link: AssignedLink, found: Scheduled) -> Scheduled:
    """To the barrier method's last gap, and without the users who have no rate."""
    exact = solved(link, found.schedule, _NEARBY_GAP, LAST_GAP)
    found = where(exact.bound >= found.bound, exact, found)
    schedule = without_slivers(link, found.schedule)
    if link.limit == 1 and not link.causal:
        schedule = schedule.by_user().assigned()
    else:
        schedule = schedule.replace(slot=schedule.assignment[0] * (link.rates(schedule) > 0))
    return found.replace(schedule=schedule, bound=link.standing(schedule))


class AssignedAccess(Access):
    """Any receiver of `physics/receivers/`, with the slots chosen by `assignment.py`."""

    def extended(self, link: Link, problem: Problem, scheme: Scheme, gains: Gains) -> Link:
        antennas = scheme.receivers(problem.array)
        limit = min(slot_limit(problem, antennas), problem.users)
        return assigned_link(link, problem, gains).replace(limit=limit, antennas=antennas)

    def schedule(
        self, link: Link, effort: Effort = Effort.FULL, start: Scheduled | None = None
    ) -> Scheduled:
        """Only a rough schedule has a finite bound, which is its own merit."""
        size = budget_for(link.snr.device, _PAIRS_AT_ONCE) // max(link.snr.shape[1], 16) ** 2
        batches = (link,) if start is None else (link, start)
        found = in_runs(lambda some, *start: self._schedule(some, effort, *start), size, *batches)
        return found if effort is Effort.ROUGH else found.replace(bound=link.papr * math.inf)

    def _schedule(
        self, link: AssignedLink, effort: Effort, start: Scheduled | None = None
    ) -> Scheduled:
        required = link.goal.required
        wanted = link.weights * (not link.goal.objective.needs_rates)
        wanted = wanted > 0 if required is None else wanted + required > 0
        live = wanted & (link.snr > 0) & (link.most_harvested() > link.floor())
        link = link.replace(goal=link.goal.for_users(live))
        if link.signatures is None:  # orthogonal channels, of which there are only so many
            link = link.replace(limit=min(link.limit, link.antennas))
        if effort is Effort.ROUGH:
            return searched(link, live, start, _ROUGH)
        if effort is Effort.NEARBY and start is not None:
            return _exact(link, start.replace(bound=-math.inf * link.papr))
        found = _exact(link, searched(link, live, start, _breadth(link)))
        return self._no_worse_than_simpler(link, found, live)

    def _no_worse_than_simpler(
        self, link: AssignedLink, found: Scheduled, live: Tensor
    ) -> Scheduled:
        """A simpler receiver's schedule does at least as well under this one, and so is a start."""
        if link.limit == 1 or link.receiver.simpler is None:
            return found
        simpler = link.with_receiver(RECEIVERS[link.receiver.simpler])
        if len(index := indices(found.bound < self._loose_bound(simpler, _NEARBY_GAP))) == 0:
            return found
        link, simpler, own = link[index], simpler[index], found[index]
        given = (
            TDMA.schedule(simpler.plain()) if simpler.is_plain else self.schedule(simpler)
        ).schedule.assigned()
        merit = link.standing(given)
        if len(ahead := indices(merit > own.bound)) == 0:
            return found
        link, given = link[ahead], given[ahead]
        other = _exact(link, from_start(link, given, live[index[ahead]], _breadth(link)))
        other = where(
            other.bound >= merit[ahead], other, other.replace(schedule=given, bound=merit[ahead])
        )
        return put(found, index[ahead], other)

    def _loose_bound(self, link: AssignedLink, gap: float) -> Tensor:
        relaxed, factor = in_turn(link)
        bound = TDMA.bound(relaxed, gap)
        return bound.where(bound < 0, bound * factor)

    def bound(self, link: Link, gap: float = 0.0, start: Scheduled | None = None) -> Tensor:
        link = AssignedLink.of(link)
        bound = self._loose_bound(link, gap)
        return torch.fmin(bound, dual_bound(link)) if link.limit > 1 or link.consumes else bound

    def relaxation(self, link: Link) -> tuple[Link, Tensor | float]:
        return in_turn(AssignedLink.of(link))


ASSIGNED = AssignedAccess()
