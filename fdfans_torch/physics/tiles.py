"""The channel on a grid of tiles, in float32. Lengths are in wavelengths.

Over a small tile, each source's field is its profile along x times its profile along z, so the sum
over the sources is a matrix product. For a field exp(q) that loses the mixed term of q, which is at
most |∂²q/∂x∂z|·|Δx|·|Δz| ≤ (π/r + ν/(2r²))·|Δx|·|Δz| at offsets Δ from the tile's centre.
Instances with a source too near for that get exact fields.
"""

import itertools
import math

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import indices
from fdfans_torch.numerics.kernels import in_pieces, kernel, piece_size
from fdfans_torch.physics.channel import Sources, element_fields, relative_fields


@kernel
def _fields(x: Tensor, z: Tensor, sources: Sources) -> Tensor:
    return torch.cat(element_fields(x, z, sources), 1)


def _exact(sources: Sources, x: Tensor, z: Tensor, squared: bool) -> Tensor:
    links, points = sources.x[0].numel(), torch.cartesian_prod(z.flatten(), x.flatten()).T.flip(0)
    pieces = [
        in_pieces(
            _fields, links * piece.shape[1], *piece[:, None].expand(-1, len(sources.x), -1), sources
        )
        for piece in points.split(max(256, piece_size(links, x.device)), 1)
    ]
    parts = torch.cat(pieces, 2)
    return parts.square_().unflatten(1, (2, -1)).sum(1) if squared else parts


@kernel
def _profiles(sources: Sources, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """Real factors [B, K, Tz, Tx, 2L, 2·Pz] and [B, K, Tz, Tx, 2L, Px].

    The tiles' coordinates are x [Tx, 1, Px] and z [Tz, 1, 1, Pz].
    """
    middle_x, middle_z = x.mean(-1, keepdim=True), z.mean(-1, keepdim=True)
    amplitude, lag = relative_fields(x, middle_z, sources)
    along_x = torch.cat((amplitude * lag.cos(), amplitude * lag.sin()), -2)
    amplitude, lag = relative_fields(middle_x, z, sources)
    middle_amplitude, middle_lag = relative_fields(middle_x, middle_z, sources)
    amplitude, lag = amplitude / middle_amplitude, lag - middle_lag
    cosine, sine = amplitude * lag.cos(), amplitude * lag.sin()
    real = sources.real * cosine + sources.imaginary * sine
    imaginary = sources.imaginary * cosine - sources.real * sine
    return torch.cat(
        (torch.cat((real, imaginary), -1), torch.cat((imaginary, -real), -1)), -2
    ), along_x


def _runs(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def _separable(sources: Sources, x: Tensor, z: Tensor, squared: bool) -> Tensor:
    (count, users, paths, _), (rows, height), (columns, width) = sources.x.shape, z.shape, x.shape
    parts = x.new_empty(count, 2 - squared, users, rows, height, columns, width)
    elements = rows * columns * max(paths * (width + height), height * width // 2)
    some_users = min(users, piece_size(elements, x.device))
    some_instances = piece_size(elements * some_users, x.device)
    for instances, chosen in itertools.product(
        _runs(count, some_instances), _runs(users, some_users)
    ):
        some = (part[instances, chosen, None, None] for part in sources[:5])
        along_z, along_x = _profiles(
            Sources._make((*some, *sources[5:])), x[:, None], z[:, None, None]
        )
        tiles = (along_z.mT @ along_x).unflatten(4, (2, height))
        place = parts[instances, :, chosen].permute(0, 2, 3, 5, 1, 4, 6)
        if squared:
            torch.add(*tiles.square_().chunk(2, 4), out=place)
        else:
            place.copy_(tiles)
    return parts.view(count, -1, x.numel() * z.numel())


def normalised(sources: Sources, dtype: torch.dtype = torch.float32) -> tuple[Sources, Tensor]:
    """Sources whose amplitudes sum to 1 for each user, and their former sum [B, K]."""
    x, z, distance, real, imaginary, *wave = sources
    scale = real.hypot(imaginary).sum(2, keepdim=True).clamp(min=1e-150)
    single = (part.to(dtype) for part in (x, z, distance, real / scale, imaginary / scale))
    return Sources._make((*single, *wave)), scale.flatten(1)


def tile_error(sources: Sources, x: Tensor, z: Tensor) -> Tensor:
    """The most [B, K] by which the products can miss h on tiles [Tx, Px] and [Tz, Pz]."""
    if sources.wavefront != "exact":
        return torch.zeros_like(sources.x[:, :, 0, 0])
    depth = (sources.distance.square() - sources.x.square() - sources.z.square()).clamp(min=0)
    beyond = (
        (at - at.clamp(tiles.min(), tiles.max())).square()
        for at, tiles in ((sources.x, x), (sources.z, z))
    )
    # The margin covers the rounding of the depth, which is a difference of squares.
    nearest = (depth + sum(beyond) - 1e-6 * sources.distance.square()).clamp(min=1e-12).sqrt()
    area = (x[:, -1] - x[:, 0]).max() * (z[:, -1] - z[:, 0]).max() / 4
    lost = (math.pi / nearest + sources.exponent / 2 / nearest.square()) * area
    amplitude = sources.real.hypot(sources.imaginary)
    error = amplitude * (sources.distance / nearest) ** (sources.exponent / 2) * lost.expm1()
    return error.where(amplitude > 0, 0.0).sum((2, 3))


def tile_fields(
    sources: Sources, x: Tensor, z: Tensor, exact: Tensor, *, squared: bool = False
) -> Tensor:
    """Real and then imaginary parts of h, [B, 2K, Z·X], on tiles [Tx, Px] and [Tz, Pz].

    The instances in the mask `exact` [B] get exact fields. If `squared`, it is |h|² [B, K, Z·X].
    """
    x, z = x.float(), z.float()
    parts = x.new_empty(len(exact), (2 - squared) * sources.x.shape[1], x.numel() * z.numel())
    for method, index in ((_separable, indices(~exact)), (_exact, indices(exact))):
        if len(index) == len(exact):
            return method(sources, x, z, squared)
        if len(index):
            parts[index] = method(sources.of_instances(index), x, z, squared)
    return parts
