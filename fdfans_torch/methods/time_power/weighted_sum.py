"""The WSR's time and power: the two-price dual's primal, and a search where that leaves a gap."""

import torch
from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.time_power.levels import refine
from fdfans_torch.methods.time_power.patterns import on_off_patterns
from fdfans_torch.methods.time_power.prices import Relaxed, Users, recover
from fdfans_torch.methods.time_power.relaxed import bound_in_bits, merged_slots, relax
from fdfans_torch.methods.time_power.scheduled import Scheduled
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.iterate import select

_CLOSED_GAP = 5e-8


def _search(users: Users, relaxed: Relaxed, level: Tensor) -> Schedule:
    """The best local optimum from the relaxed levels [K, B] and the on-off patterns near them."""
    starts = on_off_patterns(level.T, users.gain.T, held=False).permute(2, 0, 1)
    count, instances = starts.shape[1], torch.arange(level.shape[1], device=level.device)
    copies = instances.repeat(count)
    prices = relaxed.off_price[copies], relaxed.on_price[copies]
    found = refine(select(users, copies, -1), starts.flatten(1), *prices)
    best = found.best_value.view(count, -1).argmax(0) * len(instances) + instances
    return recover(found.best_time[:, best], found.best_level[:, best], users.papr)


def _merge(link: Link, users: Users, relaxed: Relaxed) -> tuple[Schedule, Tensor]:
    time, level = merged_slots(relaxed)
    level = torch.zeros_like(level) if link.half_duplex else level
    return recover(time, level, users.papr), level


def relaxed_schedule(link: Link, gap: float) -> Scheduled:
    """The dual's own primal without any search, and the bound to a relative gap."""
    users = Users.of(link)
    relaxed = relax(users, gap)
    schedule, bound = _merge(link, users, relaxed)[0], bound_in_bits(users, relaxed)
    return Scheduled(schedule, bound, Multipliers.linear(link.weights))


def best_schedule(link: Link) -> Scheduled:
    """The best schedule found."""
    users = Users.of(link)
    relaxed = relax(users)
    (best, level), bound = _merge(link, users, relaxed), bound_in_bits(users, relaxed)
    # Without self-interference a user loses nothing when its two parts are merged.
    if not link.half_duplex and link.inr.any():
        wsr = link.merit(best)
        if len(short := indices(wsr < bound * (1 - _CLOSED_GAP))):
            found = _search(*(select(part, short, -1) for part in (users, relaxed, level)))
            better = link[short].merit(found) > wsr[short]
            best = put(best, short, where(better, found, best[short]))
    return Scheduled(best, bound, Multipliers.linear(link.weights))


def bound(link: Link, gap: float) -> Tensor:
    """[B] in bit/s/Hz, to a relative gap: no schedule of the link has a higher WSR."""
    users = Users.of(link)
    return bound_in_bits(users, relax(users, gap))
