"""The local model where the downlink gain is a fixed multiple of Σ|h|² over the TX antennas."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.search.local_model import LocalModel, Point, Prices
from fdfans_torch.methods.search.sampled import Worth
from fdfans_torch.model.allocation import Layout
from fdfans_torch.numerics.floats import squared
from fdfans_torch.physics.beams.beam import Downlink


@dataclass(frozen=True, eq=False)
class SummedModel(LocalModel):
    """The sums are Σ|h|² over RX and then over TX. `received` holds the beam's multiple."""

    def sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        return (torch.stack((rx, tx), 2).flatten(1, 2) @ squared(channel).mT).view(
            *tx.shape[:2], -1
        )

    def downlink(self, sums: Tensor) -> Downlink:
        return Downlink(sums[..., None], torch.ones_like(sums[..., :1]))

    def following(self, prices: Prices, sums: Tensor) -> Tensor:
        return prices.by_gain.mT[:, :0].to(sums.dtype.to_complex())

    def following_at(self, point: Point, channel: Tensor) -> Tensor:
        return channel.mT[:, :0]

    def worth(self, prices: Prices, sums: Tensor) -> Worth:
        by_role = torch.stack((prices.by_uplink, prices.by_gain[..., 0]), 1)
        return Worth(by_role, self.following(prices, sums))

    def by_channel(self, prices: Prices, sums: Tensor, channel: Tensor, point: Point) -> Tensor:
        by_role = 2 * torch.cat((prices.by_uplink[..., None], prices.by_gain), 2)
        return by_role @ torch.stack((point.rx, point.tx), 1) * channel

    def by_beams(self, prices: Prices, sums: Tensor, channel: Tensor, point: Point) -> Tensor:
        return point.beams

    def scaled_beams(self, layout: Layout) -> Tensor:
        return layout.positions.mT[:, :0].to(layout.positions.dtype.to_complex())

    def with_beams(self, layout: Layout, beams: Tensor) -> Layout:
        return layout
