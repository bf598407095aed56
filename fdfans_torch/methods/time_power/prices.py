"""The two prices of the WSR's Lagrangian dual, and Newton's step on them.

Time costs Λ₀ = Λ while the station is off, and Λ₁ = Λ − μρ while it is on at peak power. At these
prices the users ask for the times T₀ and T₁ per unit of energy, and earn Σv. The dual

    D = Λ₀ + max(0, Σv − (Λ₀ − Λ₁)/ρ)

is least where both of these hold:

    T₁ = 1/ρ,       or Λ₁ = 0 and slot 0 takes the rest of the time at peak power;
    T₀ = 1 − 1/ρ,   or Σv = (Λ₀ − Λ₁)/ρ and less than the whole budget is spent.

Users lie along the first axis and instances along the last, which is the one that vectorises.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.response import TINY, Response, respond
from fdfans_torch.model.link import Link, Schedule

_SHORTEST_SLOT = 1e-18
_ROUNDING = 1e-8
# Half duplex is self-interference so strong that no user can be heard through it.
DEAFENING = 1e60


class Users(NamedTuple):
    """A link in the dual's layout. The largest weight is 1, and none is 0."""

    gain: Tensor  # [K, B] g, or 0 for a user without weight
    weights: Tensor  # [K, B], or [1, B] if all are 1: silent slots then share one Lambert W
    inr: Tensor  # [B]
    papr: Tensor  # [B]
    unit: Tensor  # [B] the weight that became 1

    @classmethod
    def of(cls, link: Link) -> Self:
        counts = ((link.weights > 0) & (link.snr != 0)).T
        unit = link.weights.T.where(counts, 0.0).amax(0)
        gain, weights = link.snr.T.where(counts, 0.0), (link.weights.T / unit).where(counts, 1.0)
        weights = weights[:1] if (weights == 1).all() else weights
        inr = torch.full_like(link.inr, DEAFENING) if link.half_duplex else link.inr
        return cls(gain.contiguous(), weights.contiguous(), inr, link.papr, unit)


class Demand(NamedTuple):
    """T₀ or T₁ to first order: time + change − by_off_price·ΔΛ₀ − by_on_price·ΔΛ₁. [B] each."""

    time: Tensor
    by_off_price: Tensor
    by_on_price: Tensor
    change: Tensor | float = 0.0  # at fixed prices


class Relaxed(NamedTuple):
    """Prices, and the dual's own primal at them. Values are in nats, for weights of at most 1."""

    done: Tensor  # [B] whether the gap between the two has closed
    off_price: Tensor  # [B]
    on_price: Tensor  # [B]
    bound: Tensor  # [B] a value of the dual
    off_time: Tensor  # [K, B] each user's silent time, per unit of energy
    on_time: Tensor  # [K, B] its time at peak power


def responses(users: Users, off_price: Tensor, on_price: Tensor) -> tuple[Response, Response]:
    """Each user's best silent slot and its best slot at peak power, [K, B]."""
    disturbed = users.gain / (1 + users.inr * users.papr)
    return (
        respond(users.gain, None, users.weights, off_price),
        respond(disturbed, users.papr, users.weights, on_price),
    )


def margins(users: Users, off: Response, on: Response) -> Tensor:
    """m = ln(v_on/v_off), [K, B]: nearly linear in the prices, and as telling for a weak user."""
    return (off.rate - on.rate).sub_((users.inr * users.papr).log1p())


def dual_value(off_price: Tensor, on_price: Tensor, value: Tensor, papr: Tensor) -> Tensor:
    """D [B] from Σv [B]. It is a bound at any prices that are not negative."""
    return off_price + (value - (off_price - on_price) / papr).clamp(min=0)


