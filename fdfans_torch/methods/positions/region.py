"""Where the antennas may be: their boxes and their spacing. Lengths are in wavelengths."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.model.constraints import nearest_neighbours
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.kernels import kernel, over_pairs

# The rest layout lies on the limit, so rounding must not count as a collision.
_ROUNDING = 1e-10
# A colliding pair is pushed a little past the limit, so that a chain of them comes apart quickly.
_OVERSHOOT = 1.02
_HOLD_BACK_PASSES = 3


@kernel
def _push(x: Tensor, z: Tensor, some_x: Tensor, some_z: Tensor, _: Tensor, limit: Tensor) -> Tensor:
    """Some antennas' x and z, [B, 2, n], once each has gone half of the way out of its collisions.

    `limit` [B, 1] is the squared spacing. With ‖u − v‖² = ‖u‖² − 2u·v + ‖v‖², both the overlaps and
    the sums over them are matrix products.
    """
    points = torch.stack((x, z, torch.ones_like(x), x * x + z * z), 1)
    room = _OVERSHOOT * limit - some_x * some_x - some_z * some_z
    some = torch.stack((2 * some_x, 2 * some_z, room, -torch.ones_like(room)), 1)
    overlap = torch.threshold(points.mT @ (some / limit[..., None]), _OVERSHOOT - 1, 0.0)
    # ½(d/r − 1) to second order, which needs no root and stays finite at r = 0.
    sums = points[:, :3] @ overlap.addcmul(overlap, overlap, value=3 / 4) / 4
    return torch.stack((some_x, some_z), 1) * (1 + sums[:, 2:]) - sums[:, :2]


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

    @classmethod
    def of(cls, problem: Problem) -> Self:
        array, wavelength = problem.array, problem.wavelength
        rest = problem.rest_positions / wavelength
        low, high = (
            rest + offset / wavelength for offset in array.room(problem.device, reachable=True)
        )
        rest, low, high = (points.T.contiguous() for points in (rest, low, high))
        reach, spacing = array.box_side / 2 / wavelength, array.min_spacing / wavelength
        return cls(
            rest,
            low,
            high,
            reach,
            spacing,
            array.port_step / wavelength,
            array.independent,
            wavelength,
        )

    @property
    def _limit(self) -> float:
        return self.spacing * (self.spacing - _ROUNDING)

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

    def colliding(self, x: Tensor, z: Tensor) -> Tensor:
        """[B, M]: which antennas, all in their boxes, are too near another."""
        if self.independent:
            return torch.zeros_like(x, dtype=torch.bool)
        return nearest_neighbours(x, z) < self._limit

    def spaced(self, x: Tensor, z: Tensor) -> Tensor:
        """[B]: whether all antennas keep the spacing."""
        return ~self.colliding(x, z).any(-1)

    def separate(self, x: Tensor, z: Tensor, passes: int) -> tuple[Tensor, Tensor]:
        """Clip to the boxes and push colliding pairs apart. Some collisions may remain."""
        x, z = self.clip(x, z)
        limit = x.new_full((len(x), 1), self._limit)
        for _ in range(0 if self.independent else passes):
            x, z = self.clip(*over_pairs(_push, x, z, limit).unbind(1))
        return x, z

    def hold_back(
        self, x: Tensor, z: Tensor, old_x: Tensor, old_z: Tensor, passes: int = _HOLD_BACK_PASSES
    ) -> tuple[Tensor, Tensor]:
        """Return colliding antennas to their old places, which may cause further collisions."""
        for _ in range(passes):
            colliding = self.colliding(x, z)
            x, z = old_x.where(colliding, x), old_z.where(colliding, z)
        return x, z
