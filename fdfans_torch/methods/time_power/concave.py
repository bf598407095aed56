"""Any goal's time and power as a concave program. Rates are in nats, and instances lie last.

User k sends for the time a while the station is off, and for b while it is on at peak power. The
station radiates the energy E in all. With s = tρ, one slot at the merged power ρb/(a + b) gives

    R = A·ln(1 + X/A) − A·ln(1 + s·b/A),        A = a + b,    X = g·(E − e − ρb) + s·b.

A standby power takes the energy e of each user, and slot 0 then radiates at least the highest e.
The first term is concave. The second spoils that, and is replaced by a linear cost c₀·a + c₁·b:

- In the *relaxation* by its chord, b·ln(1 + s). That is the rate if the two parts of the slot are
  coded apart, and so at least R. A user whose SINR is below s has no use for the second part.
- In a *restriction* by its tangent at a level ℓ = b/A. That is at most R, and exact at ℓ. A slot
  whose level is 0 stays silent, as all do in half duplex.

Both are exact without self-interference and in silent slots. The constraints, with their
multipliers, are

    Σa + E/ρ ≤ 1  (Λ₀),      Σb ≤ (E − max e)/ρ  (Λ₁),      E ≤ 1,
    R ≥ level·t  (π),        R ≥ required  (ν),

where t stands for the minimum in the objective's `Program`.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.model.link import Link
from fdfans_torch.physics.rate import NATS_PER_BIT

# Required rates are aimed at with this margin, so that rounding leaves them met.
RATE_MARGIN = 2e-10


class Parts(NamedTuple):
    """Views of a stack [N, B] with a row for each positive variable x, or for each multiplier z."""

    limits: Tensor  # [2, B] the unused time and slot 0, or Λ₀ and Λ₁
    shared: Tensor  # [2, B] E and t
    unspent: Tensor  # [B] 1 − E
    times: Tensor  # [2, K, B] a and b
    rates: Tensor  # [J, K, B] the slacks of R, or π and ν

    def stacked(self) -> Tensor:
        users = self.times.flatten(0, 1), self.rates.flatten(0, 1)
        return torch.cat((self.limits, self.shared, self.unspent[None], *users))


class Concave(NamedTuple):
    """A link and a `Program`. A user who is not `live` can earn nothing, and takes no part."""

    live: Tensor  # [K, B] 1 or 0
    may_on: Tensor  # [K, B] 1, or 0 for a slot that stays silent
    gain: Tensor  # [K, B] g
    unpowered: Tensor  # [K, B] −g·e
    reserve: Tensor  # [B] max e/ρ
    linear: Tensor  # [K, B]
    level: Tensor  # [K, B]
    floors: Tensor  # [J, K, B]: zeros for the constraint of π, and then any required rates
    papr: Tensor  # [B] ρ
    peak_inr: Tensor  # [B] s
    overhead: Tensor  # [B]
    worth: Tensor  # [2, B] the objective's slopes in E and t
    coupling: Tensor  # [4, 4, B] the Lagrangian's mixed derivatives in Λ₀, Λ₁, E and t, negated
    weights: Tensor  # [N, B] w for the slack that is R in a term w·ln R, and otherwise 0
    barrier: Tensor  # [N, B] 1 for each other variable that takes part
    tolerance: Tensor  # [B] the relative error at which to stop

    @classmethod
    def of(cls, link: Link, may_on: Tensor, tolerance: float) -> Self:
        """`may_on` is [B, K]."""
        program, required = link.goal.program(), link.goal.required
        floors = [torch.zeros_like(link.snr)]
        floors += [] if required is None else [required * (NATS_PER_BIT * (1 + RATE_MARGIN))]
        wanted = [program.logarithmic, program.linear, program.level, *floors]
        users = torch.stack([each.T for each in (floors[0] + 1, may_on, link.snr, *wanted)])
        users = users * ((users[2] > 0) & (users[3:].sum(0) > 0))
        live, may_on, gain, logarithmic, linear, level = users[:6]
        worth = torch.stack((-program.energy_price, level.amax(0).sign()))
        coupling = gain.new_zeros(4, 4, len(link))
        coupling[2, :2] = coupling[:2, 2] = torch.stack((link.papr, -link.papr)).reciprocal()
        weights = pad(logarithmic, (0, 0, 5 + 2 * len(live), (len(floors) - 1) * len(live)))
        barrier = pad(live.repeat(2 + len(floors), 1), (0, 0, 5, 0), value=1) * (weights == 0)
        barrier[3] = worth[1]
        station = link.papr, link.inr * link.papr, program.overhead, worth, coupling
        method = weights, barrier, torch.full_like(link.papr, tolerance)
        drain = torch.zeros_like(gain) if link.drain is None else link.drain.T * live
        standby = -gain * drain, drain.amax(0) / link.papr
        return cls(live, may_on, gain, *standby, linear, level, users[6:], *station, *method)

    def parts(self, stack: Tensor) -> Parts:
        users = stack[5:].unflatten(0, (-1, len(self.gain)))
        return Parts(stack[:2], stack[2:4], stack[4], users[:2], users[2:])


class Rates(NamedTuple):
    """R to second order in (a, b, E). Its Hessian is −curvature·(v, g)·(v, g)ᵀ."""

    rate: Tensor  # [K, B]
    surplus: Tensor  # [J, K, B] what each constraint on R truly leaves, less its slack variable
    by_times: Tensor  # [2, K, B] ∂R/∂a and ∂R/∂b
    by_energy: Tensor  # [K, B] ∂R/∂E
    curvature: Tensor  # [K, B] 1/(A·w²), with w = 1 + X/A
    along: Tensor  # [2, K, B] v = (−X/A, ∂X/∂b − X/A)


def tangent_costs(peak_inr: Tensor, levels: Tensor) -> Tensor:
    """c₀ and c₁ [2, K, B] of the restriction at the levels ℓ [K, B]."""
    inr = peak_inr * levels
    slope = peak_inr / (1 + inr)
    off_cost = inr.log1p().addcmul(levels, slope, value=-1)
    return torch.stack((off_cost, off_cost + slope))


def rates_at(problem: Concave, x: Parts, levels: Tensor | None) -> Rates:
    """Of the restriction at the `levels` [K, B], or of the relaxation."""
    (off, on), (energy, level), loss = x.times, x.shared, problem.gain * problem.papr
    harvest = problem.unpowered.addcmul(problem.gain, energy).addcmul_(loss, on, value=-1)
    uses_on = problem.may_on
    if levels is None:
        uses_on = uses_on * (harvest > problem.peak_inr * off)
    leak, time = uses_on * problem.peak_inr, off.addcmul(uses_on, on)
    sinr = harvest.addcmul(leak, on) / time
    efficiency, inverse = sinr.log1p(), (1 + sinr).reciprocal()
    along = torch.stack((-sinr, (leak - loss).addcmul(uses_on, sinr, value=-1)))
    if levels is None:
        earning = torch.stack((efficiency, uses_on * (efficiency - problem.peak_inr.log1p())))
    else:
        earning = torch.stack((efficiency, uses_on * efficiency)) - tangent_costs(leak, levels)
    rate = (earning * x.times).sum(0)
    surplus = (rate - problem.floors - x.rates) * problem.live
    surplus[0].addcmul_(problem.level, level, value=-1)
    by_times, curvature = earning.addcmul(along, inverse), inverse.square() / time
    return Rates(rate, surplus, by_times, problem.gain * inverse, curvature, along)
