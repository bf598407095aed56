"""The fast case of one user a slot, where all must send and draw only a standby power.

Nothing is then left to assign. At peak power a user harvests h·E, so its standby power takes the
fixed part e = standby/h of the energy E, and the program of `time_power/concave.py` stays concave.
That program keeps max e in slot 0, and takes the harvester as linear. Where either costs anything,
the barrier method goes on from its schedule. A few users can afford the whole search.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.slots.assignment import MANY_USERS
from fdfans_torch.methods.time_power.general import solve
from fdfans_torch.methods.time_power.one_level import local_optimum, lowest_useful_level
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.floats import TINY

_GAPS = {Effort.ROUGH: 1e-3, Effort.NEARBY: 1e-9, Effort.FULL: 1e-9}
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


def standby_bound(link: AssignedLink, gap: float) -> tuple[Tensor, Tensor]:
    """A bound [B], which is infinite outside this case, and where it is tight [B].

    No power gives a user more than its best efficiency does.
    """
    best = link.replace(snr=link.harvest.highest_snr(link.papr) * (link.snr > 0))
    live = ((best.weights > 0) | best.goal.needed()) & (best.snr > 0)
    bound, is_tight = torch.full_like(link.papr, math.inf), only_standby(best, live)
    if len(index := indices(is_tight)):
        plain = _drained(best[index], live[index])
        found = solve(plain, max(gap, _GAPS[Effort.FULL]), None, Effort.ROUGH)
        bound[index], is_tight[index] = found.bound, _is_unhindered(plain, found.schedule)
    return bound, is_tight


def with_standby(
    link: AssignedLink, live: Tensor, start: Scheduled | None, effort: Effort
) -> tuple[Scheduled, Tensor]:
    """User k has slot k, if it is live. The mask [B] says where to seek slots that radiate."""
    plain = _drained(link, live)
    start = start and start.replace(schedule=start.schedule.by_user())
    found = solve(plain, _GAPS[effort], start, effort)
    schedule, (slot, order) = found.schedule, found.schedule.assignment
    found = found.replace(schedule=schedule.replace(slot=slot * live, order=order))
    if effort is Effort.ROUGH:
        return found, torch.zeros_like(live[:, 0])
    short, merit = ~_is_unhindered(plain, schedule), link.standing(found.schedule)
    searched = short & (live.sum(1) <= MANY_USERS)
    if not link.harvest.harvester.is_linear:
        hoped = plain.standing(schedule)
        short |= merit < hoped - _CLOSED_GAP * hoped.abs()
        short |= lowest_useful_level(link) < link.papr
    if len(index := indices(short & ~searched)):
        some, own = link[index], found[index]
        other = local_optimum(some, own.schedule).replace(bound=own.bound)
        better = some.standing(other.schedule) >= merit[index]
        found = put(found, index, where(better, other, own))
    return found, searched
