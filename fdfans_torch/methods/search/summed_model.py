"""The local model where the downlink gain is a fixed multiple of Σ|h|² over the TX antennas."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel, Prices
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.numerics.floats import squared
from fdfans_torch.physics.beams.beam import Downlink


@dataclass(frozen=True, eq=False)
class SummedModel(LocalModel):
    """The sums are Σ|h|² over RX and then over TX. `received` holds the beam's multiple."""

    def own_sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        return (torch.stack((rx, tx), 2).flatten(1, 2) @ channel.mT).view(*tx.shape[:2], -1)

    def downlink(self, sums: Tensor) -> Downlink:
        return Downlink(sums[..., None], torch.ones_like(sums[..., :1]))

    def worth(self, prices: Prices) -> Worth:
        by_power = torch.stack((prices.uplink.by_sum, prices.by_gain[..., 0]), 1)
        return Worth(by_power, prices.following, prices.uplink.combiners)

    def by_channel(self, prices: Prices, point: Point) -> Tensor:
        return self.worth(prices).prices.mT @ torch.stack((point.rx, point.tx), 1)


@dataclass(frozen=True, eq=False)
class ComplexSummedModel(SummedModel):
    """The same for a complex channel, which an uplink of shared slots needs."""

    def own_sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        return super().own_sums(squared(channel), beams, tx, rx)

    def for_beams(self, prices: Prices, downlink: Downlink, harvested: Tensor) -> Prices:
        return prices._replace(following=prices.uplink.combiners[:, :0])

    def by_channel(self, prices: Prices, point: Point) -> Tensor:
        sending = prices.by_gain * point.tx[:, None] * point.channel
        return 2 * (self.uplink.by_channel(prices.uplink, point.channel, point.rx) + sending)
