"""Who sends in which slot, and the orders of slots and of decoding: a local search.

It begins at the groupings of `groupings.py` and at any start. In each step all of `moves.py` are
tried, `estimate.py` ranks them, and the best few get their time and power from the barrier method
of `time_power/stationary.py`. The best of those is taken if it gains.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.access import Multipliers
from fdfans_torch.methods.slots.estimate import estimated
from fdfans_torch.methods.slots.moves import neighbours
from fdfans_torch.methods.slots.places import Places
from fdfans_torch.methods.time_power.stationary import stationary
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Schedule
from fdfans_torch.numerics.batch import Batch, best_distinct, in_runs, indices, put, where
from fdfans_torch.numerics.kernels import budget_for, in_pieces

MANY_USERS = 16  # beyond which a trial costs too much to make many
_GROUPINGS_AT_ONCE = {"cpu": 2**16, "other": 2**22}
_OPENING_GAP = 3e-2
_LEAST_LEVEL = 0.01  # of the peak, so that a silent slot may begin to radiate
_LEAST_ESTIMATED_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Solved(Batch):
    """A local optimum of time and power in its slots."""

    schedule: Schedule
    merit: Tensor  # [B] as in `Goal.standing`
    multipliers: Multipliers


@dataclass(frozen=True, eq=False)
class _Trials(Batch):
    schedule: Schedule  # [B·N]
    gains: Tensor  # [B, N]


class Breadth(NamedTuple):
    """How widely the search looks."""

    groupings: Callable[[AssignedLink, Tensor], Places]
    openings: int  # how many of those are solved
    estimated_steps: int = 20  # before that, which go by the estimate alone
    solved_steps: int = 12  # from the best opening
    trials: int = 0  # that are solved in such a step
    doubt: float = 0.0  # by how much their estimate may lie below that of no move
    gap: float = 5e-5  # to which they are solved


def solved(link: AssignedLink, start: Schedule, gap: float, last_gap: float) -> Solved:
    """The local optimum of time and power in a start's slots."""
    power = start.relative_power
    if not link.half_duplex:
        power = power.maximum(min(gap, _LEAST_LEVEL) * power.amax(1, keepdim=True))
    # Instances with as many slots are solved together, since each step costs their cube.
    order = start.assignment[0].amax(1).argsort(stable=True)
    found = stationary(link[order], start.replace(relative_power=power)[order], gap, last_gap)
    found = found[order.argsort()]
    # The schedule is all that a later search needs, but prices of 0 would say that it has nothing.
    marks = torch.ones_like(link.snr[:, :1]).expand(-1, 2)
    curvature = link.goal.objective.curvature
    multipliers = Multipliers.of(curvature, found.weights, found.floor_weights, marks)
    merit = link.standing(found.schedule).nan_to_num(-math.inf)
    return Solved(found.schedule, merit, multipliers)


def _budget(link: AssignedLink, schedule: Schedule) -> Tensor:
    """The energy [B, 1] at which estimates are compared: the schedule's own, if it has a price."""
    priced = link.goal.program().prices_energy
    return schedule.spent.where(priced & (schedule.spent > 0), 1.0)[:, None]


