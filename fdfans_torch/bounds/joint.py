"""A bound on a weighted sum of all users' g, from the field on a grid and its curvature.

The area is cut into cells that hold a known number of antennas at most. The best cells, taken until
they hold all antennas, bound what any layout collects.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import max_pool2d

from fdfans_torch.model.problem import Problem, sources_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import budget_for, in_pieces
from fdfans_torch.physics.channel import TURN, Sources
from fdfans_torch.physics.tiles import normalised, tile_error, tile_fields

_STEP, _FINE_STEP = 1 / 11, 1 / 22  # wavelengths, at most
_MOST_POINTS = 2**22
_TILE_POINTS = 32
_MOST_TILE_ERROR = 0.04  # of the summed amplitudes
_NUMBERS_AT_ONCE = {"cpu": 2**21, "other": 2**27}


def _interpolation_error(
    problem: Problem, sources: Sources, centres: Tensor, radius: float, step: float
) -> Tensor:
    """How far h can be from its bilinear interpolant in each area, [B, K, areas].

    `centres` [areas, 2], half an area's diagonal and the step are in wavelengths. A phase common
    to a user's sources does not change |h|, so the mean spatial frequency is taken out first.
    """
    across = torch.stack((centres[:, 0] - sources.x, centres[:, 1] - sources.z))
    depth = problem.source_positions[..., 1:2] / problem.wavelength
    distance = (across.square().sum(0) + depth.square()).sqrt()
    nearest, decay = (distance - radius).clamp(min=0), sources.exponent / 2
    amplitude = sources.real.hypot(sources.imaginary) * (sources.distance / nearest) ** decay
    slopes = across / distance
    mean = (slopes * amplitude).sum(3, keepdim=True) / (amplitude.sum(2, keepdim=True) + TINY)
    turning = TURN * ((slopes - mean).abs() + radius / nearest) + decay / nearest
    bend = turning.square() + TURN / nearest + decay / nearest.square()
    # The grid is worked out in float32, whose phase is good to a few steps of the longest detour.
    rounding = 32 * torch.finfo(torch.float32).eps * (1 + TURN * (centres.norm(dim=-1) + radius))
    return (amplitude * (bend.sum(0) * step**2 / 8 + rounding)).sum(2)


class _Grid(NamedTuple):
    """On every box if they lie apart, or else on their whole area. Lengths are in wavelengths."""

    step: float
    cell: int  # steps along a cell's side
    held: int  # antennas that a cell can hold
    points: list[int]  # of one area, along x and z
    centres: list[Tensor]  # of the areas, along x and z

    @classmethod
    def of(cls, problem: Problem, step: float) -> Self:
        """Two points of a square of side spacing/√2 are the spacing apart only at its corners."""
        array, wavelength = problem.array, problem.wavelength
        if array.independent:
            x, z = ((problem.rest_positions + sum(array.room(problem.device)) / 2) / wavelength).T
            points = [math.ceil(side / wavelength / step) + 1 for side in array.box_sides]
            return cls(step, 1, 1, points, [x[: array.nx], z[:: array.nx]])
        single = array.min_spacing / wavelength / math.sqrt(2) * (1 - 1e-6)
        across = max(1, math.floor(step / single))
        steps = math.ceil((cell := single * across) / step)
        points = [steps * math.ceil(side / wavelength / cell) + 1 for side in array.sides()]
        centre = problem.rest_positions.new_zeros(1)
        return cls(cell / steps, steps, across**2, points, [centre, centre])

    @property
    def size(self) -> int:
        return math.prod((*self.points, *map(len, self.centres)))


def _tiles(centres: Tensor, points: int, step: float) -> Tensor:
    """At least these points around each centre, as tiles [T, P]. The surplus lies at upper ends."""
    count = math.ceil(points / _TILE_POINTS)
    index = torch.arange(count * math.ceil(points / count), device=centres.device).double()
    return (centres[:, None] + (index - (points - 1) / 2) * step).view(count * len(centres), -1)


def _on_grid(sources: Sources, shares: Tensor, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """Σ share·|h|⁴ [B, Z, X] on tiles, and by how much [B, K] the tiles' h may be wrong."""
    error = tile_error(sources, x, z)
    exact = ~(error < _MOST_TILE_ERROR).all(1)
    numbers = 2 * shares.numel() * x.numel() * z.shape[1]
    rows = []
    for some in z.split(max(1, budget_for(x.device, _NUMBERS_AT_ONCE) // numbers)):
        real, imaginary = tile_fields(sources, x, some, exact).chunk(2, 1)
        rows.append(shares[:, None] @ real.square_().addcmul_(imaginary, imaginary).square_())
    return torch.cat(rows, 2).view(len(shares), z.numel(), -1), error.where(~exact[:, None], 0.0)


def _largest_norms(problem: Problem, worth: Tensor, grid: _Grid) -> Tensor:
    """A bound [B] on Σ_m Σ_k worth_k·|h_k(u_m)|⁴ over all layouts."""
    step, steps, held, (columns, rows), (x, z) = grid
    sources, scale = normalised(sources_of(problem))
    unit = (worth * scale**4).sum(1, keepdim=True) + TINY
    shares = worth * scale**4 / unit
    tiles = _tiles(x, columns, step), _tiles(z, rows, step)
    values, error = _on_grid(sources, shares.float(), *tiles)
    values = values.unflatten(2, (len(x), -1)).unflatten(1, (len(z), -1)).transpose(2, 3)
    window = min(steps + 1, rows), min(steps + 1, columns)
    cells = max_pool2d(values[..., :rows, :columns].flatten(1, 2), window, steps).flatten(2)
    # A cell's highest value stands for each of the antennas that it can hold.
    taken = torch.arange(problem.array.size // cells.shape[1], device=x.device) // held
    taken = taken.clamp(max=cells.shape[2] - 1)
    best = cells.topk(min(cells.shape[2], len(taken))).values[..., taken]

    wide = Sources._make((*(part.double() for part in sources[:5]), *sources[5:]))
    radius = math.hypot(columns - 1, rows - 1) * step / 2
    centres = torch.cartesian_prod(z, x).flip(1)
    error = error[..., None] + _interpolation_error(problem, wide, centres, radius, step)
    margin = (shares[..., None] * error**4).sum(1) ** 0.25
    return ((best.double() ** 0.25 + margin[..., None]) ** 4).sum((1, 2)) * unit[:, 0]


def largest_sum(problem: Problem, scheme: Scheme, worth: Tensor, *, fine: bool = False) -> Tensor:
    """A bound [B] on Σ worth·ΣTX·ΣRX over all layouts, for `worth` [B, K].

    ΣTX·ΣRX ≤ (Σ_m |h|²)²/4 ≤ (M/4)·Σ_m |h|⁴, without the 4 if all antennas are in both sums.
    """
    grids = (_Grid.of(problem, step) for step in ((_FINE_STEP, _STEP) if fine else (_STEP,)))
    if (grid := next((grid for grid in grids if grid.size <= _MOST_POINTS), None)) is None:
        return torch.full_like(worth[:, 0], math.inf)
    norms = in_pieces(partial(_largest_norms, grid=grid), grid.size // 4, problem, worth)
    return norms * problem.array.size / (1 if scheme.shares_antennas else 4)
