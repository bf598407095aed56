"""A bound on a weighted sum of all users' g, from the field on a grid and its curvature.

The area is cut into cells that hold a known number of antennas at most. The best cells, taken until
they hold all antennas, bound what any layout collects.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.model.problem import Problem, sources_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.physics.channel import TURN, Sources
from fdfans_torch.physics.tiles import normalised, tile_error, tile_fields

_STEP, _FINE_STEP = 1 / 11, 1 / 22  # wavelengths, at most
_MOST_POINTS = 2**22
_TILE_POINTS = 32
_MOST_TILE_ERROR = 0.04  # of the summed amplitudes
_NUMBERS_AT_ONCE = {"cpu": 2**21, "other": 2**27}


def _interpolation_error(
    problem: Problem, sources: Sources, centres: Tensor, half: Tensor, step: float
) -> Tensor:
    """How far h can be from its bilinear interpolant in each area, [B, K, areas].

    `centres` [areas, 2], the half sides `half` [2] and the step are in wavelengths. A phase common
    to a user's sources does not change |h|, so the mean spatial frequency is taken out first.
    """
    across = torch.stack((centres[:, 0] - sources.x, centres[:, 1] - sources.z))
    depth = problem.source_positions[..., 1:2] / problem.wavelength
    distance, radius = (across.square().sum(0) + depth.square()).sqrt(), half.norm()
    nearest, decay = (distance - radius).clamp(min=0), sources.exponent / 2
    amplitude = sources.real.hypot(sources.imaginary) * (sources.distance / nearest) ** decay
    slopes = across / distance
    mean = (slopes * amplitude).sum(3, keepdim=True) / (amplitude.sum(2, keepdim=True) + TINY)
    turning = TURN * ((slopes - mean).abs() + radius / nearest) + decay / nearest
    bend = turning.square() + TURN / nearest + decay / nearest.square()
    # The grid is worked out in float32, whose phase is good to a few steps of the longest detour.
    rounding = 32 * torch.finfo(torch.float32).eps * (1 + TURN * (centres.norm(dim=-1) + radius))
    return (amplitude * (bend.sum(0) * step**2 / 8 + rounding)).sum(2)


def _cells(spacing: float, step: float) -> tuple[float, int, int]:
    """A cell's side in wavelengths, the grid's steps along it, and the antennas that it can hold.

    Two points of a square of side spacing/√2 are never the spacing apart, but at opposite corners.
    """
    single = spacing / math.sqrt(2) * (1 - 1e-6)
    across = max(1, math.floor(step / single))
    return single * across, math.ceil(single * across / step), across**2


def _tiles(centre: float, points: int, step: float, like: Tensor) -> Tensor:
    """At least these points around a centre, as tiles [T, P]. The surplus lies at the upper end."""
    count = math.ceil(points / _TILE_POINTS)
    index = torch.arange(count * math.ceil(points / count), dtype=like.dtype, device=like.device)
    return (centre + (index - (points - 1) / 2) * step).view(count, -1)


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


def _largest_norms(problem: Problem, worth: Tensor, step: float = _STEP) -> Tensor:
    """A bound [B] on Σ_m Σ_k worth_k·|h_k(u_m)|⁴ over all layouts. Infinite if the grid is huge."""
    array, wavelength = problem.array, problem.wavelength
    rest = problem.rest_positions / wavelength
    low, high = (offset / wavelength for offset in array.room(problem.device))
    centres = rest + (low + high) / 2 if array.independent else torch.zeros_like(rest[:1])
    sides = [
        side / wavelength for side in (array.box_sides if array.independent else array.sides())
    ]
    cell, steps, held = (
        (step, 1, 1) if array.independent else _cells(array.min_spacing / wavelength, step)
    )
    finest, step, points = (
        step < _STEP,
        cell / steps,
        [steps * math.ceil(side / cell) + 1 for side in sides],
    )
    if math.prod(points) * len(centres) > _MOST_POINTS:
        return _largest_norms(problem, worth) if finest else torch.full_like(worth[:, 0], torch.inf)

    sources, scale = normalised(sources_of(problem))
    worth = worth * scale**4
    unit = worth.sum(1, keepdim=True) + TINY
    half = (rest.new_tensor(points) - 1) * step / 2
    wide = Sources._make((*(part.double() for part in sources[:5]), *sources[5:]))
    between, total = _interpolation_error(problem, wide, centres, half, step), 0 * unit[:, 0]
    for area, centre in enumerate(centres.tolist()):
        x, z = (_tiles(at, count, step, rest) for at, count in zip(centre, points, strict=True))
        values, error = _on_grid(sources, (worth / unit).float(), x, z)
        window = [min(steps + 1, count) for count in reversed(points)]
        cells = torch.nn.functional.max_pool2d(values[:, : points[1], : points[0]], window, steps)
        # A cell's highest value stands for each of the antennas that it can hold.
        antennas = array.size // len(centres)
        best = cells.flatten(1).topk(min(cells[0].numel(), math.ceil(antennas / held))).values
        best = best[
            :, (torch.arange(antennas, device=x.device) // held).clamp(max=best.shape[1] - 1)
        ]
        margin = (worth / unit * (between[..., area] + error) ** 4).sum(1, keepdim=True) ** 0.25
        total += ((best.double() ** 0.25 + margin) ** 4).sum(1)
    return total * unit[:, 0]


def largest_sum(problem: Problem, scheme: Scheme, worth: Tensor, *, fine: bool = False) -> Tensor:
    """A bound [B] on Σ worth·ΣTX·ΣRX over all layouts, for `worth` [B, K].

    ΣTX·ΣRX ≤ (Σ_m |h|²)²/4 ≤ (M/4)·Σ_m |h|⁴, without the 4 if all antennas are in both sums.
    """
    size = max(1, budget_for(problem.device, _NUMBERS_AT_ONCE) // (2**14 * problem.users))
    parts = (slice(first, first + size) for first in range(0, len(problem), size))
    norms = torch.cat(
        [
            _largest_norms(problem[part], worth[part], _FINE_STEP if fine else _STEP)
            for part in parts
        ]
    )
    return norms * problem.array.size / (1 if scheme.shares_antennas else 4)
