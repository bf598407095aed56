"""Where the antennas may go, with every user's channel there. A map of worth is one product."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.lattice import Lattice, lattice_of
from fdfans_torch.methods.search.pool import ONE_SAMPLE, Pool
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import Batch, map_tensors, picked
from fdfans_torch.numerics.kernels import piece_size
from fdfans_torch.physics.channel import Sources
from fdfans_torch.physics.tiles import tile_error, tile_fields

_MOST_ERROR = 0.3  # of the summed amplitudes, at a tile's corners and for the worst direction


@dataclass(frozen=True, eq=False)
class LatticeChannels(Batch):
    """In float32, at N places of B instances with n samples. It serves S starts of each."""

    gains: Tensor  # [B, n, K, N] |h|²
    parts: Tensor | None  # [B, n, 2K, N] the real and then the imaginary parts, if phases count

    @classmethod
    def on_tiles(cls, sources: Sources, x: Tensor, z: Tensor, *, phases: bool) -> Self:
        """With one sample each, on the grid of the coordinates [tiles, points], row by row."""
        exact = ~(tile_error(sources, x, z) < _MOST_ERROR).all(1)
        if not phases:
            return cls(tile_fields(sources, x, z, exact, squared=True)[:, None], None)
        real, imaginary = (parts := tile_fields(sources, x, z, exact)[:, None]).chunk(2, 2)
        return cls(real.square().addcmul_(imaginary, imaginary), parts)

    def at(self, places: Tensor) -> Tensor:
        """The channel [B·S·n, K, P] at the places [B·S·n, P], as `Field.at` gives it."""
        samples, count = self.gains.shape[1], places.shape[1]
        columns = places[::samples].reshape(len(self), 1, -1)
        found = picked((self.gains if self.parts is None else self.parts).flatten(1, 2), columns)
        found = found.double().unflatten(2, (-1, count)).transpose(1, 2)
        found = found.reshape(len(places), -1, count)
        return found if self.parts is None else torch.complex(*found.chunk(2, 1))

    def maps(self, worth: Worth) -> Tensor:
        """Sums [B·S, 2, N] over the samples, for a worth whose tensors are [B, S, n, ...]."""
        (count, starts, *_), places = worth.prices.shape, self.gains.shape[3]
        prices = worth.prices.transpose(2, 3).reshape(count, 2 * starts, -1).float()
        maps = (prices @ self.gains.flatten(1, 2)).view(count, starts, 2, places)
        for role, weights in worth.coherent():
            assert self.parts is not None
            real, imaginary = weights.real.float(), weights.imag.float()
            rows = torch.cat((torch.cat((real, -imaginary), 4), torch.cat((imaginary, real), 4)), 3)
            size = piece_size(count * starts * places, maps.device)
            for some, parts in zip(rows.split(size, 2), self.parts.split(size, 1), strict=True):
                fields = (some.transpose(1, 2).flatten(2, 3) @ parts).square_()
                maps[:, :, role] += fields.unflatten(2, (starts, -1)).sum((1, 3))
        return maps.flatten(0, 1)


class Places(NamedTuple):
    """Where the antennas may go."""

    lattice: Lattice
    channels: LatticeChannels
    region: Region
    both_roles: bool  # whether every antenna both sends and receives

    @classmethod
    def of(
        cls, problem: Problem, step: float, both_roles: bool = False, pool: Pool = ONE_SAMPLE
    ) -> Self:
        """They serve any number of starts of each instance, whose samples lie side by side."""
        lattice = lattice_of(problem.array, problem.wavelength, step, problem.device)
        field, tiles = Field.of(problem, torch.float32), (lattice.x.tiles, lattice.z.tiles)
        channels = LatticeChannels.on_tiles(field.sources, *tiles, phases=field.phases)
        channels = map_tensors(channels, lambda each: each.view(-1, pool.size, *each.shape[2:]))
        return cls(lattice, channels, Region.of(problem), both_roles)
