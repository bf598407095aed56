"""The exchange: antennas jump to better free places of a lattice, many at once.

One step of this local search, for all candidates together:

1. Map what an RX and a TX antenna are worth at every free place, and offer the best peaks.
2. Each antenna picks an offer that it can reach and that is worth more than its own place.
3. Of two picks that are too near each other, the one that gains less is dropped.
4. The worth is only first order, so the best one, few or all of the moves are tried in the local
   model itself. The best trial is taken if it gains.
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.lattice import Lattice, lattice_of
from fdfans_torch.methods.search.local_model import LocalModel, Point
from fdfans_torch.methods.search.peaks import BARRED, best_peaks
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.sampled import Sampled
from fdfans_torch.model.problem import Problem


class Places(NamedTuple):
    """Where the antennas may go."""

    lattice: Lattice
    channels: Sampled
    region: Region

    @classmethod
    def of(cls, problem: Problem, model: LocalModel, step: float, *, phases: bool) -> Self:
        """For a model of any number of starts of each instance."""
        lattice = lattice_of(problem.array, problem.wavelength, step, problem.device)
        sources = model[:: len(model) // len(problem)].sources
        channels = Sampled.on_tiles(sources, lattice.x.tiles, lattice.z.tiles, phases=phases)
        return cls(lattice, channels, Region.of(problem))


class _Here(NamedTuple):
    """A point, with what the model says of it."""

    model: LocalModel
    point: Point
    channel: Tensor  # [C, K, M]
    sums: Tensor  # [C, F]
    following: Tensor  # [C, R, K]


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


def _terms(model: LocalModel, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
    """[C, n, F]: each antenna's own part of the sums, for roles [C, n]."""
    channel, beams = (each.mT.flatten(0, 1)[..., None] for each in (channel, beams))
    sums = model.sums(channel, beams, tx.reshape(-1, 1, 1), rx.reshape(-1, 1, 1))
    return sums.view(*tx.shape, -1)


def _exact_gains(here: _Here, places: Places, numbers: Tensor) -> Tensor:
    """The model's own change [C, P, M] if one antenna alone moves to an offer of its role."""
    model, point, count = here.model, here.point, numbers.shape[2]
    alone = torch.eye(point.x.shape[1], dtype=point.tx.dtype, device=numbers.device)
    own = _terms(model, here.channel, point.beams, point.tx, point.rx)
    sending = (torch.arange(2 * count, device=alone.device) >= count).to(alone.dtype)
    receiving = (1 - sending).maximum((point.tx * point.rx)[:, :1])
    arrived = places.channels.at(numbers.flatten(1))
    beams = here.following @ arrived.conj()
    offered = _terms(model, arrived, beams, sending.expand_as(receiving), receiving)

    def by_role(values: Tensor) -> Tensor:
        """[P, M, C, n] from [C, 2, P, n]."""
        receivers, senders = values.permute(1, 2, 0, 3).contiguous()[:, :, None]
        return receivers.lerp(senders, point.tx.T[..., None].contiguous())

    sums = by_role(offered.unflatten(1, (2, -1))) + (here.sums - own.transpose(0, 1)).contiguous()
    x, z = (by_role(at[..., None]) for at in places.lattice.coordinates(numbers))
    moved = point.replace(x=point.x.lerp(x, alone[:, None]), z=point.z.lerp(z, alone[:, None]))
    change = model.value(sums, model.coupling(moved)) - model.value(
        here.sums, model.coupling(point)
    )
    return change.permute(2, 0, 1).nan_to_num(0.0)


def _clear_of_others(point: Point, places: Places, numbers: Tensor) -> Tensor:
    """[C, 2, P, M]: whether an offer keeps the spacing to all antennas but this one."""
    x, z = places.lattice.coordinates(numbers[..., None])
    distance = (x - point.x[:, None, None]).hypot(z - point.z[:, None, None])
    near = (distance < places.region.least_distance).float()
    return near.sum(-1, keepdim=True) == near


