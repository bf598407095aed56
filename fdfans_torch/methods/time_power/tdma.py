"""One user at a time. This file picks the method that suits a link's goal and harvester.

    linear harvester, plain WSR     `weighted_sum`: a dual in two prices
    linear harvester, any goal      `general`: an interior point method
    any other harvester             `one_level`: one of those, and then `stationary`

With a linear harvester the schedule is optimal without self-interference, and in half duplex.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.access import Access, Effort, Multipliers, Scheduled
from fdfans_torch.methods.time_power import general, one_level, weighted_sum
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.physics.beams.beam import Downlink

_EXACT_GAP, _ROUGH_GAP = 1e-9, 1e-3
# Slot 0 then takes this little time, and all rates could be so much higher without it.
_INSTANT_PAPR, _INSTANT_LOSS = 1e12, 2e-12


def linear_schedule(
    link: Link, gap: float, start: Scheduled | None = None, effort: Effort = Effort.ROUGH
) -> Scheduled:
    """For a linear harvester, with the bound to a relative gap."""
    if not link.goal.is_weighted_sum:
        return general.solve(link, gap, start, effort)
    found, solved = weighted_sum.solve(link, gap, start, effort is not Effort.ROUGH)
    # The quick method can cycle, at extreme settings. The general one cannot.
    if len(index := indices(~solved)) == 0:
        return found
    other = general.solve(link[index], gap, None, effort)
    return put(found, index, other.replace(multipliers=Multipliers.linear(link.weights[index])))


class Tdma(Access):
    """User k sends alone in slot k."""

    def schedule(
        self, link: Link, effort: Effort = Effort.FULL, start: Scheduled | None = None
    ) -> Scheduled:
        if link.harvest is not None:
            return one_level.schedule(link, effort, start, self.schedule)
        gap = _ROUGH_GAP if effort is Effort.ROUGH else _EXACT_GAP
        return linear_schedule(link, gap, start, effort)

    def bound(self, link: Link, gap: float = 0.0, start: Scheduled | None = None) -> Tensor:
        if (harvest := link.harvest) is None:
            return linear_schedule(link, max(gap, _EXACT_GAP), start).bound
        live, received = link.snr > 0, harvest.received
        linear = link.replace(snr=harvest.highest_snr(link.papr) * live, harvest=None)
        most = Downlink(received, harvest.shares).mean(harvest.harvester.envelope(received))
        saturated = self.saturated_bound(link, harvest.scale * most * live, gap)
        return torch.fmin(self.bound(linear, gap, start), saturated)

    def saturated_bound(self, link: Link, snr: Tensor, gap: float) -> Tensor:
        """As `bound`, if no user harvests more than gives it the g [B, K] with the whole budget."""
        # Let every user have that much, in no time and without self-interference. Less energy need
        # not give proportionally less, so where energy is priced only infeasibility is proven.
        instant = torch.full_like(link.papr, _INSTANT_PAPR)
        free = link.replace(snr=snr, papr=instant, half_duplex=True, harvest=None)
        bound = self.bound(free, gap) * (1 + _INSTANT_LOSS)
        return bound.where(~link.goal.program().prices_energy | (bound < 0), math.inf)


TDMA = Tdma()
