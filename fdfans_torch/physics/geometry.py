"""Where the station stands, and distances between points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Station:
    """The array's own frame, in the coordinates of a site."""

    position: np.ndarray  # [3] m
    axes: np.ndarray  # [3, 3] the array's x, y and z directions, as rows

    @classmethod
    def of(cls, position: Sequence[float], facing: Sequence[float], up: Sequence[float]) -> Self:
        """From three vectors [3]. `up` need not be at a right angle to `facing`."""
        place, ahead, above = (np.array(vector, dtype=float) for vector in (position, facing, up))
        across = np.cross(ahead, above)
        if not np.linalg.norm(across) > 1e-6 * np.linalg.norm(ahead) * np.linalg.norm(above):
            raise InputError(
                f"scenario.station_facing {ahead.tolist()} and scenario.station_up "
                f"{above.tolist()} must be two different directions. "
                "If it faces down, set station_up too."
            )
        axes = np.stack((across, ahead, np.cross(across, ahead)))
        return cls(place, axes / np.linalg.norm(axes, axis=1, keepdims=True))

    @property
    def placed(self) -> bool:
        """Whether the site's coordinates differ from the array's."""
        return bool(self.position.any()) or not np.allclose(self.axes, np.eye(3))

    def turned(self, vectors: np.ndarray) -> np.ndarray:
        """The site's directions [..., 3] in the array's frame."""
        return vectors @ self.axes.T

    def from_site(self, points: np.ndarray) -> np.ndarray:
        """The site's points [..., 3] in the array's frame, in metres."""
        return self.turned(points - self.position)

    def to_site(self, points: Tensor) -> Tensor:
        """The array's points [..., 3] in the site's coordinates, in metres."""
        return points @ points.new_tensor(self.axes) + points.new_tensor(self.position)


def from_polar(distance: Tensor, azimuth: Tensor, zenith: Tensor) -> Tensor:
    """Points [..., 3] from distances in metres and angles in radians, [...] each."""
    across = distance * zenith.sin()
    return torch.stack(
        (across * azimuth.cos(), across * azimuth.sin(), distance * zenith.cos()), dim=-1
    )


def squared_distances(x: Tensor, z: Tensor) -> Tensor:
    """Between all pairs of antennas, [..., M, M], from coordinates [..., M]."""
    return (x[..., None] - x[..., None, :]).square() + (z[..., None] - z[..., None, :]).square()


def distinct_pairs(x: Tensor) -> Tensor:
    """The mask [M, M] of pairs m ≠ n, for coordinates [..., M]."""
    index = torch.arange(x.shape[-1], device=x.device)
    return index[:, None] != index


def nearest_squared(x: Tensor, z: Tensor, some_x: Tensor, some_z: Tensor, index: Tensor) -> Tensor:
    """For the antennas `index` [n] at [B, n], the squared distance to the nearest of all [B, M]."""
    across, up = x[..., None] - some_x[:, None], z[..., None] - some_z[:, None]
    squared = across.square_().addcmul_(up, up)
    squared[:, index, torch.arange(len(index), device=x.device)] = math.inf
    return squared.amin(1)
