"""Time and power in the share a of a block that moving leaves.

That share is solved as a whole block of its own, so no schedule method needs to know of it. The
energy of the whole block may be spent in it. So its budget of mean power is b = 1/a times as high,
unless the peak is lower.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Access, Effort, Scheduled, ScheduleMethod
from fdfans_torch.methods.stand_in import by_stand_in
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.objectives.own import Own


class Stretch(NamedTuple):
    """Between a link and the one whose whole block is its time budget."""

    link: Link
    whole: Link
    time: Tensor | float = 1.0  # a [B, 1]
    power: Tensor | float = 1.0  # b [B, 1]

    @classmethod
    def of(cls, link: Link) -> Self:
        if link.time_budget is None:
            return cls(link, link)
        time, power = link.time_budget[:, None], link.papr.minimum(1 / link.time_budget)[:, None]
        return cls(link, link.in_units(time, power), time, power)

    def inward(self, schedule: Schedule) -> Schedule:
        """A schedule of the link or of a similar one, for the whole block."""
        time, power = self.link.fitted(schedule).time, schedule.relative_power
        return schedule.replace(time=time / self.time, relative_power=power / self.power)

    def outward(self, schedule: Schedule) -> Schedule:
        """A schedule of the whole block, for the link."""
        time, power = schedule.time, schedule.relative_power
        return schedule.replace(time=time * self.time, relative_power=power * self.power)

    def merit(self, merit: Tensor) -> Tensor:
        """The link's [B], from that in the whole block. A share of required rates is the same."""
        scaled = merit[:, None] * self.time**self.link.goal.objective.degree
        return merit.where(merit < 0, scaled[:, 0])


def schedule_in_time_budget(
    access: Access, link: Link, effort: Effort | ScheduleMethod, start: Scheduled | None = None
) -> Scheduled:
    """As `Access.schedule`. A baseline may stand in for the effort."""
    if isinstance(own := link.goal.objective, Own):
        solve = partial(schedule_in_time_budget, access)
        if isinstance(effort, Effort):
            return by_stand_in(own, link, solve, effort, start)
        return by_stand_in(own, link, lambda some, *_: solve(some, effort), Effort.NEARBY, None)
    if link.time_budget is None:
        return access.schedule(link, effort, start) if isinstance(effort, Effort) else effort(link)
    stretch = Stretch.of(link)
    start = start and start.replace(schedule=stretch.inward(start.schedule))
    found = schedule_in_time_budget(access, stretch.whole, effort, start)
    return found.replace(schedule=stretch.outward(found.schedule), bound=stretch.merit(found.bound))


def bound_in_time_budget(access: Access, link: Link, start: Scheduled) -> Tensor:
    """As `Access.bound`, [B]. It is infinite where none can be proven."""
    if not link.goal.objective.is_exact:
        return torch.full_like(link.papr, math.inf)
    stretch = Stretch.of(link)
    start = start.replace(schedule=stretch.inward(start.schedule))
    return stretch.merit(access.bound(stretch.whole, start=start))