def _unopposed(x: Tensor, z: Tensor, rank: Tensor, region: Region) -> Tensor:
    """[C, M]: which of the places have the best rank among those that are too near them."""
    half, ones = (x.square() + z.square()) / 2, torch.ones_like(x)
    room, priority = region.least_distance**2 / 2 - half, (x.shape[1] - rank).float()
    near = torch.stack((x, z, room, ones), 2) @ torch.stack((x, z, ones, -half), 1)
    return near.float().sign_().mul_(priority[..., None]).amax(1) <= priority


def _best_trial(
    here: _Here, places: Places, numbers: Tensor, gain: Tensor, trials: int
) -> tuple[Point, Tensor]:
    """The point and its channel after the best few of the moves to the places [C, M]."""
    model, point, (x, z) = here.model, here.point, places.lattice.coordinates(numbers)
    rank = gain.argsort(dim=1, descending=True, stable=True).argsort(1)
    moves = (gain > 0) & _unopposed(x, z, rank, places.region)
    counts = pad(x.shape[1] ** torch.linspace(1, 0, trials, device=x.device), (1, 0))
    taken = moves[:, None] & (rank[:, None] < counts[:, None] - 0.5)

    arrived, roles = (
        places.channels.at(numbers),
        (taken * point.tx[:, None], taken * point.rx[:, None]),
    )
    beams = here.following @ arrived.conj() * point.tx[:, None]
    changes = model.sums(arrived, beams, *roles) - model.sums(here.channel, point.beams, *roles)
    each = taken.transpose(0, 1)
    moved = point.replace(x=x.where(each, point.x), z=z.where(each, point.z))
    values = model.value(here.sums + changes.transpose(0, 1), model.coupling(moved))
    taken = taken.take_along_dim(values.nan_to_num(-math.inf).argmax(0)[:, None, None], 1)
    x, z = x.where(taken[:, 0], point.x), z.where(taken[:, 0], point.z)
    point = point.replace(x=x, z=z, beams=beams.where(taken, point.beams))
    return point, arrived.where(taken, here.channel)


def exchange_step(
    model: LocalModel, point: Point, channel: Tensor, places: Places, plan: SearchPlan
) -> tuple[Point, Tensor]:
    """The point and its channel [C, K, M] after one step."""
    sums, sends = model.sums_at(point, channel), point.tx > 0
    prices, roles = model.prices(sums, model.coupling(point)), torch.stack((point.rx, point.tx), 1)
    here = _Here(model, point, channel, sums, model.following(prices, sums))
    worth, leaks = model.worth(prices, sums), roles.flip(1) * prices.by_coupling[:, None, None]
    own = worth.at(channel) + model.interference.potential(point.x, point.z, leaks)
    own = torch.linalg.vecdot(own, roles, dim=1).float()
    # Where every antenna has both roles, they all use the map of TX.
    worth.prices[:, 1].addcmul_(worth.prices[:, 0], roles.prod(1)[:, :1])
    numbers, offered = best_peaks(worth, (model.interference, leaks), point, *places, plan)

    role, reach, count = point.tx.float()[:, None], places.lattice.reach(numbers), numbers.shape[2]
    gains = torch.baddbmm(-own[:, None], offered.mT, torch.cat((1 - role, role), 1))
    if plan.wide_offers:
        reach *= _clear_of_others(point, places, numbers)
    reach = reach[:, 0].lerp(reach[:, 1], role)
    if plan.exact_moves:
        gains = _exact_gains(here, places, numbers).where(gains > -BARRED / 2, 0.0) * reach
        pick = gains.argmax(1)
    else:
        pick = _queued(gains.mul_(reach), numbers, sends, own)
    chosen = pick.clamp(max=count - 1)
    gain = gains.gather(1, chosen[:, None])[:, 0].where(pick < count, 0.0)
    picked = numbers.flatten(1).gather(1, chosen + count * sends)
    return _best_trial(here, places, picked, gain, plan.trials)
