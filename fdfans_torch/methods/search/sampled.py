"""Every user's channel at many places, in the form that makes a map of their worth one product."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch, picked
from fdfans_torch.numerics.floats import squared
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
    """In float32, at N places of B instances. It serves any number S of starts of each."""

    gains: Tensor  # [B, K, N] |h|²
    parts: Tensor | None  # [B, 2K, N] the real and then the imaginary parts, if phases count

    @classmethod
    def on_tiles(cls, sources: Sources, x: Tensor, z: Tensor, *, phases: bool) -> Self:
        """On the grid of the coordinates [tiles, points] along x and z, row by row."""
        exact = ~(tile_error(sources, x, z) < _MOST_ERROR).all(1)
        if not phases:
            return cls(tile_fields(sources, x, z, exact, squared=True), None)
        real, imaginary = (parts := tile_fields(sources, x, z, exact)).chunk(2, 1)
        return cls(real.square().addcmul_(imaginary, imaginary), parts)

    def at(self, places: Tensor) -> Tensor:
        """The channel [B·S, K, n] at the places [B·S, n], as `Field.at` gives it."""
        columns = places.reshape(len(self), 1, -1)
        if self.parts is None:
            channel = picked(self.gains, columns).double()
        else:
            channel = torch.complex(*picked(self.parts, columns).double().chunk(2, 1))
        return channel.unflatten(2, (-1, places.shape[1])).transpose(1, 2).flatten(0, 1)

    def maps(self, worth: Worth) -> Tensor:
        """[B·S, 2, N], for a worth whose tensors are [B, S, ...]."""
        maps = (worth.prices.flatten(1, 2).float() @ self.gains).view(-1, 2, self.gains.shape[2])
        for role, weights in worth.coherent():
            assert self.parts is not None
            real, imaginary = weights.real.float(), weights.imag.float()
            rows = torch.cat((torch.cat((real, -imaginary), 3), torch.cat((imaginary, real), 3)), 2)
            fields = (rows.flatten(1, 2) @ self.parts).square_()
            maps[:, role] += fields.view(len(maps), rows.shape[2], -1).sum(1)
        return maps
