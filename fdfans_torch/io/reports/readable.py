"""What tables and pictures say of users, in the terms of the people who placed them."""

import math
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.problem import PADDING_POINT, Problem
from fdfans_torch.model.running import Alone, meets_rate
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario

PLACE = ("x_m", "y_m", "z_m")  # the columns of a point on the site
MOST_NAMED = 100  # users in a list of the summary


def antennas_move(problem: Problem, solution: Solution) -> bool:
    """Whether the scheme and the boxes allow other positions, so that bounds speak of those too."""
    return find_scheme(solution.scheme).moves and problem.array.box_side > 0


def placed(problem: Problem) -> Tensor:
    """[B, K]: the users whose position is known. One with no path and no place has only padding."""
    first = problem.source_positions[:, :, 0]
    padding = (first == first.new_tensor(PADDING_POINT)).all(-1)
    return problem.user_mask & ~(padding & (problem.source_gains == 0).all(-1))


def site_positions(problem: Problem, scenario: Scenario) -> Tensor:
    """The users [B, K, 3] in metres, in the coordinates of a Cartesian table. NaN if unknown."""
    points = station_of(scenario).to_site(problem.source_positions[:, :, 0])
    return points.where(placed(problem)[..., None], torch.nan)


def required_rate_verdicts(problem: Problem, rates: Tensor) -> tuple[Tensor, Tensor]:
    """Who meets a required rate and who misses one, [B, K] each, at rates [B, K] in bit/s/Hz."""
    asks = problem.user_mask & (problem.required_rates > 0)
    served = meets_rate(problem, rates)
    return asks & served, asks & ~served


def slots_of(allocation: Allocation) -> Tensor:
    """Each user's slot [B, K], which a solver's answer and a stored one always name."""
    assert allocation.slot is not None
    return allocation.slot


def sending_slots(allocation: Allocation, rates: Tensor) -> Tensor:
    """As `slots_of`, but 0 also for a user who keeps a slot and has no rate [B, K] in it."""
    return slots_of(allocation) * (rates > 0)


def in_own_slot(allocation: Allocation, values: Tensor) -> Tensor:
    """[B, K] from the slots' values [B, K+1], and 0 for a user who has no slot."""
    slot = slots_of(allocation)
    return values.gather(1, slot).where(slot > 0, 0.0)


def strongest_gain(problem: Problem, layout: Layout) -> Tensor:
    """Each user's highest downlink gain [B, K] among the beams that are sent."""
    gains, shares = gains_of(problem, layout).downlink
    return gains.where(shares[:, None] > 0, 0.0).amax(-1)


def peak_received_power(problem: Problem, allocation: Allocation) -> Tensor:
    """The most watts [B, K] that arrive while a user harvests: what a floor is held against."""
    power, slot = allocation.power.where(allocation.time > 0, 0.0), slots_of(allocation)
    if problem.causal:
        # The roll gives each slot the peak before it, and a user without a slot that of all.
        peak = power.cummax(1).values.roll(1, 1).gather(1, slot)
    else:
        top, strongest = power.topk(2)
        peak = top[:, 1:].where((slot == strongest[:, :1]) & (slot > 0), top[:, :1])
    return peak * strongest_gain(problem, allocation.layout)


def waking_margin(problem: Problem, layout: Layout) -> Tensor:
    """The best peak power over the harvester's floor, [B, K] in dB. NaN without a floor."""
    floor = problem.harvester.sensitivity or math.nan
    return 10 * (Alone.at(problem, layout).peak / floor).log10()


def shortfall_text(margin_db: float | None) -> str:
    """How far a sleeping user is from waking. A margin that is not finite may be None."""
    if margin_db is None or not math.isfinite(margin_db):
        return "receives nothing"
    if margin_db > 0:
        return "could wake, but is not served"
    return decibels_short(-margin_db)


def decibels_short(shortfall_db: float) -> str:
    """Rounded up, so that this much more is enough."""
    return f"{math.floor(10 * shortfall_db + 1) / 10:.1f} dB short"


def named_users(problem: Problem, chosen: Tensor, most: int) -> list[dict[str, Any]]:
    """The first users of a mask [B, K], as the summary lists them."""
    return [
        {
            "instance": int(problem.instance_id[row]),
            "user": user + 1,
            "name": str(problem.user_names[row, user]),
        }
        for row, user in chosen.nonzero()[:most].tolist()
    ]
