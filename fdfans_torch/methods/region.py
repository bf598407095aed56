"""Where the antennas may be: their boxes and their spacing. Lengths are in wavelengths."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.model.constraints import nearest_neighbours
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import kernel, over_pairs

# The rest layout lies on the limit, so rounding must not count as a collision.
_ROUNDING = 1e-10
# A colliding pair is pushed a little past the limit, so that a chain of them comes apart quickly.
_OVERSHOOT = 0.02  # of the squared spacing, if the boxes have room for that
_HOLD_BACK_PASSES = 3
_PUSHES, _REPAIR_STEPS = 2, 40


@kernel
def _push(
    x: Tensor, z: Tensor, some_x: Tensor, some_z: Tensor, _: Tensor, limits: Tensor
) -> Tensor:
    """Some antennas' x and z, [B, 2, n], once each has gone half of the way out of its collisions.

    `limits` [B, 2] are the squared spacing and the overshoot. With ‖u − v‖² = ‖u‖² − 2u·v + ‖v‖²,
    both the overlaps and the sums over them are matrix products.
    """
    limit, overshoot = limits.chunk(2, 1)
    points = torch.stack((x, z, torch.ones_like(x), x * x + z * z), 1)
    room = (1 + overshoot) * limit - some_x * some_x - some_z * some_z
    some = torch.stack((2 * some_x, 2 * some_z, room, -torch.ones_like(room)), 1)
    overlap = points.mT @ (some / limit[..., None])
    overlap = overlap * (overlap > overshoot[..., None])
    # ½(d/r − 1) to second order, which needs no root and stays finite at r = 0.
    sums = points[:, :3] @ overlap.addcmul(overlap, overlap, value=3 / 4) / 4
    return torch.stack((some_x, some_z), 1) * (1 + sums[:, 2:]) - sums[:, :2]


@kernel
def _overlaps(places: Tensor, spacing: Tensor) -> tuple[Tensor, Tensor]:
    """Σ overlap²/2 over the pairs [B] and its slopes [B, 2M], for places [B, 2, M]."""
    half = places.square().sum(1, keepdim=True) / 2
    ones = torch.ones_like(half)
    points = torch.cat((places, ones, half), 1)
    others = torch.cat((places, spacing.square() / 2 - half, -ones), 1) / spacing
    overlaps = (points.mT @ others).relu_().flatten(1)
    overlaps[:, :: places.shape[2] + 1] = 0  # no antenna overlaps itself
    sums = points[:, :3] @ overlaps.unflatten(1, (places.shape[2], -1))
    slopes = (sums[:, :2] - places * sums[:, 2:]).flatten(1) / spacing
    return torch.linalg.vector_norm(overlaps, dim=1).square() / 4, slopes


class _Repair(NamedTuple):
    done: Tensor  # [B]
    x: Tensor  # [B, M]
    z: Tensor


@dataclass(frozen=True)
class Region:
    """The feasible positions of one array. Coordinates x and z are [B, M]."""

    rest: Tensor  # [2, M] x and z
    low: Tensor  # [2, M] the boxes' corners
    high: Tensor
    reach: float  # half a box's longest side
    spacing: float
    port_step: float  # 0 without ports
    independent: bool  # no two boxes come within the spacing
    wavelength: float  # m
    moving_costs: bool  # so that a repair must not lengthen the longest move
    overshoot: float = _OVERSHOOT

    @classmethod
    def of(cls, problem: Problem) -> Self:
        array, wavelength = problem.array, problem.wavelength
        rest = problem.rest_positions / wavelength
        corners = (rest + each / wavelength for each in array.room(problem.device, reachable=True))
        rest, low, high = (points.T.contiguous() for points in (rest, *corners))
        lengths = array.box_side / 2, array.min_spacing, array.port_step
        reach, spacing, port_step = (length / wavelength for length in lengths)
        kind = array.independent, wavelength, problem.travel_per_block > 0
        return cls(rest, low, high, reach, spacing, port_step, *kind)

    @property
    def least_distance(self) -> float:
        """The spacing, less what rounding may take off it."""
        return self.spacing - _ROUNDING

    def positions(self, x: Tensor, z: Tensor) -> Tensor:
        """[B, M, 2] in metres."""
        return torch.stack((x, z), -1) * self.wavelength

    def clip(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        """The nearest points in the boxes, and on the ports."""
        x, z = x.clamp(self.low[0], self.high[0]), z.clamp(self.low[1], self.high[1])
        if step := self.port_step:
            x, z = (
                rest + ((at - rest) / step).round() * step
                for at, rest in zip((x, z), self.rest, strict=True)
            )
        return x, z

    def _within(self, *longest: Tensor) -> Self:
        """With boxes [2, B, M] that end at any longest move [B]."""
        if not longest:
            return self
        limit, rest = longest[0][:, None], self.rest[:, None]
        low, high = (
            self.low[:, None].maximum(rest - limit),
            self.high[:, None].minimum(rest + limit),
        )
        return replace(self, low=low, high=high)

    def colliding(self, x: Tensor, z: Tensor) -> Tensor:
        """[B, M]: which antennas, all in their boxes, are too near another."""
        if self.independent:
            return torch.zeros_like(x, dtype=torch.bool)
        return nearest_neighbours(x, z) < self.spacing * self.least_distance

    def spaced(self, x: Tensor, z: Tensor) -> Tensor:
        """[B]: whether all antennas keep the spacing."""
        return ~self.colliding(x, z).any(-1)

    def separate(self, x: Tensor, z: Tensor, passes: int) -> tuple[Tensor, Tensor]:
        """Clip to the boxes and push colliding pairs apart. Some collisions may remain."""
        x, z = self.clip(x, z)
        limit, overshoot = self.spacing * self.least_distance, min(self.overshoot, self.reach / 10)
        limits = torch.cat([x.new_full((len(x), 1), each) for each in (limit, overshoot)], 1)
        for _ in range(0 if self.independent else passes):
            x, z = self.clip(*over_pairs(_push, x, z, limits).unbind(1))
        return x, z

    def penalty(
        self, places: Tensor, precision: torch.dtype = torch.float64
    ) -> tuple[Tensor, Tensor]:
        """(Σ overlap² + Σ excursion²)/2 [B], and its slopes, at all x and then all z [B, 2M].

        At a distance d the overlap is (s² − d²)/2s, whose sums are matrix products in the
        `precision`. The spacing s leaves room for the rounding to any ports.
        """
        outside = places - places.clamp(self.low.flatten(), self.high.flatten())
        penalty = torch.linalg.vecdot(outside, outside) / 2
        if self.independent:
            return penalty, outside
        places = places.to(precision).unflatten(1, (2, -1))
        overlaps, push = _overlaps(places, places.new_full((), self.spacing + self.port_step))
        return penalty + overlaps, outside + push

    def repaired(self, positions: Tensor, feasible: Tensor) -> Tensor:
        """Positions [B, M, 2] in metres, pushed apart until they keep the spacing.

        Antennas that still collide go back to the `feasible` positions, or if need be, all do.
        """

        def step(state: _Repair, limits: tuple[Tensor, ...]) -> _Repair:
            x, z = self._within(*limits).separate(state.x, state.z, _PUSHES)
            x, z = choose(state.done, state.x, x), choose(state.done, state.z, z)
            return _Repair(self.spaced(x, z), x, z)

        x, z = self.clip(*(positions / self.wavelength).unbind(-1))
        moves = (torch.stack((x, z), 1) - self.rest,) if self.moving_costs else ()
        limits = tuple(each.abs().amax((1, 2)) for each in moves)
        done, x, z = iterate(step, _Repair(self.spaced(x, z), x, z), limits, limit=_REPAIR_STEPS)
        if done.all():
            return self.positions(x, z)
        old = feasible / self.wavelength
        x, z = self.hold_back(x, z, old[..., 0], old[..., 1])
        return choose(self.spaced(x, z), self.positions(x, z), feasible)

    def hold_back(
        self, x: Tensor, z: Tensor, old_x: Tensor, old_z: Tensor, passes: int = _HOLD_BACK_PASSES
    ) -> tuple[Tensor, Tensor]:
        """Return colliding antennas to their old places, which may cause further collisions."""
        for _ in range(passes):
            colliding = self.colliding(x, z)
            x, z = old_x.where(colliding, x), old_z.where(colliding, z)
        return x, z
