"""Time and power under a harvester that is not linear.

If every slot is silent or at one level P, the harvester acts as a linear one with the efficiency
f(P·x)/(P·x), so the linear relaxation serves. The level is the peak, unless some user saturates; it
is then found on a grid. Where that schedule is not proven optimal, the on-off patterns near it
are each taken to a local optimum of the true problem.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.patterns import on_off_patterns
from fdfans_torch.methods.time_power.scheduled import Scheduled, ScheduleMethod
from fdfans_torch.methods.time_power.stationary import stationary
from fdfans_torch.model.link import Harvest, Link, Schedule
from fdfans_torch.numerics.batch import best_copies, indices, put, repeated, where
from fdfans_torch.numerics.kernels import in_pieces

_HALVINGS = 32  # of the peak, down to which a level is looked for
_LEVELS, _ZOOMS = 7, 2  # of one grid, and how many grids
_CLOSED_GAP = 2e-7
_SLIVER = 1e-7  # of the longest slot that radiates


def _harvest(link: Link) -> Harvest:
    assert link.harvest is not None
    return link.harvest


def _at_level(link: Link, level: Tensor) -> Link:
    """The linear link whose peak is the level [B]. A level below the budget becomes the budget."""
    unit, terms = level.clamp(max=1), link.goal.terms
    relative = {
        name: getattr(terms, name) / unit
        for name in ("circuit_power", "average_power", "bandwidth")
    }
    return link.replace(
        snr=_harvest(link).snr_at(level) * unit[:, None] * (link.snr > 0),
        inr=link.inr * unit,
        papr=level / unit,
        goal=link.goal.replace(terms=terms.replace(**relative)),
        harvest=None,
    )


def _in_budget(found: Scheduled, level: Tensor) -> Scheduled:
    power = found.schedule.relative_power * level.clamp(max=1)[:, None]
    return found.replace(schedule=found.schedule.replace(relative_power=power))


def _lowest_useful(link: Link) -> Tensor:
    """A level [B] below which every user's efficiency falls. The peak, if that holds at once."""
    shares = 0.5 ** torch.arange(_HALVINGS, dtype=link.papr.dtype, device=link.papr.device)

    def lowest(papr: Tensor, harvest: Harvest) -> Tensor:
        copies = repeated(harvest, _HALVINGS, papr.device)
        snr = copies.snr_at((shares[:, None] * papr).flatten()).unflatten(0, (_HALVINGS, -1))
        best = shares[snr.argmax(0)].where(snr.amax(0) > 0, 1.0).amin(-1)
        return papr * best / 2

    harvest = _harvest(link)
    index = indices((harvest.highest_snr(link.papr) > link.snr * (1 + _CLOSED_GAP)).any(-1))
    if len(index) == 0:
        return link.papr
    elements = _HALVINGS * harvest.received[0].numel()
    found = in_pieces(lowest, elements, link.papr[index], harvest[index])
    return link.papr.index_copy(0, index, found)


def _best_level(link: Link, lowest: Tensor, relaxed: ScheduleMethod) -> Tensor:
    """[B] from `lowest` to the peak, by the bound at each level."""
    index = indices(lowest < link.papr)
    if len(index) == 0:
        return link.papr
    copies, low, high = (
        repeated(link[index], _LEVELS, index.device),
        lowest[index],
        link.papr[index],
    )
    steps = torch.linspace(0, 1, _LEVELS, dtype=low.dtype, device=low.device)[:, None]
    for _ in range(_ZOOMS):
        levels = high * (low / high) ** steps
        bounds = relaxed(_at_level(copies, levels.flatten())).bound.view_as(levels)
        best = bounds.nan_to_num(-math.inf).argmax(0, keepdim=True)
        high, level, low = (
            levels.gather(0, (best + side).clamp(0, _LEVELS - 1))[0] for side in (-1, 0, 1)
        )
    return link.papr.index_copy(0, index, level)


def _awake(link: Link) -> Link:
    """Without the users who harvest nothing even at the peak."""
    return link.replace(goal=link.goal.for_users(link.snr > 0))


def _best_pattern(link: Link, level: Tensor, start: Schedule) -> Schedule:
    """The best local optimum near a schedule [B] of the linear link at this level [B]."""
    levels = start.relative_power[:, 1:] / level.clamp(min=1)[:, None]
    patterns = on_off_patterns(levels, link.snr, held=True)
    patterns = 0 * patterns[:1] if link.half_duplex else patterns
    power = torch.nn.functional.pad(patterns, (1, 0), value=1.0) * level[:, None]
    copies = repeated(link, len(power), level.device)
    # Slot 0 radiates what a pattern's other slots do not.
    time = start.time.repeat(len(power), 1, 1)
    time[..., 0] = (start.spent / level.clamp(min=1) - (patterns * time[..., 1:]).sum(-1)).relu()
    found = stationary(copies, Schedule(time.flatten(0, 1), power.flatten(0, 1))).schedule
    found = found[best_copies(copies.standing(found).view(len(power), -1))]
    # The barrier leaves a sliver of time to a slot that is of no use, at any power.
    used = found.time > _SLIVER * found.time.where(found.relative_power > 0, 0.0).amax(1, True)
    cleaned = Schedule(found.time * used, found.relative_power * used)
    standing = link.standing(found)
    return where(link.standing(cleaned) >= standing - _CLOSED_GAP * standing.abs(), cleaned, found)


def best_schedule(link: Link, linear: ScheduleMethod, relaxed: ScheduleMethod) -> Scheduled:
    """The best schedule found, from a linear link's exact relaxation and its rough one.

    The bound holds for one level alone.
    """
    link = _awake(link)
    lowest = _lowest_useful(link)
    level = _best_level(link, lowest, relaxed)
    first = linear(_at_level(link, level))
    best = _in_budget(first, level)
    short = link.merit(best.schedule) < first.bound - _CLOSED_GAP * first.bound.abs()
    if len(index := indices((short | (lowest < link.papr)) & (best.schedule.spent > 0))):
        found = _best_pattern(link[index], level[index], first.schedule[index])
        best = best.replace(schedule=put(best.schedule, index, found))
    return best


def rough_schedule(link: Link, relaxed: ScheduleMethod) -> Scheduled:
    """The relaxation at a good level."""
    link = _awake(link)
    level = _best_level(link, _lowest_useful(link), relaxed)
    return _in_budget(relaxed(_at_level(link, level)), level)
