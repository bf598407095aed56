"""Time and power as the paper allocates them: Algorithm 1, then 2 under self-interference.

Algorithm 1 assumes perfect cancellation. The ellipsoid method minimises its dual over a price Λ on
time and a reward ν on energy. Energies are shares of the average budget, and rates are in nats.

Algorithm 2 updates time and power in turn. Every iterate has no energy slot and spends the whole
budget, so that user k harvests 1 − δ_k p_k. Its times and powers are the uplink slots', [B, K].
"""

from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.access import Multipliers, Scheduled
from fdfans_torch.methods.time_power.response import respond
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import choose, indices, map_tensors, put, where
from fdfans_torch.numerics.ellipsoid import Cut, minimise
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.projections import capped_simplex
from fdfans_torch.physics.rate import NATS_PER_BIT

_ITERATIONS, _TOLERANCE = 50, 1e-4
_SHORTEST = 1e-100
# The paper's step of 1 is in watts. This is the same step at its 20 dBm, in relative power.
_FIRST_STEP = 100.0
_BACKTRACKS = 12
_LOWEST_PRICE = -30.0  # over the user's weight; keeps exponentials finite


def schedule(link: Link) -> Scheduled:
    """Algorithm 1's schedule where `link.inr` is 0, and Algorithm 2's from there elsewhere."""
    if link.half_duplex:  # which the paper's algorithms do not know
        return TDMA.schedule(link)
    return Scheduled(_run(link)[0], TDMA.bound(link), Multipliers.linear(link.weights))


def convergence(link: Link) -> Tensor:
    """Algorithm 2's WSR at its start and after each iteration, [B, T] in bit/s/Hz.

    Each row is padded with its last value. It is flat where Algorithm 2 does not run.
    """
    return _run(link)[1]


def _run(link: Link) -> tuple[Schedule, Tensor]:
    start = algorithm_1(link)
    # Algorithm 2 has no energy slot, and a lone user would have nothing else to harvest from.
    # There the station only falls silent in the user's slot, which serves nobody.
    alone = (start.time[:, 1:] > 0).sum(-1) <= 1
    power = start.relative_power.clone()
    power[:, 1:] *= ~(alone & (link.inr > 0))[:, None]
    start, disturbed = Schedule(start.time, power), indices(~alone & (link.inr > 0))
    wsr = link.merit(start)[:, None]
    if not len(disturbed):
        return start, wsr
    refined, history = algorithm_2(link[disturbed], start[disturbed])
    history = wsr.expand(-1, history.shape[1]).index_copy(0, disturbed, history)
    return put(start, disturbed, refined), history


def _priced(link: Link) -> Link:
    """The link as `respond` needs it: a user who can earn nothing has no gain, and weight 1."""
    earns = (link.weights > 0) & (link.snr > 0)
    weights = link.weights.where(earns, 0.0)
    weights = weights / weights.amax(-1, keepdim=True)
    return link.replace(snr=link.snr.where(earns, 0.0)).weighted(weights.where(earns, 1.0))


def _price_scale(link: Link) -> Tensor:
    """A ceiling [B] on the WSR of a `_priced` link in nats, and so on the price of time."""
    apart = (link.weights * link.snr.log1p()).sum(-1)
    return torch.minimum(apart, link.snr.sum(-1).log1p()).clamp(min=TINY)


def _shares(time: Tensor) -> Tensor:
    """Times [..., K] over their sum. A slot so short that its SINR could overflow is dropped."""
    time = time / time.sum(-1, keepdim=True)
    return time.where(time > _SHORTEST, 0.0)


def algorithm_1(link: Link, iterations: int = _ITERATIONS) -> Schedule:
    """The best schedule for a station that does not hear itself: `link.inr` is ignored."""
    link = _priced(link)
    ceiling = _price_scale(link)
    high, dual = torch.stack((ceiling, ceiling / link.papr), -1), partial(_dual, link)
    prices, _ = minimise(dual, 0 * high, high, iterations=iterations, tolerance=_TOLERANCE)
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
    beside = _ration(margin, silent, 1 / papr - spare)
    radiating = torch.stack((alone, alone * (margin > 0), beside))
    uplink = radiating * loud + (1 - radiating) * silent
    sending = uplink.sum(-1, keepdim=True)
    unspent = 1 / papr - (radiating[1] * loud).sum(-1, keepdim=True)
    charging = torch.stack((torch.zeros_like(papr), unspent, 1 - sending[2])).clamp(min=0)
    # Slot 0 need not outlast the budget at peak power.
    share = torch.maximum(sending / (sending + charging), 1 - 1 / papr).where(sending > 0, 0.0)
    return torch.cat((1 - share, _shares(uplink) * share), -1)


