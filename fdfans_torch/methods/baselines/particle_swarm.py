"""Particle swarm, the usual method for movable antennas. A particle is a whole layout."""

from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.model_building import model_around
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem, planes
from fdfans_torch.numerics.batch import choose, in_runs, indices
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

# From x and z [B·P, M] in wavelengths, of B swarms of P particles, to their heights [B·P].
_Fitness = Callable[[Tensor, Tensor], Tensor]


def _fitness(problem: Problem, context: Context, owners: Tensor) -> _Fitness:
    """The search's own local model, in which any beams follow the antennas.

    `owners` [B·P] is each particle's instance.
    """
    assert context.incumbent is not None
    field = Field.of(problem, torch.float32)
    model = model_around(problem, field, context.incumbent, _SMOOTHING)
    point = field.point(context.incumbent.layout, problem.wavelength)
    following = model.following_at(point)[owners]  # [B·P, R, K]
    model, point = model[owners], point[owners]
    held = point.beams - following @ point.channel.conj()  # the part that does not follow

    def height(x: Tensor, z: Tensor) -> Tensor:
        channel = model.field.at(x, z)
        beams = (held + following @ channel.conj()) * point.tx[:, None]
        return model.value_at(point.replace(x=x, z=z, beams=beams, channel=channel))

    return height


@kernel
def _velocity(
    place: Tensor, velocity: Tensor, best: Tensor, leader: Tensor, chance: Tensor, pace: Tensor
) -> Tensor:
    """The next velocity [B, P, 2M]. `pace` holds the iteration, the inertia and the top speed.

    Hashing anew would cost more than the channel. With `chance` [B, 4, P, 2M] as two pairs (a, b),
    a + iteration·b modulo 1 is uniform, and independent between any two iterations.
    """
    iteration, inertia, top = pace.unbind()
    own, social = ((chance[:, at] + iteration * chance[:, at + 1]).frac() for at in (0, 2))
    pull = own * (best - place) + social * (leader - place)
    return (inertia * velocity + _PULL * pull).clamp(-top, top)


def _land(
    fitness: _Fitness, region: Region, place: Tensor, old: Tensor, pushes: int
) -> tuple[Tensor, Tensor]:
    """Repair places [B, P, 2M], all x and then all z, and score them [B, P].

    Antennas that collide after the `pushes` return to where `old` has them, or else score −∞.
    """
    x, z = place.flatten(0, 1).chunk(2, -1)
    x, z = region.separate(x, z, pushes)
    colliding = region.colliding(x, z)
    feasible = ~colliding.any(-1)
    if len(stuck := indices(~feasible)):
        old_x, old_z = old.flatten(0, 1)[stuck].chunk(2, -1)
        held = old_x.where(colliding[stuck], x[stuck]), old_z.where(colliding[stuck], z[stuck])
        x[stuck], z[stuck] = held = region.hold_back(*held, old_x, old_z, passes=2)
        feasible[stuck] = region.spaced(*held)
    height = fitness(x, z).where(feasible, -torch.inf)
    return torch.cat((x, z), -1).view_as(place), height.view(place.shape[:2])


def _fly(problem: Problem, layout: Layout, context: Context) -> Layout:
    """The best layout that each instance's swarm meets."""
    particles = context.options.get("particles", _PARTICLES)
    iterations = context.options.get("iterations", _ITERATIONS)
    region, rows = Region.of(problem), torch.arange(len(problem), device=problem.device)
    fitness = _fitness(problem, context, rows.repeat_interleave(particles))
    incumbent = torch.cat(planes(problem, layout.positions), -1)[:, None]
    chance = context.uniform(6, particles, incumbent.shape[-1])
    chance, (offset, heading) = chance[:, :4].contiguous(), (2 * chance[:, 4:] - 1).unbind(1)
    low, high, top = region.low.flatten(), region.high.flatten(), _TOP_SPEED * 2 * region.reach
    place = (low + high) / 2 + (high - low) / 2 * offset
    place[:, :1] = incumbent
    place, best_height = _land(fitness, region, place, incumbent.expand_as(place), _FIRST_PUSHES)
    velocity, best, first_height = top * heading, place, best_height[:, 0]
    for iteration in range(iterations):
        inertia = _FIRST_INERTIA + (_LAST_INERTIA - _FIRST_INERTIA) * iteration / iterations
        leader = best[rows, best_height.argmax(1)][:, None]
        pace = place.new_tensor((iteration, inertia, top))
        velocity = _velocity(place, velocity, best, leader, chance, pace)
        place, height = _land(fitness, region, place + velocity, best, 0)
        better = height > best_height
        best, best_height = place.where(better[..., None], best), height.where(better, best_height)
    height, winner = best_height.max(1)
    found = region.positions(*best[rows, winner].chunk(2, -1))
    return layout.replace(positions=choose(height > first_height, found, layout.positions))


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """The swarm's best feasible layout. The options `particles` and `iterations` size it."""
    if problem.array.box_side == 0:
        return allocation.layout
    held = 2 * problem.array.size + problem.users * problem.paths
    size = piece_size(context.options.get("particles", _PARTICLES) * held, problem.device)
    return in_runs(_fly, size, problem, allocation.layout, context)
