"""The paper's Algorithm 2: time and power in turn, under residual self-interference.

Every iterate has no energy slot and spends the whole average budget, so that user k harvests
1 − δ_k p_k. Times and powers here are those of the uplink slots, [B, K].
"""

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.paper_perfect import (
    ITERATIONS,
    TOLERANCE,
    price_scale,
    priced,
    shares,
)
from fdfans_torch.methods.time_power.response import respond
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.ellipsoid import Cut, minimise
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.projections import capped_simplex
from fdfans_torch.physics.rate import NATS_PER_BIT

# The paper's step of 1 is in watts. This is the same step at its 20 dBm, in relative power.
_FIRST_STEP = 100.0
_BACKTRACKS = 12
_LOWEST_PRICE = -30.0  # over the user's weight; keeps exponentials finite


def refine(link: Link, start: Schedule) -> tuple[Schedule, Tensor]:
    """The last schedule, and the WSR [B, T] at the start and after each iteration.

    `start` must give some user time. It first loses its energy slot, whose time and energy go to
    the other slots.
    """
    current = _spend_all(link, start.time[:, 1:], start.relative_power[:, 1:])
    history = [link.merit(current)]
    running = torch.arange(len(link), device=link.snr.device)
    for _ in range(ITERATIONS):
        part, before = link[running], history[-1][running]
        stepped = _update_power(part, _update_time(part, current[running]))
        wsr = part.merit(stepped)
        current = put(current, running, stepped)
        history.append(history[-1].index_copy(0, running, wsr))
        running = running[indices(wsr - before > TOLERANCE * before.clamp(min=1))]
        if not len(running):
            break
    return current, torch.stack(history, -1)


def power_slope(link: Link, time: Tensor, power: Tensor) -> Tensor:
    """∂WSR/∂p_k [B, K] in bit/s/Hz, with the energy of all slots held at the budget."""
    inr = link.inr[:, None]
    harvest, noise = (1 - time * power).clamp(min=0), 1 + inr * power
    loss = link.snr * time * (time + inr * harvest / noise)
    return (
        -link.weights * loss / ((noise * time + link.snr * harvest).clamp(min=TINY) * NATS_PER_BIT)
    )


def _without_energy_slot(time: Tensor, power: Tensor) -> Schedule:
    return Schedule(*(torch.nn.functional.pad(part, (1, 0)) for part in (time, power)))


def _spend_all(link: Link, time: Tensor, power: Tensor) -> Schedule:
    """Stretch the times over the block, and project the powers onto the paper's set V."""
    time = shares(time)
    return _without_energy_slot(time, capped_simplex(power, time, 1.0, link.papr[:, None]))


def _update_time(link: Link, current: Schedule) -> Schedule:
    """The best times that use up both budgets at fixed powers, from the dual over Λ and ν."""
    users, power = priced(link), current.relative_power[:, 1:]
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

    ceiling = price_scale(users)
    low, high = torch.stack((0 * ceiling, -ceiling), -1), torch.stack((ceiling, ceiling / 2), -1)
    prices, _ = minimise(dual, low, high, iterations=ITERATIONS, tolerance=TOLERANCE)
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
