"""What a local model takes from its anchor's schedule. There is one member for each kind of link.

The model has g = unit·H·Σ|h|² for a user who harvests H watts while the station radiates at one
level. An anchoring chooses that level and `unit` so that g is the true one at the anchor.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.candidate import Candidate, access_of
from fdfans_torch.methods.search.slot_utility import SlotUtility
from fdfans_torch.methods.search.turn_utility import TurnUtility
from fdfans_torch.methods.search.uplink import (
    ConsumingInSlots,
    ConsumingInTurn,
    SharedUplink,
    Uplink,
)
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.methods.time_budget import schedule_in_time_budget
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives.objective import least_share
from fdfans_torch.physics.rate import NATS_PER_BIT

FINAL_SMOOTHING = 3e-3  # at which the model is as good as exact
_LOW_SUM = 0.5  # nats, of the needed rates
_LEAST_BOOST, _HIGHEST_BOOST = 2, 1e12  # of the SNR, for which the schedule is solved again


class Anchor(NamedTuple):
    """For C rows."""

    utility: Utility
    uplink: Uplink
    level: Tensor  # [C] the station's power over its average budget
    per_watt: Tensor  # [C, K] `unit` times that level


class Anchoring(ABC):
    """From candidates [C] with their schedules."""

    @abstractmethod
    def at(self, problem: Problem, found: Candidate, per_watt: Tensor, smoothing: float) -> Anchor:
        """`per_watt` [C, K] is the link's g for each watt harvested, at an uplink gain of 1."""

    @abstractmethod
    def exact_utility(self, found: Candidate) -> Utility:
        """On the link as it is, and hardly smoothed."""


def _level(found: Candidate) -> Tensor:
    """The relative power [C] of the slots that radiate."""
    level = found.scheduled.schedule.relative_power.amax(-1)
    return level.where(level > 0, found.link.papr)


def _needed_rates(found: Candidate) -> Tensor:
    """[C, K] what each rate must be, or NaN if all are met and the objective earns from more."""
    program, required = found.link.goal.program(), found.link.goal.required
    common = least_share(found.rates, program.level * (found.rates > 0))
    needed = program.level * common.nan_to_num(posinf=0.0)[:, None]
    needed = needed if required is None else needed.maximum(required)
    earns = (program.linear + program.logarithmic).amax(-1, keepdim=True) > 0
    earns &= found.merit[:, None] >= 0
    return needed.where(found.rates > 0, 0.0).masked_fill(earns, math.nan)


def _at_low_snr(
    problem: Problem, found: Candidate, smoothing: float
) -> tuple[Candidate, Tensor | None, Tensor | None]:
    """Where rates are held up and are low, no schedule makes up for a weak gain, and ascents jam.

    If nothing else counts, the model is a soft minimum. Otherwise it is anchored at an SNR that
    lifts the sum rate in nats to the smoothing, which rounds the corners. Returns the candidate at
    that SNR, the SNR's factor [C], and the needed rates [C, K] of any soft minimum, or else 0.
    """
    if not found.link.goal.holds_rates:
        return found, None, None
    needed = _needed_rates(found)
    least = (needed.sum(-1) * NATS_PER_BIT < _LOW_SUM) & (smoothing > FINAL_SMOOTHING)
    kept = needed.where(least[:, None], 0.0) if least.any() else None
    factor = (min(smoothing, 1.0) / (found.rates.sum(-1) * NATS_PER_BIT)).nan_to_num(1.0, 1.0)
    if len(index := indices(boosted := (factor > _LEAST_BOOST) & ~least)) == 0:
        return found, None, kept
    factor = factor.where(boosted, 1.0).clamp(max=_HIGHEST_BOOST)
    link = found.link.boosted(factor)
    scheduled = schedule_in_time_budget(access_of(problem), link[index], Effort.ROUGH)
    return found.replace(link=link, scheduled=put(found.scheduled, index, scheduled)), factor, kept


def _uplink_in_turn(link: Link, drawn: Tensor | None, per_watt: Tensor) -> Uplink:
    """With any σ [C, K]. The anchor's Σ|h|² is its g for each watt, over that at a gain of 1."""
    if drawn is None:
        return Uplink()
    return ConsumingInTurn(drawn, (AssignedLink.of(link).harvest.scale / per_watt).nan_to_num())


class InTurn(Anchoring):
    """Each user has a slot of its own, and may draw the share σ of its harvest itself."""

    def at(self, problem: Problem, found: Candidate, per_watt: Tensor, smoothing: float) -> Anchor:
        # What a user is left with can be less than the rounding changes, so σ is taken before that.
        solved_on, found = found.link, found.replace(link=found.link.rounded(smoothing))
        found, boost, needed = _at_low_snr(problem, found, smoothing)
        snr, schedule = found.link.snr_at(level := _level(found)), found.scheduled.schedule
        drawn = solved_on.drawn_share(schedule)
        utility = TurnUtility.around(found.link, snr, found.scheduled, smoothing, drawn)
        uplink = _uplink_in_turn(solved_on, drawn, per_watt)
        if needed is not None:
            # At a low SNR the drawn energy would have given σ·g·E nats, which are needed too.
            lost = 0 if drawn is None else drawn * snr * schedule.spent[:, None] / NATS_PER_BIT
            utility = utility.soft_minimum(needed + (needed > 0) * lost, snr, smoothing)
        per_watt = per_watt if boost is None else per_watt * boost[:, None]
        return Anchor(utility, uplink, level, per_watt)

    def exact_utility(self, found: Candidate) -> Utility:
        link, scheduled = found.link, found.scheduled
        drawn = link.drawn_share(scheduled.schedule)
        return TurnUtility.around(link, link.snr, scheduled, FINAL_SMOOTHING, drawn)


class InSlots(Anchoring):
    """Slots may be shared, and their order may count. The schedule stays as it is.

    The slots' powers may differ, while the model has one level. So `per_watt` is corrected by the g
    that a user's whole harvest would give under the schedule, over its g at that level. A user who
    draws power itself sends with the share spent/harvested, which is then in units of g too.
    """

    def at(self, problem: Problem, found: Candidate, per_watt: Tensor, smoothing: float) -> Anchor:
        link = AssignedLink.of(found.link.rounded(smoothing))
        schedule, level = found.scheduled.schedule, _level(found)
        (slots, harvested, spent, _), uplink = link.sending_under(schedule), Uplink()
        if link.limit > 1:
            snr_per_gain = link.sinr_gap[:, None] * slots.sinr_per_snr(0 * link.inr)
            uplink = SharedUplink(*schedule.assignment, snr_per_gain, slots.power, link.receiver)
        if link.consumes:
            per_energy = (per_watt / slots.energy).where(spent > 0, 0.0)
            left = (spent * per_energy).where(spent > 0, 1.0).clamp(min=TINY)
            uplink = ConsumingInSlots(uplink, (harvested - spent) * per_energy, left)
        correction = harvested / slots.energy * link.harvest.scale / link.snr_at(level)
        utility = SlotUtility.around(link, found.scheduled, smoothing)
        return Anchor(utility, uplink, level, per_watt * correction.nan_to_num(1.0, 1.0))

    def exact_utility(self, found: Candidate) -> Utility:
        return SlotUtility.around(AssignedLink.of(found.link), found.scheduled, FINAL_SMOOTHING)


def anchoring_of(link: Link) -> Anchoring:
    """The member for a link's protocol."""
    return InTurn() if link.is_in_turn else InSlots()
