"""The local model: a `Utility` as a function of the positions, the roles and the beams.

An antenna enters the objective only through sums over the array, and through the coupling. So a
trial that moves a few antennas costs only the change in their terms, and to first order a place
is worth its terms times the slopes in the sums. Those sums are Σ|h|² over RX for the uplink, and
for the downlink whatever the beam needs: see `summed_model.py` and `steered_model.py`.

Tensors hold C candidates. Lengths are in wavelengths, and each user's channel is scaled to about 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.sampled import Worth
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.model.allocation import Layout
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.channel import Sources, element_fields
from fdfans_torch.physics.coupling import SelfInterference
from fdfans_torch.physics.harvesters.harvester import Harvester

_element_fields = kernel(element_fields)


@dataclass(frozen=True, eq=False)
class Point(Batch):
    """A layout as the local model takes it."""

    x: Tensor  # [C, M]
    z: Tensor
    tx: Tensor  # [C, M] 1 or 0
    rx: Tensor
    beams: Tensor  # [C, R, M] complex √share·w. R is 0 where no beams are chosen.


class Prices(NamedTuple):
    """The model's value [C] and its slopes at some sums."""

    value: Tensor
    by_uplink: Tensor  # [C, K]
    by_gain: Tensor  # [C, K, R] in a beam's gain, for each unit of the beam's share
    by_share: Tensor  # [C, R]
    by_coupling: Tensor  # [C]
    downlink: Downlink


@dataclass(frozen=True, eq=False)
class LocalModel(Batch, ABC):
    """What stays fixed while the antennas move."""

    utility: Utility
    packed_sources: Tensor  # [C, 5, K, L, 1] the tensors of `Sources`
    received: Tensor  # [C, K] watts in the slots that radiate, for a downlink gain of 1
    unit_snr: Tensor  # [C, K] g for one watt harvested and an uplink gain of 1
    unit_inr: Tensor  # [C] t for a coupling of 1
    harvester: Harvester
    interference: SelfInterference
    exponent: float
    wavefront: str

    @property
    def sources(self) -> Sources:
        return Sources._make((*self.packed_sources.unbind(1), self.exponent, self.wavefront))

    def channel(self, point: Point) -> Tensor:
        """Complex h [C, K, M]."""
        sources, dtype = self.sources, self.packed_sources.dtype
        elements, x, z = sources.x[0].numel() * point.x.shape[1], point.x, point.z
        parts = in_pieces(_element_fields, elements, x.to(dtype), z.to(dtype), sources)
        return torch.complex(*parts).to(point.beams.dtype)

    def coupling(self, point: Point) -> Tensor:
        """[..., C], for a point whose tensors may have leading axes of trials."""
        return self.interference.coupling(point.x, point.z, point.tx, point.rx)

    def _harvest(self, sums: Tensor) -> tuple[Tensor, Tensor, Downlink]:
        """The uplink gains [..., C, K], the watts that each beam brings, and the beams' gains."""
        users = self.received.shape[1]
        downlink = self.downlink(sums[..., users:].contiguous())
        return sums[..., :users].contiguous(), self.received[..., None] * downlink.gains, downlink

    def value(self, sums: Tensor, coupling: Tensor) -> Tensor:
        """Σψ [..., C], at sums [..., C, F] and the coupling [..., C]."""
        uplink, watts, downlink = self._harvest(sums)
        snr = self.unit_snr * downlink.mean(self.harvester.power(watts)) * uplink
        return self.utility.value(snr, self.unit_inr * coupling)

    def prices(self, sums: Tensor, coupling: Tensor) -> Prices:
        """At sums [C, F] and the coupling [C]."""
        uplink, watts, downlink = self._harvest(sums)
        by_beam, slope = self.harvester.power_and_slope(watts)
        scale = self.unit_snr * downlink.mean(by_beam)
        value, by_snr, by_inr = self.utility.margins(scale * uplink, self.unit_inr * coupling)
        by_harvest = (by_snr * self.unit_snr * uplink)[..., None]
        by_gain, by_share = (
            by_harvest * self.received[..., None] * slope,
            (by_harvest * by_beam).sum(1),
        )
        return Prices(value, by_snr * scale, by_gain, by_share, by_inr * self.unit_inr, downlink)

    def sums_at(self, point: Point, channel: Tensor) -> Tensor:
        """[C, F] over all antennas of a point, whose channel [C, K, M] is known."""
        return self.sums(channel, point.beams, point.tx[:, None], point.rx[:, None])[:, 0]

    @abstractmethod
    def sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """[C, T, F], of which the first K are the uplink's, for T choices of roles [C, T, n].

        The n antennas have these channels [C, K, n] and weights [C, R, n].
        """

    @abstractmethod
    def downlink(self, sums: Tensor) -> Downlink:
        """From the sums [..., C, F − K] that are not the uplink's."""

    @abstractmethod
    def following(self, prices: Prices, sums: Tensor) -> Tensor:
        """c [C, R, K]: at these prices, a TX antenna with the channel h is best at c·conj(h)."""

    @abstractmethod
    def worth(self, prices: Prices, sums: Tensor) -> Worth:
        """What one more antenna adds to the value, to first order."""

    @abstractmethod
    def by_channel(self, prices: Prices, sums: Tensor, channel: Tensor, point: Point) -> Tensor:
        """The value's slopes in the channel, [C, K, M]."""

    @abstractmethod
    def by_beams(self, prices: Prices, sums: Tensor, channel: Tensor, point: Point) -> Tensor:
        """The value's slopes in the beams, [C, R, M]."""

    @abstractmethod
    def scaled_beams(self, layout: Layout) -> Tensor:
        """The `Point.beams` of a layout."""

    @abstractmethod
    def with_beams(self, layout: Layout, beams: Tensor) -> Layout:
        """The layout with the beams and shares of a `Point.beams`."""

    def following_at(self, point: Point, channel: Tensor) -> Tensor:
        """`following`, at a point whose channel [C, K, M] is known."""
        sums = self.sums_at(point, channel)
        return self.following(self.prices(sums, self.coupling(point)), sums)

    def renewed(self, point: Point, channel: Tensor, count: int) -> Point:
        """With this many beams, where new ones take the place of any that are spare."""
        return point
