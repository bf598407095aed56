"""A layout with time and power that have followed it: what every search compares."""

import math
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from fdfans_torch.methods.access import Access, Effort, Scheduled, ScheduleMethod
from fdfans_torch.methods.slots.assigned_access import ASSIGNED
from fdfans_torch.methods.time_budget import schedule_in_time_budget
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import Gains, gains_of
from fdfans_torch.model.link import Link, Schedule, allocation_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import assigns_slots
from fdfans_torch.numerics.batch import Batch, where
from fdfans_torch.objectives.goal import ranked
from fdfans_torch.physics.beams import BEAMS

_REACH = 4.0  # ln of the gain that a search may yet find, for each unit of smoothing


def access_of(problem: Problem) -> Access:
    """The method for the problem's uplink."""
    return ASSIGNED if assigns_slots(problem) else TDMA


@dataclass(frozen=True, eq=False)
class Candidate(Batch):
    """One point of a search for each of B instances."""

    layout: Layout
    link: Link
    scheduled: Scheduled
    rates: Tensor  # [B, K] bit/s/Hz
    merit: Tensor  # [B] as in `Goal.standing`; NaN for an instance that cannot be scored

    def allocation(self, problem: Problem) -> Allocation:
        return allocation_of(problem, self.layout, self.scheduled.schedule)

    def or_better(self, other: Self) -> Self:
        """For each instance the one with the higher merit; this one in a tie."""
        return where(other.merit > self.merit.nan_to_num(-math.inf), other, self)

    def with_schedule(self, schedule: Schedule) -> Self:
        """With another schedule, such as a caller's own, wherever that is better."""
        rates = self.link.rates(schedule := self.link.fitted(schedule))
        merit = self.link.goal.standing(rates, schedule.spent).where(self.link.valid(), math.nan)
        scheduled = self.scheduled.replace(schedule=schedule)
        return self.or_better(self.replace(scheduled=scheduled, rates=rates, merit=merit))


def evaluate(
    problem: Problem,
    layout: Layout,
    scheme: Scheme,
    effort: Effort | ScheduleMethod = Effort.FULL,
    start: Scheduled | None = None,
    smoothing: float = 0.0,
    gains: Gains | None = None,
) -> Candidate:
    """Let time and power follow a layout.

    Args:
        problem, layout, scheme: B instances.
        effort: of the uplink's own method, or a baseline in its place. A rough schedule may be
            only a relaxation's, so its merit is then its `bound`.
        start: the schedule of a similar layout, to begin at.
        smoothing: for a rough schedule, the relative width of the harvester's rounded corners.
    """
    access, gains = access_of(problem), gains or gains_of(problem, layout)
    link = access.link(problem, layout, scheme, gains)
    valid, goal = link.valid(), link.goal
    if effort is Effort.ROUGH:
        # On the rounded curve nobody sleeps. A user who is too far from waking, even with a beam of
        # its own, is left out, or it would draw everything to itself in vain.
        most = BEAMS[problem.beam].summed_share(gains.transmitted, layout.tx.to(problem.dtype))
        most = most * (problem.p_peak * math.exp(_REACH * smoothing))[:, None]
        awake, link = link.could_run(most), link.rounded(smoothing) if smoothing else link
        awake &= link.snr > 0
        link = link.replace(goal=goal.for_users(awake))
    found = schedule_in_time_budget(access, link.harmless(valid), effort, start)
    rates = link.rates(found.schedule)
    if effort is Effort.ROUGH:
        merit = ranked(found.bound, goal.starved(awake))
    else:
        merit = goal.standing(rates, found.schedule.spent)
    return Candidate(layout, link, found, rates, merit.where(valid & merit.isfinite(), math.nan))