def opening_prices(users: Users) -> tuple[Tensor, Tensor]:
    """Prices [B] at which one user with the sum of all gains would ask for the whole block.

    They are α·(ln w − 1 + (1 − cp)/w) at w = 1 + c, with a typical user's own loss cp.
    """
    total, papr = users.gain.sum(0) + TINY, users.papr
    weight = (users.weights * users.gain).sum(0) / total

    def bid(gain: Tensor) -> Tensor:
        rate = gain.log1p()
        return rate * rate * (1 + rate) / (2 + rate * (2.5 + rate))  # about ln w − 1 + 1/w

    disturbed = total / (1 + users.inr * papr)
    loss = papr * users.gain.amax(0) / total / 3 * disturbed / (1 + disturbed)
    on_price = bid(disturbed)
    on_price = weight * on_price * on_price / (on_price + loss + TINY)
    # Where few can radiate in their own slots, all crowd into the silent time.
    crowded = total * (1 + 1 / (1 + on_price).square())
    return (weight * bid(crowded)).maximum(
        (users.weights * bid(users.gain)).amax(0)
    ) + TINY, on_price


def price_step(
    off_price: Tensor, on_price: Tensor, off: Demand, on: Demand, value: Tensor, papr: Tensor
) -> tuple[Tensor, Tensor]:
    """The change of each price [B]. `value` is Σv at the present ones.

    Demand falls about exponentially with price, so Newton's method is applied to ln T. The step
    ΔΛ₁ that clears T₁ is linear in ΔΛ₀, and is eliminated first. ΔΛ₀ is then the smaller of the
    step that clears T₀ and the break-even step (Σv − (Λ₀ − Λ₁)/ρ)/(T₀ + 1/ρ).
    """
    on_time, off_time = 1 / papr, 1 - 1 / papr + TINY
    excess_on = on.time * ((on.time + TINY) / on_time).log() + on.change
    excess_off = off.time * ((off.time + TINY) / off_time).log() + off.change
    # Without any demand a price falls to 0.
    off_slope, on_slope = off.by_off_price + TINY, on.by_on_price + TINY
    excess_on = excess_on - TINY * on_price

    def on_step(off_step: Tensor) -> Tensor:
        return (excess_on - on.by_off_price * off_step) / on_slope

    coupling = off.by_on_price / on_slope
    schur_complement = torch.maximum(off_slope - coupling * on.by_off_price, 1e-14 * off_slope)
    free = (excess_off - coupling * excess_on) / schur_complement
    # At a price of 0, slot 0 takes the time at peak power that the users leave.
    pinned = (excess_off + off.by_on_price * on_price) / off_slope
    clearing = torch.where(on_price + on_step(free) > 0, free, pinned)
    # Beyond the price at which energy stops paying for its time, less than the budget is spent.
    break_even = (value - (off_price - on_price) * on_time) / (off.time + on_time)
    step = torch.where((clearing < break_even) & (papr > 1) & (off.time > 0), clearing, break_even)
    # At low SNR the price is tiny, and must fall by factors.
    step = torch.where(step < 0, off_price * step / (off_price - step), step)
    step = torch.maximum(step, -0.999 * off_price)
    return step, torch.maximum(on_step(step), -on_price)


def block_length(off_time: Tensor, on_time: Tensor, papr: Tensor) -> Tensor:
    """What to divide times per unit of energy [B] by, so that they keep both budgets."""
    on_time = torch.maximum(on_time, 1 / papr)
    return torch.maximum(off_time + on_time, on_time * papr)


def recover(time: Tensor, level: Tensor, papr: Tensor) -> Schedule:
    """A feasible schedule from slots [K, B] per unit of energy, at `level` times the peak power."""
    on_time = (time * level).sum(0)
    charging = 1 / papr - on_time
    charging = charging.where(charging * papr > _ROUNDING, 0.0)
    time = torch.cat((charging[None], time)) / block_length(time.sum(0) - on_time, on_time, papr)
    power = torch.cat((papr[None], level * papr))
    used = time > _SHORTEST_SLOT
    return Schedule(time.where(used, 0.0).T.contiguous(), power.where(used, 0.0).T.contiguous())
