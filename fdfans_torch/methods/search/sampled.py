"""Every user's channel at many places, in the form that makes a map of their worth one product."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch, picked
from fdfans_torch.numerics.floats import squared
from fdfans_torch.numerics.kernels import piece_size
from fdfans_torch.physics.channel import Sources
from fdfans_torch.physics.tiles import tile_error, tile_fields

_MOST_ERROR = 0.3  # of the summed amplitudes, at a tile's corners and for the worst direction


class Worth(NamedTuple):
    """To first order an antenna is worth Σ price·|h|², and Σ |Σ_k w·h|² over its role's rows w."""

    prices: Tensor  # [..., 2, K] as RX and as TX
    weights: Tensor  # [..., R, K] complex rows of a TX antenna
    combiners: Tensor  # [..., n, K] those of an RX antenna. Either may have none.

    def at(self, channel: Tensor) -> Tensor:
        """As RX and as TX, [C, 2, n], for the channels [C, K, n]."""
        if not channel.is_complex():
            return self.prices @ channel
        worth = self.prices @ squared(channel)
        for role, rows in self.coherent():
            worth[:, role] += squared(rows @ channel).sum(1)
        return worth

    def coherent(self) -> list[tuple[int, Tensor]]:
        """Each role that has rows, with them."""
        return [pair for pair in enumerate((self.combiners, self.weights)) if pair[1].shape[-2]]


@dataclass(frozen=True, eq=False)
class Sampled(Batch):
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
