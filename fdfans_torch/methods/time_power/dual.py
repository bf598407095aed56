"""The default for time and power: the method that suits a link's goal and harvester."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.time_power import general, one_level, weighted_sum
from fdfans_torch.methods.time_power.optimum import optimum_of, value_bound
from fdfans_torch.methods.time_power.scheduled import Scheduled
from fdfans_torch.model.link import Link
from fdfans_torch.physics.beams.beam import Downlink

_GAP = 1e-9
_RELAXED_GAP = 1e-5
_ROUGH_GAP = 1e-4
# Slot 0 then takes this little time, and all rates could be so much higher without it.
_INSTANT_PAPR, _INSTANT_LOSS = 1e12, 2e-12


def bounded_schedule(link: Link) -> Scheduled:
    """The best schedule found.

    With a linear harvester it is optimal without self-interference, and in half duplex.
    """
    if link.harvest is not None:
        return one_level.best_schedule(link, partial(relaxed_schedule, gap=_GAP), relaxed_schedule)
    return (weighted_sum if link.goal.is_weighted_sum else general).best_schedule(link)


def relaxed_schedule(link: Link, gap: float = _RELAXED_GAP) -> Scheduled:
    """The schedule of the convex relaxation, whose multipliers give the slopes of its bound."""
    if link.harvest is not None:
        return one_level.rough_schedule(link, relaxed_schedule)
    return (weighted_sum if link.goal.is_weighted_sum else general).relaxed_schedule(link, gap)


def time_power_bound(link: Link, gap: float = _GAP) -> Tensor:
    """[B]: no schedule of the link has a higher merit. A larger `gap` only loosens it."""
    if link.harvest is None:
        return (weighted_sum if link.goal.is_weighted_sum else general).bound(link, gap)
    harvest, live = link.harvest, link.snr > 0
    bound = time_power_bound(
        link.replace(snr=harvest.highest_snr(link.papr) * live, harvest=None), gap
    )
    most = Downlink(harvest.received, harvest.shares).mean(
        harvest.harvester.envelope(harvest.received)
    )
    return torch.fmin(bound, saturated_bound(link, harvest.scale * most * live, gap))


def saturated_bound(link: Link, snr: Tensor, gap: float) -> Tensor:
    """[B], given that no user harvests more than gives it the g [B, K] with the whole budget.

    Let every user have that much, in no time and without self-interference. Less energy need not
    give proportionally less, so for an objective that prices energy only infeasibility is proven.
    """
    instant = torch.full_like(link.papr, _INSTANT_PAPR)
    free = link.replace(snr=snr, papr=instant, half_duplex=True, harvest=None)
    bound = time_power_bound(free, gap) * (1 + _INSTANT_LOSS)
    program = link.goal.objective.program(link.goal.terms)
    priced = (program.energy_price > 0) | program.overhead.isfinite()
    return bound.where(~priced | (bound < 0), math.inf)


def bound_through_wsr(link: Link, priced: Link, on_wsr: Callable[[Link], Tensor]) -> Tensor:
    """On the value [B], from a bound on the WSR at the multipliers of the link `priced`."""
    if link.goal.is_weighted_sum:
        return on_wsr(priced)
    optimum = optimum_of(priced, link.goal.required, _ROUGH_GAP)
    most = on_wsr(priced.weighted(optimum.weights + optimum.floor_weights))
    return value_bound(link, optimum, most, torch.zeros_like(most))
