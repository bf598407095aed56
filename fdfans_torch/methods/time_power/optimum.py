"""A goal's `Concave` program, solved: its schedule, its multipliers, and the bound they prove."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.time_power.concave import Concave
from fdfans_torch.methods.time_power.interior_point import maximise
from fdfans_torch.methods.time_power.newton import Parts
from fdfans_torch.methods.time_power.prices import Users, responses
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import Batch, where
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.objectives.objective import RateLimit
from fdfans_torch.physics.rate import NATS_PER_BIT

# The interior point method stops just short of off and of peak power.
_NEGLIGIBLE = 1e-6
_ROUNDING_LOSS = 1e-8
_BOUND_ROUNDING = 1e-12
# Users of all instances in one piece: a step keeps some eighty arrays of that size.
_PIECE_USERS = {"cpu": 2**14, "other": 2**22}
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Optimum(Batch):
    """In the units of the program. Tensors of users are [B, K]."""

    schedule: Schedule
    merit: Tensor  # [B] of the schedule on the link
    weights: Tensor  # λ − ν, the objective's part of each rate's multiplier
    floor_weights: Tensor  # ν, the required rate's part
    off_price: Tensor  # [B] Λ₀
    on_price: Tensor  # [B] Λ₁


def _schedule(problem: Concave, off: Tensor, on: Tensor, energy: Tensor) -> Schedule:
    """From a and b [K, B] and E [B]. Slot 0 radiates what the users' slots do not."""
    energy = energy * problem.live.amax(0)
    charging = (energy / problem.papr - on.sum(0)).clamp(min=0)
    time, radiating = torch.cat((charging[None], off + on)), torch.cat((charging[None], on))
    power = problem.papr * (radiating / time.clamp(min=_TINY))
    return Schedule(time.T.contiguous(), power.T.contiguous())


def _optimum(
    link: Link, required: Tensor | None, tolerance: float, levels: Tensor | None
) -> Optimum:
    may_on = (torch.ones_like(link.snr) if levels is None else levels) * (not link.half_duplex) > 0
    problem = Concave.of(link, link.goal.program(), required, may_on)
    found = maximise(problem, tolerance, None if levels is None else levels.T.contiguous())
    x, z = (Parts.of(stack, len(problem.gain)) for stack in (found.primal, found.dual))

    off, on = x.off * problem.live, x.on * problem.may_on
    inner = _schedule(problem, off, on, x.energy)
    least = _NEGLIGIBLE * (off + on)
    rounded = _schedule(problem, off.where(off > least, 0.0), on.where(on > least, 0.0), x.energy)
    inner_merit, merit = link.merit(inner), link.merit(rounded)
    harmless = merit >= inner_merit - _ROUNDING_LOSS * inner_merit.abs()
    return Optimum(
        where(harmless, rounded, inner),
        merit.where(harmless, inner_merit),
        (problem.linear + z.rates[0]).T,
        z.rates[1:].sum(0).T,
        z.time,
        z.charging,
    )


def optimum_of(
    link: Link, required: Tensor | None, tolerance: float, levels: Tensor | None = None
) -> Optimum:
    """Of the relaxation, or of the restriction that starts from `levels` [B, K].

    `required` [B, K] in bit/s/Hz takes the place of the goal's own required rates.
    """
    size = max(1, budget_for(link.snr.device, _PIECE_USERS) // link.snr.shape[1])
    parts = []
    for first in range(0, len(link), size):
        part = slice(first, first + size)
        floors, start = (None if each is None else each[part] for each in (required, levels))
        parts.append(_optimum(link[part], floors, tolerance, start))
    return Optimum.cat(parts)


def multipliers_of(link: Link, optimum: Optimum) -> Multipliers:
    return Multipliers.of(link.goal.objective.curvature, optimum.weights, optimum.floor_weights)


def value_bound(link: Link, optimum: Optimum, intercept: Tensor, slope: Tensor) -> Tensor:
    """On the value [B], given that Σλ·R ≤ intercept + slope·E in bit/s/Hz.

    Required rates r take Σν·r off both sides. They also need energy: r ≤ R ≤ g·E in nats.
    """
    required = 0 * link.snr if link.goal.required is None else link.goal.required
    intercept = intercept - (optimum.floor_weights * required).sum(-1)
    least_spent = (required * NATS_PER_BIT / link.snr).where(required > 0, 0.0).amax(-1)
    limit = RateLimit(optimum.weights, intercept, slope, least_spent)
    return link.goal.objective.bound(link.goal.terms, limit)


def proven_bound(link: Link, optimum: Optimum) -> Tensor:
    """On the value, [B]. It holds at any multipliers, however well they were found.

    By weak duality for the WSR at the weights λ, Σλ·R ≤ Λ₀ + (Σv − (Λ₀ − Λ₁)/ρ)·E in nats.
    """
    users = Users.of(link.weighted(optimum.weights + optimum.floor_weights))
    unit = users.unit.clamp(min=_TINY)
    off, on = responses(users, optimum.off_price / unit, optimum.on_price / unit)
    earned = on.value.maximum(off.value).sum(0) * unit
    slope = earned - (optimum.off_price - optimum.on_price) / link.papr
    bound = value_bound(link, optimum, optimum.off_price / NATS_PER_BIT, slope / NATS_PER_BIT)
    # Without a user who counts there is nothing to earn.
    return (bound * (1 + _BOUND_ROUNDING)).where(users.unit > 0, 0.0)
