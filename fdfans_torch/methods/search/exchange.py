"""The exchange: antennas jump to better free places of a lattice, many at once.

One step of this local search, for all candidates together:

1. Map what an RX and a TX antenna are worth at every free place, and offer the best peaks.
2. Each antenna picks an offer that it can reach and that is worth more than its own place: to
   first order, or with `exact_moves` in the local model itself.
3. Of two picks that are too near each other, the one that gains less is dropped.
4. The worth is only first order, so the best one, few or all of the moves are tried in the local
   model itself. The best trial is taken if it gains.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel, Prices
from fdfans_torch.methods.search.peaks import BARRED, best_peaks
from fdfans_torch.methods.search.places import Places
from fdfans_torch.methods.search.plan import SearchPlan


class _Offers(NamedTuple):
    """P places for each role."""

    numbers: Tensor  # [C, 2, P] in the lattice
    worth: Tensor  # [C, 2, P] to first order
    allowed: Tensor  # [C, P, M] 1 where an antenna can take the offer of its role, or else 0
    own: Tensor  # [C, M] the worth of the antennas' own places


def _queued(gains: Tensor, numbers: Tensor, sends: Tensor, own: Tensor) -> Tensor:
    """Each antenna's pick [C, M] among the P offers [C, 2, P] of its role, or P for none.

    It may take those where its `gains` [C, P, M] are positive. Antennas with one favourite form a
    queue by their `own` worth, the worst first, and the j-th of them picks its own j-th choice. So
    they seldom pick the same place.
    """
    count, usable = gains.shape[1], gains.sign().relu_()
    choices = usable.new_ones(count, count).tril_() @ usable
    first = count - choices.sign().sum(1).long()
    favourite = pad(numbers, (0, 1), value=-1).flatten(1).gather(1, first + (count + 1) * sends)
    keys = favourite + own.argsort(dim=1, stable=True).argsort(1).double() / own.shape[1]
    queue = keys.sort(1).values
    ahead = torch.searchsorted(queue, keys) - torch.searchsorted(queue, favourite.double())
    return count - choices.sub_(ahead.float()[:, None]).clamp_(0, 1).sum(1).long()


def antenna_terms(
    model: LocalModel, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor
) -> Tensor:
    """[C, n, F]: each antenna's own part of the sums, for roles [C, n]."""
    channel, beams = (each.mT.flatten(0, 1)[..., None] for each in (channel, beams))
    sums = model.sums(channel, beams, tx.reshape(-1, 1, 1), rx.reshape(-1, 1, 1))
    return sums.view(*tx.shape, -1)


def _first_order_picks(
    model: LocalModel, point: Point, prices: Prices, places: Places, offers: _Offers
) -> tuple[Tensor, Tensor]:
    """Each antenna's pick [C, M], and the gains [C, P, M]: an offer's worth less its own."""
    role = point.tx.float()[:, None]
    gains = torch.baddbmm(-offers.own[:, None], offers.worth.mT, torch.cat((1 - role, role), 1))
    gains = model.travel.net_gains(gains, point, offers.numbers, places.lattice)
    gains.mul_(offers.allowed)
    return _queued(gains, offers.numbers, point.tx > 0, offers.own), gains


def _exact_picks(
    model: LocalModel, point: Point, prices: Prices, places: Places, offers: _Offers
) -> tuple[Tensor, Tensor]:
    """The same, where a gain is the model's own change if that antenna alone moves."""
    numbers, count = offers.numbers, offers.numbers.shape[2]
    alone = torch.eye(point.x.shape[1], dtype=point.tx.dtype, device=numbers.device)
    own = antenna_terms(model, point.channel, point.beams, point.tx, point.rx)
    sending = (torch.arange(2 * count, device=alone.device) >= count).to(alone.dtype)
    receiving = (1 - sending).clamp(min=int(places.both_roles)).expand(len(point), -1)
    arrived = places.channels.at(numbers.flatten(1))
    beams = prices.following @ arrived.conj()
    offered = antenna_terms(model, arrived, beams, sending.expand_as(receiving), receiving)

    def by_role(values: Tensor) -> Tensor:
        """[P, M, C, n] from [C, 2, P, n]."""
        receivers, senders = values.permute(1, 2, 0, 3).contiguous()[:, :, None]
        return receivers.lerp(senders, point.tx.T[..., None].contiguous())

    sums = by_role(offered.unflatten(1, (2, -1))) + (prices.sums - own.transpose(0, 1)).contiguous()
    x, z = (by_role(at[..., None]) for at in places.lattice.coordinates(numbers))
    moved = point.replace(x=point.x.lerp(x, alone[:, None]), z=point.z.lerp(z, alone[:, None]))
    after = model.net(model.value(sums, model.coupling(moved)), moved)
    gains = (after - model.net(prices.value, point)).permute(2, 0, 1).nan_to_num(0.0)
    gains = gains * offers.allowed
    return gains.argmax(1), gains


