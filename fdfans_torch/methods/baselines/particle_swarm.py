"""Particle swarm, the usual method for movable antennas. A particle is a whole layout."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.anchor import model_around
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem, planes
from fdfans_torch.numerics.batch import Batch, choose, indices
from fdfans_torch.numerics.kernels import kernel, piece_size
from fdfans_torch.support.errors import Number

_PARTICLES = 32
_ITERATIONS = 100  # in each round of the alternation
OPTIONS = {
    "particles": Number(2, 4096, whole=True),  # one instance's swarm is held whole
    "iterations": Number(1, 10**9, whole=True),
}
_FIRST_INERTIA, _LAST_INERTIA = 0.7, 0.3
_PULL = 1.5  # towards the particle's own best, and towards the swarm's
_TOP_SPEED = 0.5  # box sides an iteration
# Only the first places are pushed apart. In flight, holding back does as well for less.
_FIRST_PUSHES = 4
_SMOOTHING = 0.1


class _Flight(NamedTuple):
    """B swarms of P particles. Each is [B, P, 2M]: all x and then all z, in wavelengths."""

    place: Tensor
    velocity: Tensor
    best: Tensor


@dataclass(frozen=True, eq=False)
class _Swarm(Batch):
    """The fitness: the search's own local model, in which any beams follow the antennas."""

    model: LocalModel
    point: Point  # its beams are only the part that does not follow
    following: Tensor  # [B, R, K]

    @classmethod
    def of(cls, problem: Problem, context: Context) -> Self:
        assert context.incumbent is not None
        field = Field.of(problem, torch.float32)
        model = model_around(problem, field, context.incumbent, _SMOOTHING)
        point = field.point(context.incumbent.layout, problem.wavelength)
        following = model.following_at(point)
        free = point.beams - following @ point.channel.conj()
        return cls(model, point.replace(beams=free), following)

    def height(self, x: Tensor, z: Tensor) -> Tensor:
        channel = self.model.field.at(x, z)
        beams = (self.point.beams + self.following @ channel.conj()) * self.point.tx[:, None]
        return self.model.value_at(self.point.replace(x=x, z=z, beams=beams, channel=channel))


@kernel
def _velocity(flight: _Flight, leader: Tensor, chance: Tensor, pace: Tensor) -> Tensor:
    """The next velocity. `pace` holds the iteration, the inertia and the top speed.

    Hashing anew would cost more than the channel. With `chance` [B, 4, P, 2M] as two pairs (a, b),
    a + iteration·b modulo 1 is uniform, and independent between any two iterations.
    """
    iteration, inertia, top = pace.unbind()
    own, social = ((chance[:, at] + iteration * chance[:, at + 1]).frac() for at in (0, 2))
    pull = own * (flight.best - flight.place) + social * (leader - flight.place)
    return (inertia * flight.velocity + _PULL * pull).clamp(-top, top)


def _land(
    swarm: _Swarm, region: Region, place: Tensor, old: Tensor, pushes: int
) -> tuple[Tensor, Tensor]:
    """Repair places [B, P, 2M], and score them [B, P]: −∞ where a collision remains.

    Antennas that still collide after the `pushes` return to where `old` has them.
    """
    x, z = place.flatten(0, 1).chunk(2, -1)
    x, z = region.separate(x, z, pushes)
    colliding = region.colliding(x, z)
    feasible = ~colliding.any(-1)
    stuck = indices(~feasible)
    if len(stuck):
        old_x, old_z = old.flatten(0, 1)[stuck].chunk(2, -1)
        held = old_x.where(colliding[stuck], x[stuck]), old_z.where(colliding[stuck], z[stuck])
        x[stuck], z[stuck] = held = region.hold_back(*held, old_x, old_z, passes=2)
        feasible[stuck] = region.spaced(*held)
    height = swarm.height(x, z).where(feasible, -torch.inf)
    return torch.cat((x, z), -1).view_as(place), height.view(place.shape[:2])


def _fly(
    problem: Problem, allocation: Allocation, context: Context, particles: int, iterations: int
) -> Tensor:
    """The best positions [B, M, 2] in metres that each instance's swarm meets."""
    region, rows = Region.of(problem), torch.arange(len(problem), device=problem.device)
    swarm = _Swarm.of(problem, context)[rows.repeat_interleave(particles)]
    incumbent = torch.cat(planes(problem, allocation.positions), -1)[:, None]
    chance = context.uniform(6, particles, incumbent.shape[-1])
    chance, (offset, heading) = chance[:, :4].contiguous(), (2 * chance[:, 4:] - 1).unbind(1)
    place = (region.low + region.high).flatten() / 2 + (
        region.high - region.low
    ).flatten() / 2 * offset
    place[:, :1] = incumbent
    place, best_height = _land(swarm, region, place, incumbent.expand_as(place), _FIRST_PUSHES)
    first_height, top = best_height[:, 0], _TOP_SPEED * 2 * region.reach
    flight = _Flight(place, top * heading, place)
    for iteration in range(iterations):
        inertia = _FIRST_INERTIA + (_LAST_INERTIA - _FIRST_INERTIA) * iteration / iterations
        leader = flight.best[rows, best_height.argmax(1)][:, None]
        velocity = _velocity(flight, leader, chance, place.new_tensor((iteration, inertia, top)))
        place, height = _land(swarm, region, flight.place + velocity, flight.best, 0)
        better = height > best_height
        flight = _Flight(place, velocity, place.where(better[..., None], flight.best))
        best_height = height.where(better, best_height)
    height, winner = best_height.max(1)
    found = region.positions(*flight.best[rows, winner].chunk(2, -1))
    return choose(height > first_height, found, allocation.positions)


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """The swarm's best feasible layout. The options `particles` and `iterations` size it."""
    particles = context.options.get("particles", _PARTICLES)
    iterations = context.options.get("iterations", _ITERATIONS)
    if problem.array.box_side == 0:
        return allocation.layout
    held = 2 * problem.array.size + problem.users * problem.paths
    size = piece_size(particles * held, problem.device)
    parts = (slice(first, first + size) for first in range(0, len(problem), size))
    found = [_fly(problem[at], allocation[at], context[at], particles, iterations) for at in parts]
    return allocation.layout.replace(positions=torch.cat(found))
