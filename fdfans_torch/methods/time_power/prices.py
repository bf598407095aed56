"""The WSR's Lagrangian dual, which has two prices.

Time costs Λ₀ = Λ while the station is off, and Λ₁ = Λ − μρ while it is on at peak power. At these
prices the users ask for the times T₀ and T₁ per unit of energy, and earn Σv. The dual

    D = Λ₀ + max(0, Σv − (Λ₀ − Λ₁)/ρ)

is least where both of these hold:

    T₁ = 1/ρ,       or Λ₁ = 0 and slot 0 takes the rest of the time at peak power;
    T₀ = 1 − 1/ρ,   or Σv = (Λ₀ − Λ₁)/ρ and less than the whole budget is spent.

Off and on lie along a first axis of size 2. Instances lie along the last, which vectorises.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.response import Response, response_at
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.lambert import one_minus_exp, shifted_lambert

_SHORTEST_SLOT = 1e-18
_ROUNDING = 1e-8
# Half duplex is self-interference so strong that no user can be heard through it.
_DEAFENING = 1e60


class Users(NamedTuple):
    """A link in the dual's layout. The largest weight is 1, and none is 0."""

    gain: Tensor  # [2, K, B] g and g/(1 + s), or 0 for a user without weight
    weights: Tensor  # [K, B], or [1, B] if all are 1
    supply: Tensor  # [2, B] 1 − 1/ρ and 1/ρ
    peak_inr: Tensor  # [B] s = tρ
    papr: Tensor  # [B] ρ
    unit: Tensor  # [B] the weight that became 1

    @classmethod
    def of(cls, link: Link) -> Self:
        weights = link.weights.T * (link.snr.T != 0)
        unit, counts = weights.amax(0), weights > 0
        weights = (weights / unit).where(counts, 1.0)
        weights = weights[:1] if (weights == 1).all() else weights
        peak_inr = (link.inr + _DEAFENING if link.half_duplex else link.inr) * link.papr
        gain, on_time = (link.snr.T * counts).contiguous(), link.papr.reciprocal()
        gains, supply = (gain, gain / (1 + peak_inr)), (1 - on_time + TINY, on_time)
        return cls(
            torch.stack(gains), weights.contiguous(), torch.stack(supply), peak_inr, link.papr, unit
        )


def responses(users: Users, relative: Tensor) -> Response:
    """Each user's best silent slot and best slot at peak power, for y = Λ/α [2, K or 1, B].

    A silent slot's n does not depend on the gain, so users with one y share its Lambert W.
    """
    decayed = (-relative).exp_()
    off, on = one_minus_exp(relative, decayed)
    on = on.addcmul(users.gain[1], decayed[1] * users.papr)
    off, on = shifted_lambert(torch.cat((off, on)).add_(TINY)).split((len(off), len(on)))
    return response_at(torch.stack((off.expand_as(on), on)), users.gain, users.weights, relative)


def opening_prices(users: Users) -> Tensor:
    """Prices [2, B] at which one user with the sum of all gains would ask for the whole block.

    They are α·(ln w − 1 + (1 − cp)/w) at w = 1 + c, with a typical user's own loss cp.
    """
    gain, (total, disturbed) = users.gain[0], users.gain.sum(1) + TINY
    weight = (users.weights * gain).sum(0) / total

    def bid(gain: Tensor) -> Tensor:
        rate = gain.log1p()
        return rate * rate * (1 + rate) / (2 + rate * (2.5 + rate))  # about ln w − 1 + 1/w

    loss = users.papr * gain.amax(0) / total / 3 * disturbed / (1 + disturbed)
    on_price = bid(disturbed)
    on_price = weight * on_price * on_price / (on_price + loss + TINY)
    # Where few can radiate in their own slots, all crowd into the silent time.
    crowded = total.addcdiv(total, (1 + on_price).square())
    bids = bid(torch.cat((crowded[None], gain)))
    off_price = (weight * bids[0]).maximum((users.weights * bids[1:]).amax(0))
    return torch.stack((off_price + TINY, on_price))


def block_length(demand: Tensor, users: Users) -> Tensor:
    """[B]: what to divide T₀ and T₁ [2, B] by, so that they keep both budgets."""
    on_time = demand[1].maximum(users.supply[1])
    return (demand[0] + on_time).maximum(on_time * users.papr)


def recover(time: Tensor, users: Users) -> Schedule:
    """A feasible schedule from the users' times [2, K, B] per unit of energy, each as one slot."""
    demand = time.sum(1)
    charging = users.supply[1:] - demand[1]
    charging = charging * (charging * users.papr > _ROUNDING)
    length = block_length(demand, users)
    time = time * (time > _SHORTEST_SLOT * length)
    return Schedule.merged(time / length, charging / length, users.papr)
