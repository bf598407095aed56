"""The local model: a `Utility` as a function of the positions, the roles and the beams.

An antenna enters the objective only through sums over the array, and through the coupling. So a
trial that moves a few antennas costs only the change in their terms, and to first order a place
is worth its terms times the slopes in the sums. The uplink's sums are in `uplink.py`, and the
downlink's are whatever the beam needs: see `summed_model.py` and `steered_model.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.methods.search.travel import Travel
from fdfans_torch.methods.search.uplink import Uplink, UplinkSlopes
from fdfans_torch.methods.search.utility import Utility
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.coupling import SelfInterference
from fdfans_torch.physics.harvesters.harvester import Harvester


class Prices(NamedTuple):
    """The model's value [C] and its slopes at some sums."""

    value: Tensor
    sums: Tensor  # [C, F]
    uplink: UplinkSlopes
    by_harvest: Tensor  # [C, K] in the watts harvested
    by_gain: Tensor  # [C, K, R] in a beam's gain, for each unit of the beam's share
    by_coupling: Tensor  # [C]
    following: Tensor  # c [C, R, K]: a TX antenna with the channel h is best at the weights c·h*
    by_beam: tuple[Tensor, ...] = ()  # whatever else the beam's own slopes need


@dataclass(frozen=True, eq=False)
class LocalModel(Batch, ABC):
    """What stays fixed while the antennas move, for C rows."""

    utility: Utility
    uplink: Uplink
    travel: Travel
    pool: Pool
    field: Field
    received: Tensor  # [C, K] watts in the slots that radiate, for a downlink gain of 1
    unit_snr: Tensor  # [C, K] g for one watt harvested and an uplink gain of 1
    unit_inr: Tensor  # [C] t for a coupling of 1
    harvester: Harvester
    interference: SelfInterference

    def coupling(self, point: Point) -> Tensor:
        """[..., C], for a point whose coordinates may have leading axes of trials."""
        return self.interference.coupling(point.x, point.z, point.tx, point.rx)

    def sums_at(self, point: Point) -> Tensor:
        """[C, F] over all antennas of a point."""
        return self.sums(point.channel, point.beams, point.tx[:, None], point.rx[:, None])[:, 0]

    def _harvest(self, sums: Tensor) -> tuple[Tensor, Tensor, Downlink]:
        """The uplink's sums, the watts [..., C, K, R] that each beam brings, and their gains."""
        size = self.uplink.size(self.received.shape[1])
        downlink = self.downlink(sums[..., size:].contiguous())
        return sums[..., :size].contiguous(), self.received[..., None] * downlink.gains, downlink

    def value(self, sums: Tensor, coupling: Tensor) -> Tensor:
        """Σψ [..., C], at sums [..., C, F] and the coupling [..., C]."""
        (uplink, watts, downlink), inr = self._harvest(sums), self.unit_inr * coupling
        scale = self.unit_snr * downlink.mean(self.harvester.power(watts))
        return self.utility.value(self.uplink.heard(scale, uplink, inr)[0], inr)

    def value_at(self, point: Point) -> Tensor:
        """As `net`, [C]."""
        return self.net(self.value(self.sums_at(point), self.coupling(point)), point)

    def net(self, value: Tensor, point: Point) -> Tensor:
        """A point's Σψ [..., C] as the mean over its samples, less the cost of moving there."""
        return self.travel.net(self.pool.mean(value, -1), point.x, point.z)

    def prices(self, point: Point, coupling: Tensor | None = None) -> Prices:
        """At a point, whose coupling [C] the caller may have."""
        coupling = self.coupling(point) if coupling is None else coupling
        return self.prices_at(self.sums_at(point), coupling)

    def prices_at(self, sums: Tensor, coupling: Tensor) -> Prices:
        """At sums [C, F] and the coupling [C]."""
        (uplink, watts, downlink), inr = self._harvest(sums), self.unit_inr * coupling
        harvested, slope = self.harvester.power_and_slope(watts)
        snr, adjoint = self.uplink.heard(self.unit_snr * downlink.mean(harvested), uplink, inr)
        value, *margins = self.utility.margins(snr, inr)
        slopes = adjoint(*margins)
        by_harvest, by_coupling = slopes.by_scale * self.unit_snr, slopes.by_inr * self.unit_inr
        by_gain = (by_harvest * self.received)[..., None] * slope
        prices = Prices(value, sums, slopes, by_harvest, by_gain, by_coupling, by_gain.mT)
        return self.for_beams(prices, downlink, harvested)

    def for_beams(self, prices: Prices, downlink: Downlink, harvested: Tensor) -> Prices:
        """With their last two fields, given the watts `harvested` [C, K, R]."""
        return prices._replace(following=prices.following[:, :0])

    def sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """[C, T, F], for T choices of roles [C, T, n].

        The n antennas have these channels [C, K, n] and weights [C, R, n].
        """
        return self.uplink.with_sums(self.own_sums(channel, beams, tx, rx), channel, rx)

    @abstractmethod
    def own_sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """As `sums`, but only Σ|h|² over RX and then the downlink's."""

    @abstractmethod
    def downlink(self, sums: Tensor) -> Downlink:
        """From the sums that are not the uplink's."""

    @abstractmethod
    def worth(self, prices: Prices) -> Worth:
        """What one more antenna adds to the value, to first order."""

    @abstractmethod
    def by_channel(self, prices: Prices, point: Point) -> Tensor:
        """The value's slopes in the channel, [C, K, M]."""

    def by_beams(self, prices: Prices, point: Point) -> Tensor:
        """The value's slopes in the beams, [C, R, M]."""
        return point.beams

    def sums_with(self, point: Point, number: int, weights: Tensor) -> Tensor:
        """[T, C, F], if one of the point's beams had other weights [C, T, M] of the same norm."""
        return self.sums_at(point).repeat(weights.shape[1], 1, 1)

    def following_at(self, point: Point) -> Tensor:
        """`Prices.following` alone."""
        return self.prices(point).following if point.beams.numel() else point.channel.mT[:, :0]

    def renewed(self, point: Point, count: int) -> Point:
        """With this many beams, where new ones take the place of any that are spare."""
        return point
