"""The fast case of one user a slot, where all must send and draw only a standby power.

Nothing is then left to assign. At peak power a user harvests h·E, so its standby power takes the
fixed part e = standby/h of the energy E, and the program of `time_power/concave.py` stays concave.
That program keeps max e in slot 0, and takes the harvester as linear. Where either costs anything,
the barrier method goes on.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.slots.assignment import MANY_USERS
from fdfans_torch.methods.time_power.general import solve
from fdfans_torch.methods.time_power.one_level import (
    NEARBY_GAP,
    best_pattern,
    local_optimum,
    lowest_useful_level,
)
from fdfans_torch.methods.time_power.stationary import FIRST_GAP
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.floats import TINY

# The rough bound ranks layouts. It has Σv·(E − e), which cancels, so its gap is finer than usual.
_GAPS = {Effort.ROUGH: 1e-5, Effort.NEARBY: 1e-9, Effort.FULL: 1e-9}
_CLOSED_GAP = 2e-7
_SPARE = 1e-3  # of the energy beyond max e, that slot 0 radiates where that limit does not bind


def _drain(link: AssignedLink, live: Tensor) -> Tensor:
    """e [B, K]."""
    return (link.floor() * link.harvest.scale / link.snr.clamp(min=TINY)).where(live, 0.0)


def only_standby(link: AssignedLink, live: Tensor) -> Tensor:
    """[B]: where this case holds for the users who are `live` [B, K]."""
    is_case = link.is_in_turn and not link.goal.is_weighted_sum
    simple = link.goal.needed() & (link.sending == 0) & (_drain(link, live) < 1)
    return (simple | ~live).all(1) & is_case


def _drained(link: AssignedLink, live: Tensor) -> Link:
    return link.plain().replace(snr=link.snr * live, harvest=None, drain=_drain(link, live))


def _is_unhindered(link: Link, schedule: Schedule) -> Tensor:
    assert link.drain is not None
    most = link.drain.amax(1)
    return schedule.time[:, 0] * link.papr - most >= _SPARE * (schedule.spent - most)


def standby_bound(link: AssignedLink, gap: float) -> Tensor:
    """[B], and infinite outside this case. No power gives more than its best efficiency does."""
    best = link.replace(snr=link.harvest.highest_snr(link.papr) * (link.snr > 0))
    live = ((best.weights > 0) | best.goal.needed()) & (best.snr > 0)
    bound = torch.full_like(link.papr, math.inf)
    if len(index := indices(only_standby(best, live))):
        plain = _drained(best[index], live[index])
        bound[index] = solve(plain, max(gap, _GAPS[Effort.FULL]), None, Effort.ROUGH).bound
    return bound


def _from_patterns(link: AssignedLink, plain: Link, spent: Tensor) -> Scheduled:
    """Which slots should radiate is told by the gains that are left at the energy `spent` [B]."""
    assert plain.drain is not None
    net = plain.replace(snr=plain.snr * (1 - plain.drain / spent[:, None]), drain=None)
    # A rough gap would leave a trace of power in every slot, and the barrier would have to try it.
    first = solve(net, _GAPS[Effort.FULL], None, Effort.ROUGH).schedule
    found = best_pattern(link, link.papr, first)
    return found.replace(schedule=found.schedule.assigned())


def with_standby(
    link: AssignedLink, live: Tensor, start: Scheduled | None, effort: Effort
) -> Scheduled:
    """User k has slot k."""
    plain = _drained(link, live)
    start = start and start.replace(schedule=start.schedule.by_user())
    found = solve(plain, _GAPS[effort], start, effort)
    found = found.replace(schedule=(schedule := found.schedule).assigned())
    if effort is Effort.ROUGH:
        return found
    short, merit = ~_is_unhindered(plain, schedule), link.standing(schedule)
    if not link.harvest.harvester.is_linear:
        hoped = plain.standing(schedule)
        short |= merit < hoped - _CLOSED_GAP * hoped.abs()
        short |= lowest_useful_level(link) < link.papr
    short &= live.any(1)
    # A nearby schedule keeps the start's slots that radiate. So does one of many users whose
    # rates cannot be met, as in most trials of admission control.
    near, gap = (start, NEARBY_GAP) if start and effort is Effort.NEARBY else (found, FIRST_GAP)
    wide = ((live.sum(1) <= MANY_USERS) | (found.bound > 0)) & (near is found)
    if len(index := indices(short & ~wide)):
        other = local_optimum(link[index], near.schedule[index].assigned(), gap)
        found = _or_better(link, found, index, other)
    if len(index := indices(short & wide)):
        other = _from_patterns(link[index], plain[index], schedule.spent[index])
        found = _or_better(link, found, index, other)
    return found


def _or_better(link: Link, found: Scheduled, index: Tensor, other: Scheduled) -> Scheduled:
    """With the `other` for those of the instances `index` where it is no worse."""
    link, own = link[index], found[index]
    better = link.standing(other.schedule) >= link.standing(own.schedule)
    return put(found, index, where(better, other.replace(bound=own.bound), own))