def _ranked(
    link: AssignedLink, places: Places, taken: Tensor, budget: Tensor, count: int
) -> tuple[Schedule, Tensor]:
    """The best `count` trials of each instance side by side, and their estimates [B, count].

    `taken` [B, N] says whose the places are. The estimates are relative to each instance's first.
    """
    owners, light = taken.nonzero()[:, 0], link.without_channels()

    def estimate(owners: Tensor, places: Places) -> tuple[Tensor, ...]:
        trials = places.schedule()
        return *estimated(light[owners], trials, budget[owners]), *trials.assignment

    values, *trials = in_pieces(estimate, link.snr.shape[1] ** 2 // 2, owners, places)
    table = values.new_full(taken.shape, -math.inf).masked_scatter(taken, values)
    best = best_distinct(table, count, absolute=True)
    numbers = (taken.flatten().cumsum(0) - 1).view_as(taken).gather(1, best).flatten()
    gains = (table - table[:, :1].nan_to_num()).gather(1, best)
    return Schedule(*trials)[numbers], gains


def _best_neighbours(
    link: AssignedLink, schedule: Schedule, live: Tensor, step: int, count: int
) -> tuple[Schedule, Tensor]:
    places, taken = neighbours(link, Places.of(schedule, live, link.papr), live, step)
    return _ranked(link, places, taken, _budget(link, schedule), count)


def _descended(
    link: AssignedLink, schedule: Schedule, live: Tensor, steps: int
) -> tuple[Schedule, Tensor]:
    """After the moves that the estimate favours, with a mask [B] of where there were any."""
    index, changed = torch.arange(len(link), device=live.device), torch.zeros_like(live[:, 0])
    for step in range(steps):
        trials, gains = _best_neighbours(link[index], schedule[index], live[index], step, 1)
        gained = indices(gains[:, 0] > _LEAST_ESTIMATED_GAIN)
        schedule = put(schedule, index := index[gained], trials[gained])
        changed[index] = True
        if len(index) == 0:
            break
    return schedule, changed


def _best_solved(link: AssignedLink, trials: Schedule, tried: Tensor, gap: float) -> Solved:
    """Of the trials [B·N] that are `tried` [B, N], which each instance's first is."""
    owners, _ = tried.nonzero().unbind(1)
    found = solved(link[owners], trials[indices(tried.flatten())], _OPENING_GAP, gap)
    merits = found.merit.new_full(tried.shape, -math.inf).masked_scatter(tried, found.merit)
    numbers = (tried.flatten().cumsum(0) - 1).view_as(tried)
    return found[numbers.gather(1, merits.argmax(1, keepdim=True))[:, 0]]


def improved(link: AssignedLink, found: Solved, live: Tensor, breadth: Breadth) -> Solved:
    """After the steps in which trials are solved."""
    index = torch.arange(len(link), device=live.device)
    for step in range(breadth.solved_steps):
        some, before = link[index], found[index]
        trials, gains = _best_neighbours(some, before.schedule, live[index], step, breadth.trials)
        tried = (gains > -breadth.doubt) & (gains != 0)
        if len(hopeful := indices(tried.any(1))) == 0:
            break
        # The trial that is no move is not solved again, so the others move up.
        order = tried.argsort(dim=1, descending=True, stable=True)[hopeful]
        trials = trials[(order + hopeful[:, None] * tried.shape[1]).flatten()]
        tried, before = tried[hopeful].gather(1, order), before[hopeful]
        after = _best_solved(some[hopeful], trials, tried, breadth.gap)
        gained = indices(after.merit > before.merit + breadth.gap * before.merit.abs())
        found = put(found, index := index[hopeful][gained], after[gained])
        if len(index) == 0:
            break
    return found


def _from_groupings(link: AssignedLink, live: Tensor, breadth: Breadth) -> Solved:
    def best(link: AssignedLink, live: Tensor) -> _Trials:
        places, budget = breadth.groupings(link, live), torch.ones_like(link.papr[:, None])
        taken = torch.ones_like(live[:, :1]).expand(-1, len(places) // len(link))
        return _Trials(*_ranked(link, places, taken, budget, breadth.openings))

    size = budget_for(live.device, _GROUPINGS_AT_ONCE) // len(breadth.groupings(link[:1], live[:1]))
    starts, gains = vars(in_runs(best, size, link, live)).values()
    owners = torch.arange(len(link), device=live.device).repeat_interleave(gains.shape[1])
    tried = gains >= gains[:, :1] - 2 * breadth.doubt
    index = indices(tried.flatten())
    moved, _ = _descended(
        link[owners[index]], starts[index], live[owners[index]], breadth.estimated_steps
    )
    starts = put(starts, index, moved)
    return improved(link, _best_solved(link, starts, tried, breadth.gap), live, breadth)


def from_start(link: AssignedLink, start: Schedule, live: Tensor, breadth: Breadth) -> Solved:
    """The search from one schedule, such as that of a similar link."""
    start = Places.of(start, live, link.papr).schedule()
    moved, changed = _descended(link, start, live, breadth.estimated_steps)
    both = Schedule.cat([start, moved])[
        torch.arange(2 * len(link), device=live.device).view(2, -1).T.flatten()
    ]
    tried = torch.stack((torch.ones_like(changed), changed), 1)
    return improved(link, _best_solved(link, both, tried, breadth.gap), live, breadth)


def searched(link: AssignedLink, live: Tensor, start: Schedule | None, breadth: Breadth) -> Solved:
    """For the users who are `live` [B, K]. A start without any time counts as none.

    A breadth without solved steps trusts a start, and tries no groupings beside it.
    """
    known = torch.zeros_like(live[:, 0]) if start is None else start.time.any(1)
    if start is not None and not breadth.solved_steps and known.all():
        return from_start(link, start, live, breadth)
    found = _from_groupings(link, live, breadth)
    if start is None or len(index := indices(known)) == 0:
        return found
    other, own = from_start(link[index], start[index], live[index], breadth), found[index]
    return put(found, index, where(other.merit > own.merit, other, own))
