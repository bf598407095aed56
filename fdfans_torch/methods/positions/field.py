"""The users' gains on a grid, in a form that turns any weighted sum of them into a matrix product.

Over a tile, each source's field is taken as its profile along x times its profile along z. Only the
phase's xz term is lost. |h|² is then a sum of such products, two for each pair of sources.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.positions.grid import Grid
from fdfans_torch.model.problem import Problem, sources_of
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.channel import Sources, relative_fields

# The cost grows with the square of this. More paths are cheaper as a `GridChannel`.
MOST_PATHS = 4


def _products(real: Tensor, imaginary: Tensor) -> list[Tensor]:
    """Of profiles [B, T, K, L, P]: the parts of f·conj(f′) for each pair, in runs along L."""
    parts = []
    for apart in range(1, real.shape[3]):
        x, y = real[:, :, :, apart:], imaginary[:, :, :, apart:]
        other_x, other_y = real[:, :, :, :-apart], imaginary[:, :, :, :-apart]
        parts += [(x * other_x).addcmul_(y, other_y), (y * other_x).addcmul_(x, other_y, value=-1)]
    return parts


@kernel
def _profiles(sources: Sources, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """The factors along x and z, [B, T, K, R, P], on tiles with coordinates [T, 1, 1, P]."""
    middle_x, middle_z = x.mean(-1, keepdim=True), z.mean(-1, keepdim=True)
    amplitude, lag = relative_fields(x, middle_z, sources)
    cosine, sine = amplitude * lag.cos(), amplitude * lag.sin()
    real = (sources.real * cosine).addcmul_(sources.imaginary, sine)
    imaginary = (sources.imaginary * cosine).addcmul_(sources.real, sine, value=-1)
    own = real.square().addcmul_(imaginary, imaginary).sum(3, keepdim=True)
    along_x = torch.cat((own, *_products(real, imaginary)), 3)

    amplitude, lag = relative_fields(middle_x, z, sources)
    middle_amplitude, middle_lag = relative_fields(middle_x, middle_z, sources)
    power = sources.real.square() + sources.imaginary.square()
    own = (power * amplitude.square()).sum(3, keepdim=True)
    own = own / ((power * middle_amplitude.square()).sum(3, keepdim=True) + 1e-30)
    # Each pair counts twice. Conjugated, so that the product's real part is a plain sum over R.
    amplitude, lag = amplitude * (math.sqrt(2) / middle_amplitude), lag - middle_lag
    return along_x, torch.cat((own, *_products(amplitude * lag.cos(), amplitude * lag.sin())), 3)


def _weighted(along_x: Tensor, along_z: Tensor, prices: Tensor) -> Tensor:
    return (along_z * prices[:, None, :, None, None]).flatten(2, 3).mT @ along_x.flatten(2, 3)


def elements_of(problem: Problem, grid: Grid) -> int:
    """The numbers that one instance's `Field` and one map of it hold."""
    (rows, height), (columns, width) = grid.z.tiles.shape, grid.x.tiles.shape
    terms = problem.users * (problem.paths * (problem.paths - 1) + 1)
    return rows * columns * (terms * (height + width) + height * width)


@dataclass(frozen=True, eq=False)
class Field(Batch):
    """|h|² of every user at every point of a grid, in float32. Users need two sources or more."""

    along_x: Tensor  # [B, tiles, K, terms, points]
    along_z: Tensor
    scale: Tensor  # [B, K] what each user's gain was divided by, to suit float32
    grid: Grid

    @classmethod
    def of(cls, problem: Problem, grid: Grid) -> Self:
        x, z, distance, real, imaginary, *wave = sources_of(problem)
        strength = real.hypot(imaginary)
        scale = strength.sum(2, keepdim=True).clamp(min=1e-150)
        parts = [x, z, distance, real / scale, imaginary / scale]
        sources = Sources._make((*(part[:, None].float() for part in parts), *wave))
        x = grid.x.tiles.repeat(len(grid.z.tiles), 1).float()[:, None, None]
        z = grid.z.tiles.repeat_interleave(len(grid.x.tiles), 0).float()[:, None, None]
        profiles = in_pieces(
            lambda _, sources: _profiles(sources, x, z),
            elements_of(problem, grid) // 8,
            scale,
            sources,
        )
        return cls(*profiles, scale.square().flatten(1), grid)

    def weighted(self, prices: Tensor) -> tuple[Tensor, Tensor]:
        """Σ price·|h|² for prices [B, K]: a map [B, Z, X] of about 1 at most, and its unit [B]."""
        prices = prices * self.scale
        unit = prices.sum(-1).clamp(min=1e-300)
        shares = (prices / unit[:, None]).float()
        tiles = in_pieces(
            _weighted, self.along_x[0].numel() // 4, self.along_x, self.along_z, shares
        )
        tiles = tiles.unflatten(1, (len(self.grid.z.tiles), -1)).transpose(2, 3)
        return tiles.reshape(-1, *self.grid.shape), unit
