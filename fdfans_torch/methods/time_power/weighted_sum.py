"""The WSR's time and power: the two-price dual's primal, and a search where that leaves a gap."""

import torch
from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.time_power.levels import refine
from fdfans_torch.methods.time_power.patterns import on_off_patterns
from fdfans_torch.methods.time_power.prices import Relaxed, Users, opening_prices, recover
from fdfans_torch.methods.time_power.relaxed import bound_in_bits, merged_slots, relax
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.iterate import select

_GAP = 1e-9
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


def _relaxation(
    link: Link, gap: float, start: Scheduled | None
) -> tuple[Scheduled, Users, Relaxed, Tensor]:
    """The dual's own primal, with the dual itself and the slots' levels [K, B].

    Prices are handed on as corrections of `opening_prices`, which follow a change of the gains.
    """
    users = Users.of(link)
    off, on = first_off, first_on = opening_prices(users)
    if start is not None:
        more_off, more_on = (start.multipliers.prices * first_off[:, None]).unbind(1)
        off, on = off + more_off, (on + more_on).relu()
    relaxed = relax(users, gap, (off, on))
    prices = torch.stack((relaxed.off_price - first_off, relaxed.on_price - first_on), 1)
    multipliers = Multipliers.linear(link.weights, prices / first_off[:, None])
    time, level = merged_slots(relaxed)
    level = torch.zeros_like(level) if link.half_duplex else level
    found = Scheduled(recover(time, level, users.papr), bound_in_bits(users, relaxed), multipliers)
    return found, users, relaxed, level


def relaxed_schedule(link: Link, gap: float, start: Scheduled | None) -> Scheduled:
    """The dual's own primal without any search, and the bound to a relative gap."""
    return _relaxation(link, gap, start)[0]


def best_schedule(link: Link, start: Scheduled | None, *, nearby: bool) -> Scheduled:
    """The best schedule found. All patterns cost little more than those `nearby`."""
    found, users, relaxed, level = _relaxation(link, _GAP, start)
    # Without self-interference a user loses nothing when its two parts are merged.
    if link.half_duplex or not link.inr.any():
        return found
    wsr = link.merit(best := found.schedule)
    if len(short := indices(wsr < found.bound * (1 - _CLOSED_GAP))):
        other = _search(*(select(part, short, -1) for part in (users, relaxed, level)))
        best = put(best, short, where(link[short].merit(other) > wsr[short], other, best[short]))
    return found.replace(schedule=best)
