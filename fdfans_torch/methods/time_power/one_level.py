"""Time and power under a harvester that is not linear.

If every slot is silent or at one level P, the harvester acts as a linear one with the efficiency
f(P·x)/(P·x), so the linear method serves. The level is the peak, unless some user saturates; it
is then found on a grid. Where a user saturates, or that schedule has a slot between the two, the
on-off patterns near it are each taken to a local optimum of the true problem.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Multipliers, Scheduled
from fdfans_torch.methods.time_power.patterns import at_patterns, on_off_patterns
from fdfans_torch.methods.time_power.stationary import FIRST_GAP, stationary, without_slivers
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import best_copies, indices, put, repeated, where
from fdfans_torch.objectives.objective import Terms

# As `Access.schedule`, for a linear link.
Linear = Callable[[Link, Effort, Scheduled | None], Scheduled]

_LOWEST_LEVEL = 1e-10  # of the peak
NEARBY_GAP = 1e-4
_LEVELS, _ZOOMS = 7, 2  # of one grid, and how many grids
_CLOSED_GAP = 2e-7


def _at_level(link: Link, level: Tensor) -> Link:
    """The linear link whose peak is the level [B]. A level below the budget becomes the budget."""
    unit, terms = level.clamp(max=1), link.goal.terms
    powers = (each / unit for each in (terms.circuit_power, terms.average_power, terms.bandwidth))
    return link.replace(
        snr=link.snr_at(level) * unit[:, None] * (link.snr > 0),
        inr=link.inr * unit,
        papr=level / unit,
        goal=link.goal.replace(terms=Terms(terms.weights, *powers)),
        harvest=None,
    )


def _in_budget(schedule: Schedule, level: Tensor) -> Schedule:
    return schedule.replace(relative_power=schedule.relative_power * level.clamp(max=1)[:, None])


def lowest_useful_level(link: Link) -> Tensor:
    """A level [B] below which every user's efficiency falls. The peak, if that holds at once."""
    assert link.harvest is not None
    lowest = link.harvest.harvester.efficient_up_to / link.harvest.received.amax((1, 2))
    return lowest.nan_to_num(math.inf).clamp(link.papr * _LOWEST_LEVEL, link.papr)


def _best_level(link: Link, lowest: Tensor, linear: Linear, zooms: int) -> Tensor:
    """[B] from `lowest` to the peak, by the bound at each level."""
    index = indices(lowest < link.papr)
    if len(index) == 0:
        return link.papr
    copies = repeated(link[index], _LEVELS, index.device)
    low, high = lowest[index], link.papr[index]
    steps = torch.linspace(0, 1, _LEVELS, dtype=low.dtype, device=low.device)[:, None]
    for _ in range(zooms):
        levels = high * (low / high) ** steps
        bounds = linear(_at_level(copies, levels.flatten()), Effort.ROUGH, None).bound
        best = bounds.view_as(levels).nan_to_num(-math.inf).argmax(0, keepdim=True)
        beside = (levels.gather(0, (best + side).clamp(0, _LEVELS - 1))[0] for side in (-1, 0, 1))
        high, level, low = beside
    return link.papr.index_copy(0, index, level)


def local_optimum(link: Link, start: Schedule, gap: float = FIRST_GAP) -> Scheduled:
    """Near a schedule, and without a bound."""
    found = stationary(link, start, gap)
    multipliers = Multipliers.of(link.goal.objective.curvature, found.weights, found.floor_weights)
    return Scheduled(without_slivers(link, found.schedule), link.papr * math.inf, multipliers)


def best_pattern(link: Link, level: Tensor, start: Schedule) -> Scheduled:
    """The best local optimum near a schedule [B] of the linear link at this level [B]."""
    peak = level.clamp(min=1)
    patterns = on_off_patterns(start.levels(peak)[:, 1:], link.snr)
    patterns = 0 * patterns[:1] if link.half_duplex else patterns
    copies = repeated(link, len(patterns), level.device)
    starts = _in_budget(at_patterns(start, patterns, peak), level.repeat(len(patterns)))
    found = local_optimum(copies, starts)
    return found[best_copies(copies.standing(found.schedule).view(len(patterns), -1))]


def schedule(link: Link, effort: Effort, start: Scheduled | None, linear: Linear) -> Scheduled:
    """From a method for linear links. The bound holds for one level alone."""
    link = link.replace(goal=link.goal.for_users(link.snr > 0))
    lowest, rough = lowest_useful_level(link), effort is Effort.ROUGH
    level = _best_level(link, lowest, linear, 1 if rough else _ZOOMS)
    at_level = _at_level(link, level)
    first = linear(at_level, effort, start)
    best = first.replace(schedule=_in_budget(first.schedule, level))
    if rough:
        return best
    # Below saturation the linear link is the better one, so what loses nothing is an optimum too.
    hoped = at_level.standing(first.schedule)
    short = link.standing(best.schedule) < hoped - _CLOSED_GAP * hoped.abs()
    index = indices((short | (lowest < link.papr)) & (best.schedule.spent > 0))
    if len(index) == 0:
        return best
    if start and effort is Effort.NEARBY:
        found = local_optimum(link[index], start.schedule[index], NEARBY_GAP)
    else:
        found = best_pattern(link[index], level[index], first.schedule[index])
    own = best[index]
    multipliers = found.multipliers.replace(prices=own.multipliers.prices)
    found = Scheduled(found.schedule, own.bound, multipliers)
    better = link[index].standing(found.schedule) >= link[index].standing(own.schedule)
    return put(best, index, where(better, found, own))
