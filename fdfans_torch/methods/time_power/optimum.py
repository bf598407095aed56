"""A goal's `Concave` program, solved: its schedule, its multipliers, and the bound they prove."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.access import Multipliers, Scheduled
from fdfans_torch.methods.time_power.concave import Concave
from fdfans_torch.methods.time_power.interior_point import maximise
from fdfans_torch.methods.time_power.prices import Users, responses
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import Batch, in_runs, where
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import budget_for, without_autograd
from fdfans_torch.objectives.objective import RateLimit
from fdfans_torch.physics.rate import NATS_PER_BIT

# The interior point method stops just short of off and of peak power.
_NEGLIGIBLE = 1e-6
_ROUNDING_LOSS = 1e-8
_BOUND_ROUNDING = 1e-12
# Users of all instances in one piece: a step keeps some eighty arrays of that size.
_PIECE_USERS = {"cpu": 2**14, "other": 2**22}

# A schedule, and multipliers z [B, n] that are 0 where none are known.
Start = tuple[Schedule, Tensor]


@dataclass(frozen=True, eq=False)
class Optimum(Batch):
    """In the units of the program. Tensors of users are [B, K]."""

    _ragged = ("dual",)

    schedule: Schedule
    merit: Tensor  # [B] of the schedule on the link
    weights: Tensor  # λ − ν, the objective's part of each rate's multiplier
    floor_weights: Tensor  # ν, the required rate's part
    dual: Tensor  # [B, N] z, which begins with Λ₀ and Λ₁

    def scheduled(self, link: Link, bound: Tensor) -> Scheduled:
        curvature = link.goal.objective.curvature
        multipliers = Multipliers.of(curvature, self.weights, self.floor_weights, self.dual)
        return Scheduled(self.schedule, bound, multipliers)


def _optimum(link: Link, *start: Any, tolerance: float, restricted: bool) -> Optimum:
    may_on = torch.ones_like(link.snr)
    if start:
        levels = start[0].levels(link.papr)
        start = levels.T.contiguous(), start[0].time.T, start[1].T
        # Without self-interference a restriction is exact, and no slot need stay silent.
        may_on = (levels[:, 1:] > 0) | (link.inr[:, None] == 0) if restricted else may_on
    problem = Concave.of(link, may_on * (not link.half_duplex), tolerance)
    (point,) = without_autograd(lambda: (maximise(problem, start, restricted),))()
    x, z = map(problem.parts, point)

    def merged(times: Tensor) -> Schedule:
        """From a and b [2, K, B]. Slot 0 radiates what the users' slots do not."""
        charging = (x.shared[:1] * problem.live.amax(0) / link.papr - times[1].sum(0)).relu()
        return Schedule.merged(times, charging, link.papr)

    times = x.times * torch.stack((problem.live, problem.may_on))
    inner, rounded = merged(times), merged(times * (times > _NEGLIGIBLE * times.sum(0)))
    inner_merit, merit = link.merit(inner), link.merit(rounded)
    harmless = merit >= inner_merit - _ROUNDING_LOSS * inner_merit.abs()
    best, merit = where(harmless, rounded, inner), merit.where(harmless, inner_merit)
    return Optimum(best, merit, (problem.linear + z.rates[0]).T, z.rates[1:].sum(0).T, point[1].T)


def optimum_of(
    link: Link, tolerance: float, start: Start | None = None, *, restricted: bool = False
) -> Optimum:
    """Of the relaxation, or of the restriction that begins at the levels of the start."""
    size = budget_for(link.snr.device, _PIECE_USERS) // link.snr.shape[1]
    solve = partial(_optimum, tolerance=tolerance, restricted=restricted)
    return in_runs(solve, size, link, *(start or ()))


def value_bound(
    link: Link, own: Tensor, floors: Tensor, intercept: Tensor, slope: Tensor
) -> Tensor:
    """On the value [B], given that Σλ·R ≤ intercept + slope·E in bit/s/Hz, for λ = own + ν.

    Required rates r, whose ν are the `floors`, take Σν·r off both sides. They also need
    energy: r ≤ R ≤ g·E in nats.
    """
    required = 0 * link.snr if link.goal.required is None else link.goal.required
    intercept = intercept - (floors * required).sum(-1)
    least_spent = (required * NATS_PER_BIT / link.snr).where(required > 0, 0.0).amax(-1)
    limit = RateLimit(own, intercept, slope, least_spent)
    return link.goal.objective.bound(link.goal.terms, limit)


def proven_bound(link: Link, optimum: Optimum) -> Tensor:
    """On the value, [B]. It holds at any multipliers, however well they were found.

    By weak duality for the WSR at the weights λ, Σλ·R ≤ Λ₀ + (Σv − (Λ₀ − Λ₁)/ρ)·E − Σv·e in nats.
    """
    users = Users.of(link.weighted(optimum.weights + optimum.floor_weights))
    unit, prices = users.unit + TINY**2, optimum.dual[:, :2].T
    earned = responses(users, prices[:, None] / (unit * users.weights)).value.amax(0)
    slope = earned.sum(0) * unit - (prices[0] - prices[1]) / link.papr
    intercept = prices[0]
    if link.drain is not None:
        intercept = intercept - (earned * link.drain.T).sum(0) * unit
    weights = optimum.weights, optimum.floor_weights
    bound = value_bound(link, *weights, intercept / NATS_PER_BIT, slope / NATS_PER_BIT)
    # Without a user who counts there is nothing to earn.
    return (bound * (1 + _BOUND_ROUNDING)).where(users.unit > 0, 0.0)