def _unopposed(x: Tensor, z: Tensor, rank: Tensor, region: Region) -> Tensor:
    """[C, M]: which of the places have the best rank among those that are too near them."""
    half, ones = (x.square() + z.square()) / 2, torch.ones_like(x)
    room, priority = region.least_distance**2 / 2 - half, (x.shape[1] - rank).float()
    near = torch.stack((x, z, room, ones), 2) @ torch.stack((x, z, ones, -half), 1)
    return near.float().sign_().mul_(priority[..., None]).amax(1) <= priority


def _best_trial(
    model: LocalModel,
    point: Point,
    prices: Prices,
    places: Places,
    moves: tuple[Tensor, Tensor],
    trials: int,
) -> Point:
    """After the best few of the moves, which are each antenna's new place and its gain, [C, M]."""
    (numbers, gain), (x, z) = moves, places.lattice.coordinates(moves[0])
    rank = gain.argsort(dim=1, descending=True, stable=True).argsort(1)
    counts = x.shape[1] ** torch.linspace(1, 0, trials, device=x.device)
    taken = (gain > 0) & _unopposed(x, z, rank, places.region)
    taken = taken[:, None] & (rank[:, None] < counts[:, None] - 0.5)

    arrived = places.channels.at(numbers)
    roles = taken * point.tx[:, None], taken * point.rx[:, None]
    beams = prices.following @ arrived.conj() * point.tx[:, None]
    changes = model.sums(arrived, beams, *roles) - model.sums(point.channel, point.beams, *roles)
    each = taken.transpose(0, 1)
    moved = point.replace(x=x.where(each, point.x).float(), z=z.where(each, point.z).float())
    values = model.value(prices.sums + changes.transpose(0, 1), model.coupling(moved))
    value, best = model.net(values, moved).nan_to_num(-math.inf).max(0)
    gains = value > model.net(prices.value, point)
    taken = taken.take_along_dim(best[:, None, None], 1) & gains[:, None, None]
    return point.replace(
        x=x.where(taken[:, 0], point.x),
        z=z.where(taken[:, 0], point.z),
        beams=beams.where(taken, point.beams),
        channel=arrived.where(taken, point.channel),
    )


def exchange_step(
    model: LocalModel, point: Point, places: Places, plan: SearchPlan, aim: Tensor | None = None
) -> Point:
    """The point after one step, with the lattice's channel. An `aim` stands in for `following`."""
    roles = torch.stack((point.rx, point.tx), 1)
    coupling, leaks = model.interference.with_potential(point.x.float(), point.z.float(), roles)
    prices = model.prices(point, coupling)
    prices = prices if aim is None else prices._replace(following=aim)
    worth, by_coupling = model.worth(prices), prices.by_coupling[:, None, None]
    own = torch.linalg.vecdot(worth.at(point.channel) + by_coupling * leaks, roles, dim=1)
    own = model.pool.mean(own).float()
    worth = worth.in_both_roles() if places.both_roles else worth
    weights = roles.flip(1) * model.pool.mean(by_coupling)
    numbers, offered = best_peaks(model, worth, weights, point, places, plan.offers)

    allowed = places.lattice.in_boxes(numbers) * (offered > -BARRED / 2)[..., None]
    allowed = model.travel.allowed(allowed, numbers, places.lattice)
    allowed = allowed[:, 0].lerp(allowed[:, 1], point.tx.float()[:, None])
    choose, count = _exact_picks if plan.exact_moves else _first_order_picks, numbers.shape[2]
    pick, gains = choose(model, point, prices, places, _Offers(numbers, offered, allowed, own))
    chosen = pick.clamp(max=count - 1)
    gain = gains.gather(1, chosen[:, None])[:, 0].where(pick < count, 0.0)
    picked = numbers.flatten(1).gather(1, chosen + count * (point.tx > 0))
    return _best_trial(model, point, prices, places, (picked, gain), plan.trials)
