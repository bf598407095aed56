"""Any goal's time and power as a concave program. Rates are in nats, and instances lie last.

User k sends for the time a while the station is off, and for b while it is on at peak power. The
station radiates the energy E in all. With s = tρ, one slot at the merged power ρb/(a + b) gives

    R = A·ln(1 + X/A) − A·ln(1 + s·b/A),        A = a + b,    X = g·(E − ρb) + s·b.

The first term is concave. The second spoils that, and is replaced by a linear cost c₀·a + c₁·b:

- In the *relaxation* by its chord, b·ln(1 + s). That is the rate if the two parts of the slot are
  coded apart, and so at least R. A user whose SINR is below s has no use for the second part.
- In a *restriction* by its tangent at a level ℓ = b/A. That is at most R, and exact at ℓ. A slot
  whose level is 0 stays silent, as all do in half duplex.

Both are exact without self-interference and in silent slots. The constraints, with their
multipliers, are

    Σa + E/ρ ≤ 1  (Λ₀),      Σb ≤ E/ρ  (Λ₁),      E ≤ 1,
    R ≥ level·t  (π),        R ≥ required  (ν),

where t stands for the minimum in the objective's `Program`.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.model.link import Link
from fdfans_torch.objectives.objective import Program
from fdfans_torch.physics.rate import NATS_PER_BIT

# Required rates are aimed at with this margin, so that rounding leaves them met.
RATE_MARGIN = 2e-10


class Concave(NamedTuple):
    """A link and a `Program`. A user who is not `live` can earn nothing, and takes no part."""

    live: Tensor  # [K, B] 1 or 0
    may_on: Tensor  # [K, B] 1, or 0 for a slot that stays silent
    gain: Tensor  # [K, B] g
    linear: Tensor  # [K, B]
    logarithmic: Tensor  # [K, B]
    level: Tensor  # [K, B]
    floors: Tensor  # [J, K, B]: zeros for the constraint of π, and then any required rates
    papr: Tensor  # [B] ρ
    peak_inr: Tensor  # [B] s
    energy_price: Tensor  # [B]
    overhead: Tensor  # [B]

    @classmethod
    def of(cls, link: Link, program: Program, required: Tensor | None, may_on: Tensor) -> Self:
        """`required` is [B, K] in bit/s/Hz, and `may_on` a mask [B, K]."""
        floors = [torch.zeros_like(link.snr)]
        floors += [] if required is None else [required * (NATS_PER_BIT * (1 + RATE_MARGIN))]
        wanted = program.linear + program.logarithmic + program.level + floors[-1]
        live = (link.snr > 0) & (wanted > 0)

        def users(values: Tensor) -> Tensor:
            return values.where(live, 0.0).T.contiguous()

        return cls(
            users(torch.ones_like(link.snr)),
            users(may_on.to(link.snr.dtype)),
            users(link.snr),
            users(program.linear),
            users(program.logarithmic),
            users(program.level),
            torch.stack([users(floor) for floor in floors]),
            link.papr,
            link.inr * link.papr,
            program.energy_price,
            program.overhead,
        )


class RateModel(NamedTuple):
    """R to second order in (a, b, E). Its Hessian is −curvature·v·vᵀ. [K, B] each."""

    rate: Tensor
    by_off: Tensor  # ∂R/∂a
    by_on: Tensor  # ∂R/∂b
    by_energy: Tensor  # ∂R/∂E
    curvature: Tensor  # 1/(A·w²), with w = 1 + X/A
    along_off: Tensor  # v = (−X/A, ∂X/∂b − X/A, g)
    along_on: Tensor


def tangent_costs(peak_inr: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
    """c₀ and c₁ [K, B] of the restriction at the levels ℓ [K, B]."""
    inr = peak_inr * levels
    slope = peak_inr / (1 + inr)
    off_cost = inr.log1p() - levels * slope
    return off_cost, off_cost + slope


def rate_model(
    problem: Concave, off: Tensor, on: Tensor, energy: Tensor, levels: Tensor | None
) -> RateModel:
    """At the times a and b [K, B] and E [B]: of the restriction at `levels`, or the relaxation."""
    harvest = problem.gain * (energy - problem.papr * on * problem.live)
    if levels is None:
        uses_on = problem.may_on * (harvest > problem.peak_inr * off)
        off_cost, on_cost = torch.zeros_like(energy), uses_on * problem.peak_inr.log1p()
    else:
        uses_on = problem.may_on
        off_cost, on_cost = tangent_costs(uses_on * problem.peak_inr, levels)
    leak, time = uses_on * problem.peak_inr, off.addcmul(uses_on, on)
    sinr = harvest.addcmul(leak, on) / time
    efficiency, inverse = sinr.log1p(), (1 + sinr).reciprocal()
    by_time = efficiency - sinr * inverse
    harvest_by_on = leak - problem.gain * problem.papr
    return RateModel(
        rate=time * efficiency - off_cost * off - on_cost * on,
        by_off=by_time - off_cost,
        by_on=(uses_on * by_time).addcmul(harvest_by_on, inverse) - on_cost,
        by_energy=problem.gain * inverse,
        curvature=inverse.square() / time,
        along_off=-sinr,
        along_on=harvest_by_on - uses_on * sinr,
    )