def _fill_energy(link: Link, time: Tensor) -> Schedule:
    """The best powers for these times: the paper's update of E_k, at the ν that spends all."""
    papr, charging, uplink = link.papr[:, None], time[..., :1], time[..., 1:]
    first = torch.minimum(papr, 1 / charging).where(charging > 0, 0.0)
    sends = uplink > 0
    level = (1 / uplink + 1 / link.snr).nan_to_num().where(sends, 0.0)
    rest = capped_simplex(level, uplink, 1 - first * charging, papr, link.weights * sends)
    return Schedule(time, torch.cat((first, rest), -1))


def algorithm_2(link: Link, start: Schedule) -> tuple[Schedule, Tensor]:
    """The last schedule, and the WSR [B, T] at the start and after each iteration.

    `start` must give some user time. It first loses its energy slot, whose time and energy go to
    the other slots.
    """
    current = _spend_all(link, start.time[:, 1:], start.relative_power[:, 1:])
    history = [link.merit(current)]
    running = torch.arange(len(link), device=link.snr.device)
    for _ in range(_ITERATIONS):
        part, before = link[running], history[-1][running]
        stepped = _update_power(part, _update_time(part, current[running]))
        wsr = part.merit(stepped)
        current = put(current, running, stepped)
        history.append(history[-1].index_copy(0, running, wsr))
        running = running[indices(wsr - before > _TOLERANCE * before.clamp(min=1))]
        if not len(running):
            break
    return current, torch.stack(history, -1)


def power_slope(link: Link, time: Tensor, power: Tensor) -> Tensor:
    """∂WSR/∂p_k [B, K] in bit/s/Hz, with the energy of all slots held at the budget."""
    inr = link.inr[:, None]
    harvest, noise = (1 - time * power).clamp(min=0), 1 + inr * power
    loss = link.snr * time * (time + inr * harvest / noise)
    total = (noise * time + link.snr * harvest).clamp(min=TINY)
    return -link.weights * loss / (total * NATS_PER_BIT)


def _without_energy_slot(time: Tensor, power: Tensor) -> Schedule:
    return Schedule(*(torch.nn.functional.pad(part, (1, 0)) for part in (time, power)))


def _spend_all(link: Link, time: Tensor, power: Tensor) -> Schedule:
    """Stretch the times over the block, and project the powers onto the paper's set V."""
    time = _shares(time)
    return _without_energy_slot(time, capped_simplex(power, time, 1.0, link.papr[:, None]))


def _update_time(link: Link, current: Schedule) -> Schedule:
    """The best times that use up both budgets at fixed powers, from the dual over Λ and ν."""
    users, power = _priced(link), current.relative_power[:, 1:]
    gain = users.snr / (1 + link.inr[:, None] * power)
    # A slot that must burn energy can have a negative price, down to where its user harvests 0.
    lowest = users.weights * (-gain * power).clamp(min=_LOWEST_PRICE)
    longest = (gain > 0) / power.clamp(min=1)

    def slots(prices: Tensor) -> tuple[Tensor, Tensor]:
        price = prices[:, :1] + prices[:, 1:] * power
        time = respond(gain, power, users.weights, torch.maximum(price, lowest)).time
        return torch.fmin(time, longest), price

    def dual(prices: Tensor) -> Cut:
        time, price = slots(prices)
        sinr = gain * (1 / time.clamp(min=TINY) - power).clamp(min=0)
        value = prices.sum(-1) + (time * (users.weights * sinr.log1p() - price)).sum(-1)
        return Cut(value, 1 - torch.stack((time, time * power), 1).sum(-1))

    ceiling = _price_scale(users)
    low, high = torch.stack((0 * ceiling, -ceiling), -1), torch.stack((ceiling, ceiling / 2), -1)
    prices, _ = minimise(dual, low, high, iterations=_ITERATIONS, tolerance=_TOLERANCE)
    proposal = _spend_all(link, slots(prices)[0], power)
    # The dual is solved to a tolerance only, so near the end its times can be the worse ones.
    return where(link.merit(proposal) >= link.merit(current), proposal, current)


def _update_power(link: Link, current: Schedule) -> Schedule:
    """One projected gradient step. Its length and relaxation halve while the WSR would fall."""
    time, power = current.time[:, 1:], current.relative_power[:, 1:]
    papr = link.papr[:, None]
    # All trials at once, [T, B, K]: they are too small to be worth a loop.
    shrink = 0.5 ** torch.arange(_BACKTRACKS, dtype=time.dtype, device=time.device)[:, None, None]
    aim = power + _FIRST_STEP * shrink * power_slope(link, time, power)
    relaxed = torch.lerp(power, capped_simplex(aim, time, 1.0, papr), shrink).clamp(max=papr)
    trials = _without_energy_slot(time, relaxed)
    found, first = (link.merit(trials) >= link.merit(current)).max(0)
    chosen = trials.relative_power.take_along_dim(first[None, :, None], 0)[0]
    return where(found, Schedule(current.time, chosen), current)
