"""The paper's Algorithm 1: time and energy under perfect cancellation, by dual decomposition.

The ellipsoid method minimises the dual over a price Λ on time and a reward ν on energy. Energies
are shares of the average budget, and rates are in nats.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.response import respond
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import choose, map_tensors
from fdfans_torch.numerics.ellipsoid import Cut, minimise
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.projections import capped_simplex

ITERATIONS = 50
TOLERANCE = 1e-4
_SHORTEST = 1e-100


def priced(link: Link) -> Link:
    """The link as `respond` needs it: a user who can earn nothing has no gain, and weight 1."""
    earns = (link.weights > 0) & (link.snr > 0)
    weights = link.weights.where(earns, 0.0)
    weights = weights / weights.amax(-1, keepdim=True)
    return link.replace(snr=link.snr.where(earns, 0.0)).weighted(weights.where(earns, 1.0))


def price_scale(link: Link) -> Tensor:
    """A ceiling [B] on the WSR of a `priced` link in nats, and so on the price of time."""
    apart = (link.weights * link.snr.log1p()).sum(-1)
    return torch.minimum(apart, link.snr.sum(-1).log1p()).clamp(min=TINY)


def shares(time: Tensor) -> Tensor:
    """Times [..., K] over their sum. A slot so short that its SINR could overflow is dropped."""
    time = time / time.sum(-1, keepdim=True)
    return time.where(time > _SHORTEST, 0.0)


def schedule(link: Link, iterations: int = ITERATIONS) -> Schedule:
    """The best schedule for a station that does not hear itself: `link.inr` is ignored."""
    link = priced(link)
    ceiling = price_scale(link)
    high = torch.stack((ceiling, ceiling / link.papr), -1)
    prices, _ = minimise(
        lambda prices: _dual(link, prices),
        torch.zeros_like(high),
        high,
        iterations=iterations,
        tolerance=TOLERANCE,
    )
    options = _fill_energy(link, _recover_times(link, prices))
    best = link.replace(inr=torch.zeros_like(link.inr)).merit(options).argmax(0)
    return map_tensors(options, lambda values: values.take_along_dim(best[None, :, None], 0)[0])


def _slots(link: Link, prices: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's Lagrangian term and time, [2, B, K]: with the station silent, and at its peak.

    One of the two is the joint maximum over time and energy, at which the paper's alternation
    between them aims but can stall.
    """
    power = torch.stack((torch.zeros_like(link.papr), link.papr))[..., None]
    price = (prices[:, :1] - prices[:, 1:] * power).clamp(min=0)
    response = respond(link.snr, power, link.weights, price)
    return response.value, response.time


def _dual(link: Link, prices: Tensor) -> Cut:
    """The dual function on 0 ≤ νρ ≤ Λ, at prices (Λ, ν) [B, 2]."""
    price, reward = prices.unbind(-1)
    values, times = _slots(link, prices)
    radiates = values[1] > values[0]
    time = times[1].where(radiates, times[0]).sum(-1)
    energy = link.papr * (times[1] * radiates).sum(-1)
    value = price - reward + values.amax(0).sum(-1)
    slope = torch.stack((1 - time, energy - 1), -1)
    # Beyond νρ = Λ the energy slot would pay for itself at any length.
    excess, negative, one = reward * link.papr - price, reward < 0, torch.ones_like(price)
    wall = choose(negative, torch.stack((0 * one, -one), -1), torch.stack((-one, link.papr), -1))
    outside = negative | (excess > 0)
    value = (-reward).where(negative, excess).where(outside, value)
    return Cut(value, choose(outside, wall, slope), outside)


def _ration(earned: Tensor, room: Tensor, total: Tensor) -> Tensor:
    """The share [B, n] of each `room` that `total` fills, going first where it earns most."""
    room = room.clamp(min=TINY)
    order = (earned / room).argsort(dim=-1, descending=True, stable=True)
    queue = room.gather(-1, order)
    ahead = torch.nn.functional.pad(queue[:, :-1].cumsum(-1), (1, 0))
    return torch.zeros_like(queue).scatter(-1, order, ((total - ahead) / queue).clamp(0, 1))


def _recover_times(link: Link, prices: Tensor) -> Tensor:
    """Three candidates for the slot times, [3, B, K+1], from prices near the dual's minimum.

    The dual has a kink there: some slot is indifferent to radiating, and no maximiser keeps both
    budgets. So users' slots take energy in the order of their margins, the last as a mix of off
    and peak. Slot 0 is left out, or takes the energy that no user gains by, or the spare time.
    """
    values, (silent, loud) = _slots(link, prices)
    papr, margin = link.papr[:, None], values[1] - values[0]
    spare = 1 - silent.sum(-1, keepdim=True)
    alone = _ration(margin, loud, 1 / papr)
    radiating = torch.stack(
        (alone, alone * (margin > 0), _ration(margin, silent, 1 / papr - spare))
    )
    uplink = radiating * loud + (1 - radiating) * silent
    sending = uplink.sum(-1, keepdim=True)
    unspent = 1 / papr - (radiating[1] * loud).sum(-1, keepdim=True)
    charging = torch.stack((torch.zeros_like(papr), unspent, 1 - sending[2])).clamp(min=0)
    # Slot 0 need not outlast the budget at peak power.
    share = torch.maximum(sending / (sending + charging), 1 - 1 / papr).where(sending > 0, 0.0)
    return torch.cat((1 - share, shares(uplink) * share), -1)


def _fill_energy(link: Link, time: Tensor) -> Schedule:
    """The best powers for these times: the paper's update of E_k, at the ν that spends all."""
    papr, charging, uplink = link.papr[:, None], time[..., :1], time[..., 1:]
    first = torch.minimum(papr, 1 / charging).where(charging > 0, 0.0)
    sends = uplink > 0
    level = (1 / uplink + 1 / link.snr).nan_to_num().where(sends, 0.0)
    rest = capped_simplex(level, uplink, 1 - first * charging, papr, link.weights * sends)
    return Schedule(time, torch.cat((first, rest), -1))
