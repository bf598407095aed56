"""What one more antenna adds to the local model, to first order."""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.numerics.floats import squared


class Worth(NamedTuple):
    """An antenna is worth Σ price·|h|², and Σ |Σ_k w·h|² over its role's rows w."""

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

    def in_mean(self, pool: Pool) -> "Worth":
        """Each sample's part of the mean: for its share s, that is s·price and √s·w."""
        rows = (pool.weighted(each, exponent=0.5) for each in (self.weights, self.combiners))
        return Worth(pool.weighted(self.prices), *rows)

    def in_both_roles(self) -> "Worth":
        """Of an antenna that both sends and receives: the sum of the two, in the place of TX's."""
        rows = torch.cat([rows for _, rows in self.coherent()] or [self.weights], 1)
        return Worth(self.prices.sum(1, keepdim=True).expand_as(self.prices), rows, rows[:, :0])
