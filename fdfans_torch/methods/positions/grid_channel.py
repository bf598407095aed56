"""Every user's complex channel at every point of a grid, and what an antenna is worth there."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.positions.grid import Grid, grid_for
from fdfans_torch.model.problem import Problem, has_beams, sources_of
from fdfans_torch.numerics.batch import Batch, picked
from fdfans_torch.numerics.kernels import in_pieces, piece_size
from fdfans_torch.physics.tiles import normalised, tile_error, tile_fields
from fdfans_torch.support.limits import MOST_FIELD_NUMBERS

# The coupling's potential is smooth, so it is worked out on this many points a side.
_COARSE_POINTS = 24
_TILE_POINTS = 32
_MOST_ERROR = 0.3  # of the summed amplitudes, at a tile's corners and for the worst direction
_LEAST_RATIO = 1e-4
_COARSER = 1.25


def grid_of(problem: Problem, step: float) -> Grid:
    """A grid with points about `step` wavelengths apart, or farther if the users are too many."""
    while True:
        grid = grid_for(problem.array, problem.wavelength, step, problem.device, _TILE_POINTS)
        if numbers_of(problem, grid) <= MOST_FIELD_NUMBERS // 4 or step > 1:
            return grid
        step *= _COARSER


def numbers_of(problem: Problem, grid: Grid) -> int:
    """How many one instance's `GridChannel` holds."""
    return (3 if has_beams(problem) else 1) * problem.users * math.prod(grid.shape)


@dataclass(frozen=True, eq=False)
class GridChannel(Batch):
    """In float32, for N = Z·X points. What it is asked about may hold S copies of each instance."""

    # [B, 2K, N] the real parts of h/scale, and then the imaginary ones. Only beams need them.
    parts: Tensor | None
    gains: Tensor  # [B, K, N] |h/scale|²
    scale: Tensor  # [B, K]
    grid: Grid

    @classmethod
    def of(cls, problem: Problem, grid: Grid) -> Self:
        (sources, scale), x, z = normalised(sources_of(problem)), grid.x.tiles, grid.z.tiles
        exact, parts = ~(tile_error(sources, x, z) < _MOST_ERROR).all(1), None
        gains = sources.x.new_empty(*scale.shape, math.prod(grid.shape))
        size = len(scale) if has_beams(problem) else piece_size(gains[0].numel() // 8, x.device)
        for first in range(0, len(scale), size):
            some = slice(first, first + size)
            parts = tile_fields(sources.of_instances(some), x, z, exact[some])
            real, imaginary = parts.chunk(2, 1)
            torch.mul(real, real, out=gains[some]).addcmul_(imaginary, imaginary)
        return cls(parts if has_beams(problem) else None, gains, scale, grid)

    @property
    def highest(self) -> Tensor:
        """Each user's highest |h|², [B, K]."""
        return self.gains.amax(2) * self.scale.square()

    def weighted(self, prices: Tensor) -> tuple[Tensor, Tensor]:
        """As `Field.weighted`."""
        unit = (prices * self.scale.square()).sum(-1).clamp(min=1e-300)
        return self.incoherent(prices / unit[:, None]).view(-1, *self.grid.shape), unit

    def at(self, points: Tensor) -> Tensor:
        """Complex h [B·S, K, n] at the points [B·S, n]."""
        assert self.parts is not None
        chosen = picked(self.parts, points.view(len(self), 1, -1)).double()
        channel = torch.complex(*chosen.chunk(2, 1)) * self.scale[..., None]
        return channel.unflatten(2, (-1, points.shape[1])).transpose(1, 2).flatten(0, 1)

    def incoherent(self, prices: Tensor) -> Tensor:
        """Σ price·|h|², [B·S, ..., N], for prices [B·S, ..., K]."""
        scaled = prices.reshape(len(self), -1, prices.shape[-1]) * self.scale.square()[:, None]
        return (scaled.float() @ self.gains).view(*prices.shape[:-1], -1)

    def curvature(self, worth: Tensor, others: Tensor, total: Tensor, exponent: Tensor) -> Tensor:
        """Σ worth·((yᵃ − 1)/a − (y − 1)), [B·S, N], for y = (others + |h|²)/total and [B·S, K]."""
        per_gain = self.scale.square().repeat_interleave(len(total) // len(self), 0) / total
        exponent = exponent.where(exponent.abs() > 1e-3, 1e-3)
        parts = (worth, others / total, per_gain, exponent)

        def summed(
            gains: Tensor, worth: Tensor, others: Tensor, per_gain: Tensor, exponent: Tensor
        ) -> Tensor:
            ratio = others.addcmul(per_gain, gains[:, None]).clamp_(min=_LEAST_RATIO)
            return (
                worth.mT @ ratio.log().mul_(exponent).expm1_().div_(exponent).sub_(ratio).add_(1)
            )[:, :, 0]

        columns = (
            part.float().nan_to_num().unflatten(0, (len(self), -1))[..., None] for part in parts
        )
        return in_pieces(
            summed, self.gains.numel() * len(total) // len(self) ** 2, self.gains, *columns
        ).flatten(0, 1)

    def coherent(self, weights: Tensor) -> Tensor:
        """Σ_r |Σ_k weight·h|², [B·S, N], for complex weights [B·S, R, K]."""
        assert self.parts is not None
        scaled = weights.unflatten(0, (len(self), -1)) * self.scale[:, None, None]
        rows = torch.cat((scaled.conj(), 1j * scaled.conj()), 2).resolve_conj()
        rows = torch.cat((rows.real, rows.imag), 3).float()

        def summed(rows: Tensor, parts: Tensor) -> Tensor:
            return (rows.flatten(1, 2) @ parts).square_().unflatten(1, rows.shape[1:3]).sum(2)

        elements = rows[0, ..., 0].numel() * self.parts.shape[2] // 2
        return in_pieces(summed, elements, rows, self.parts).flatten(0, 1)


def leakage_map(grid: Grid, x: Tensor, z: Tensor, weights: Tensor, spacing: float) -> Tensor:
    """About Σ weight/r², [B, 2, Z, X], for antennas at [B, M] wavelengths and weights [B, 2, M]."""
    ordered, squares = grid.blocked is not None or not grid.spacing, []
    for axis, at in ((grid.z, z), (grid.x, x)):
        points = axis.tiles.flatten()
        count = min(len(points), _COARSE_POINTS) if ordered else len(points)
        some = torch.linspace(0, len(points) - 1, count, device=x.device).round().long()
        squares.append((points[some] - at[..., None]).square().float())

    def summed(weights: Tensor, up: Tensor, across: Tensor) -> Tensor:
        near = (up[..., None] + across[:, :, None]).clamp_(min=spacing**2).reciprocal_()
        return (weights @ near.flatten(2)).unflatten(2, near.shape[2:])

    coarse = in_pieces(
        summed, squares[0][0].numel() * squares[1].shape[2] // 4, weights.float(), *squares
    )
    return torch.nn.functional.interpolate(coarse, grid.shape, mode="bilinear", align_corners=True)
