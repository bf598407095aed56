"""The WSR's time and power: the two-price dual's primal, and a search where that leaves a gap."""

from torch import Tensor

from fdfans_torch.methods.access import Multipliers, Scheduled
from fdfans_torch.methods.time_power.active_set import relax, restrict
from fdfans_torch.methods.time_power.patterns import on_off_patterns
from fdfans_torch.methods.time_power.prices import Users, opening_prices, recover
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.batch import indices, put, select, where
from fdfans_torch.physics.rate import NATS_PER_BIT

_CLOSED_GAP = 5e-8


def solve(link: Link, gap: float, start: Scheduled | None, exact: bool) -> tuple[Scheduled, Tensor]:
    """The dual's own primal, or if `exact` the best schedule; and where [B] that converged.

    Prices are handed on as corrections of `opening_prices`, which follow a change of the gains.
    """
    users = Users.of(link)
    prices = first = opening_prices(users)
    if start is not None:
        prices = first.addcmul(start.multipliers.prices[:, :2].T, first[0]).relu()
    solved, prices, _, dual, time, _ = relax(users, prices, gap)
    if link.half_duplex:
        time[1] = 0
    best, bound = recover(time, users), dual * users.unit / NATS_PER_BIT
    # Without self-interference a user loses nothing when its two parts are merged.
    if exact and not link.half_duplex and link.inr.any():
        wsr = link.merit(best)
        if len(short := indices((wsr < bound * (1 - _CLOSED_GAP)) & solved & (link.inr > 0))):
            some, own = select(users, short, -1), best[short]
            patterns = on_off_patterns(own.levels(some.papr)[:, 1:], some.gain[0].T)
            known = wsr[short] * NATS_PER_BIT / some.unit
            other = restrict(some, prices[:, short], patterns, known)
            best = put(best, short, where(other.primal > known, recover(other.time, some), own))
            solved[short] = other.done
    multipliers = Multipliers.linear(link.weights, ((prices - first) / first[0]).T)
    return Scheduled(best, bound, multipliers), solved
