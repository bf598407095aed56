"""What moving costs, in the local model. Lengths are in wavelengths, and costs in its Σψ.

With the distances d = |Δ| from rest along both axes of all antennas, and the travel vT in a block,

    cost = −time_price·ln(1 − max d/vT) + motor_price·Σd.

The longest move is the same as a smaller box. So the exchange keeps within the anchor's limit, and
starts differ in theirs. The polish changes it. It sees the Moreau envelope of the maximum,

    min over r of  r + Σ max(0, d − r)²/2w,

whose slopes max(0, d − r)/w sum to 1. The limit r then gives way like a box, and is enforced after.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.lattice import Lattice
from fdfans_torch.methods.search.move_limits import move_limits
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.methods.search.renumbering import SLACK, nearest_order
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.link import power_budget
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import Batch, picked
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import in_pieces

_LEAST_TIME = 0.05  # of the block, below which the logarithm goes on along its tangent
_ROUNDED = 0.01  # wavelengths, over which |Δ| is rounded for the motors
_SILENT_TIME = 0.02  # of the block, that is needed to tell the price of time
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Travel(Batch):
    """Antennas move at once and for free. Coordinates x and z are [..., C, M]."""

    def net(self, value: Tensor, x: Tensor, z: Tensor) -> Tensor:
        """The model's value [..., C], less the cost."""
        return value

    def from_starts(self, problem: Problem, starts: Layout, plan: SearchPlan, pool: Pool) -> Self:
        """With the limits of the starts [B·S]. That of a given one is its own longest move."""
        return self

    def bar(self, grid: Tensor, lattice: Lattice, worth: float) -> None:
        """Give this worth to the places of maps [C, 2, Z, X] that no antenna may reach."""

    def allowed(self, moves: Tensor, offers: Tensor, lattice: Lattice) -> Tensor:
        """Those of the moves [C, 2, P, M] to the offers [C, 2, P] that keep within the limit."""
        return moves

    def net_gains(self, gains: Tensor, point: Point, offers: Tensor, lattice: Lattice) -> Tensor:
        """Gains [C, P, M] less the motors' cost, of moves to the offers [C, 2, P]."""
        return gains

    def renumbered(self, point: Point, region: Region) -> Point:
        """The same places, shared out among the antennas of each role so that they move less."""
        return point

    def smoothed(
        self, places: Tensor, stiffness: Tensor, value: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The polish's value [C] and slopes [C, 2M] at all x and then all z, less the cost."""
        return value, slopes

    def clipped(self, places: Tensor, stiffness: Tensor) -> Tensor:
        """Places [C, 2M] within the limit that `smoothed` has."""
        return places


@dataclass(frozen=True, eq=False)
class PaidTravel(Travel):
    """[C] each."""

    rest: Tensor  # [C, 2M] all x and then all z
    limit: Tensor  # the longest move that the exchange may make
    time_price: Tensor
    motor_price: Tensor
    per_block: float  # vT
    has_motors: bool  # whether they draw any power

    def _of_time(self, longest: Tensor) -> tuple[Tensor, Tensor]:
        """The cost of the longest move, and its slope."""
        left = 1 - longest / self.per_block
        kept = left.clamp(min=_LEAST_TIME)
        cost = self.time_price * (1 - left / kept - kept.log())
        return cost, self.time_price / (kept * self.per_block)

    def net(self, value: Tensor, x: Tensor, z: Tensor) -> Tensor:
        distances = (torch.cat((x, z), -1) - self.rest).abs()
        return value - self._of_time(distances.amax(-1))[0] - self.motor_price * distances.sum(-1)

    def from_starts(self, problem: Problem, starts: Layout, plan: SearchPlan, pool: Pool) -> Self:
        limits = (starts.positions - problem.rest_positions).abs().amax((1, 2))
        limits.view(len(problem) // pool.size, -1)[:, : plan.starts] = move_limits(problem, plan)
        return self.replace(limit=pool.spread(limits) / problem.wavelength)

    def bar(self, grid: Tensor, lattice: Lattice, worth: float) -> None:
        along_x, along_z = (
            (axis.points[:, None] - rest).abs().amin(1) > self.limit[:, None] + SLACK
            for axis, rest in zip(lattice[:2], self.rest[0].chunk(2), strict=True)
        )
        grid.add_(along_z[:, None, :, None], alpha=worth).add_(
            along_x[:, None, None].float(), alpha=worth
        )

    def _distances(self, offers: Tensor, lattice: Lattice) -> tuple[Tensor, Tensor]:
        """[C, 2, P, M] along each axis, from every rest position to the offers [C, 2, P]."""
        x, z = (
            (at.float()[..., None] - rest).abs_()
            for at, rest in zip(
                lattice.coordinates(offers), self.rest[0].float().chunk(2), strict=True
            )
        )
        return x, z

    def allowed(self, moves: Tensor, offers: Tensor, lattice: Lattice) -> Tensor:
        limit = self.limit.float()[:, None, None, None] + SLACK
        return moves * (limit - torch.maximum(*self._distances(offers, lattice))).sign_().relu_()

    def net_gains(self, gains: Tensor, point: Point, offers: Tensor, lattice: Lattice) -> Tensor:
        if not self.has_motors:
            return gains
        receiving, sending = torch.add(*self._distances(offers, lattice)).unbind(1)
        before = torch.add(*(torch.cat((point.x, point.z), 1) - self.rest).abs().chunk(2, 1))
        longer = sending.where(point.tx[:, None] > 0, receiving) - before[:, None]
        return gains - (self.motor_price[:, None, None] * longer).to(gains.dtype)

    def renumbered(self, point: Point, region: Region) -> Point:
        order = in_pieces(
            partial(nearest_order, region), 4 * point.x.shape[1] ** 2, point.x, point.z, point.tx
        )
        x, z = (at.gather(1, order) for at in (point.x, point.z))
        beams, channel = (picked(each, order[:, None]) for each in (point.beams, point.channel))
        return point.replace(x=x, z=z, beams=beams, channel=channel)

    def _envelope(self, distances: Tensor, stiffness: Tensor) -> tuple[Tensor, Tensor]:
        """r and w, [C, 1] each. Σ max(0, d − r) = w, as in the projection onto a simplex."""
        width = (self._of_time(self.limit)[1] / stiffness).nan_to_num(0.0).clamp(min=_ROUNDING)
        longest, size = distances.sort(1, descending=True).values, distances.shape[1]
        counts = torch.arange(1, size + 1, device=distances.device)
        sums = longest @ longest.new_ones(size, size).triu_()
        return ((sums - width[:, None]) / counts).amax(1, keepdim=True).relu(), width[:, None]

    def smoothed(
        self, places: Tensor, stiffness: Tensor, value: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        moves = places - self.rest
        limit, width = self._envelope(moves.abs(), stiffness)
        shares = (moves.abs() - limit).relu() / width
        rounded = (moves.square() + _ROUNDED**2).sqrt()
        cost, slope = self._of_time((limit + width * shares.square().sum(1, True) / 2)[:, 0])
        pull = slope[:, None] * shares * moves.sign() + self.motor_price[:, None] * moves / rounded
        return value - cost - self.motor_price * rounded.sum(1), slopes - pull

    def clipped(self, places: Tensor, stiffness: Tensor) -> Tensor:
        limit, _ = self._envelope((places - self.rest).abs(), stiffness)
        return places.clamp(self.rest - limit, self.rest + limit)


def _time_price(found: Candidate) -> Tensor:
    """∂Σψ/∂ln a [B], for the time budget a.

    A slot below the highest power can grow at a fixed energy, so the price of time is what that
    gains: the sum of λ·(R − ∂R/∂ln g)/δ over its users. Without such a slot, more time brings more
    energy too, and every rate grows in proportion.
    """
    link, schedule = found.link, found.scheduled.schedule
    weights, power = found.scheduled.multipliers.weights, schedule.relative_power
    by_gain, _ = link.sensitivities(schedule, weights)
    below, worth = 1 - power / power.amax(1, keepdim=True).clamp(min=TINY), weights * found.rates
    below = pad(below[:, 1:], (1, 0))  # slot 0 serves nobody's rate
    gained = (below.gather(1, schedule.assignment[0]) * (worth - by_gain)).sum(1)
    share = (below * schedule.time).sum(1) / schedule.time.sum(1)
    price = (gained + _SILENT_TIME * worth.sum(1)) / (share + _SILENT_TIME)
    return (price / by_gain.sum(1)).nan_to_num(1.0, 1.0)


def travel_at(problem: Problem, found: Candidate, span: Tensor, pool: Pool) -> Travel:
    """The cost at an anchor, whose objective doubles with a Σψ of `span` [B]."""
    if found.link.time_budget is None:
        return Travel()
    goal, spent = found.link.goal, found.scheduled.schedule.spent
    per_block, rest = problem.travel_per_block / problem.wavelength, problem.rest_positions
    more = _ROUNDING * (goal.terms.circuit_power + spent)
    dearer = goal.replace(terms=goal.terms.replace(circuit_power=goal.terms.circuit_power + more))
    fall = 1 - dearer.merit(found.rates, spent) / goal.merit(found.rates, spent)
    by_power = span * (fall / more).nan_to_num(0.0) / power_budget(problem)
    return PaidTravel(
        rest=rest.T.flatten().expand(len(problem), -1) / problem.wavelength,
        limit=(found.layout.positions - rest).abs().amax((1, 2)) / problem.wavelength,
        time_price=pool.mean(_time_price(found)),
        motor_price=pool.mean(by_power) * problem.motor_power / per_block,
        per_block=per_block,
        has_motors=problem.motor_power > 0,
    )
