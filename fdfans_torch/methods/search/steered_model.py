"""The local model where the beams are chosen.

Write v = √s·w for each beam, with n = ‖v‖², N = Σn and the amplitudes a = Σ_m v·h. Then s = n/N and
x = |a|²/n keep every constraint for any v, so an unconstrained ascent serves. With a linear
harvester this is Burer and Monteiro's factorisation of the covariance. For the slopes m in x and σ
in s, and ν = Σ m·x over the users,

    ∂/∂conj(v) = (Σ m·a·conj(h) + (σ − ν − Σ s·σ)·v) / N.

At a stationary point v = Σ (m·a/ν)·conj(h). These coefficients of conj(h) give a weight to an
antenna wherever it goes, and there it is worth Σ ν·|v|²/N over the beams.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.plain_beams import unit_beams
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel, Prices
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.physics.beams.beam import Downlink

_SAME_BEAM = 0.98  # |w·conj(w′)|² of two beams that count as one
_SPARE_SHARE, _NEW_SHARE = 1e-3, 0.02  # of an equal share


@dataclass(frozen=True, eq=False)
class SteeredModel(LocalModel):
    """The sums are Σ|h|² over RX, then each a as its two parts, and then each n."""

    def own_sums(self, channel: Tensor, beams: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        amplitudes = (beams[:, None] * tx[:, :, None]).flatten(1, 2) @ channel.mT
        amplitudes = torch.view_as_real(amplitudes).view(*tx.shape[:2], -1)
        return torch.cat((rx @ squared(channel).mT, amplitudes, tx @ squared(beams).mT), 2)

    def _parts(self, sums: Tensor) -> tuple[Tensor, Tensor]:
        """The parts of a [..., R, K, 2] and n [..., R], from sums without the uplink's."""
        count = sums.shape[-1] // (2 * self.received.shape[1] + 1)
        return sums[..., :-count].unflatten(-1, (count, -1, 2)), sums[..., -count:].clamp(min=TINY)

    def downlink(self, sums: Tensor) -> Downlink:
        parts, norms = self._parts(sums)
        gains = parts[..., 0].square().addcmul_(parts[..., 1], parts[..., 1]) / norms[..., None]
        return Downlink(gains.mT, norms / norms.sum(-1, keepdim=True))

    def for_beams(self, prices: Prices, downlink: Downlink, harvested: Tensor) -> Prices:
        """`by_beam` is ν/N and (σ − Σ s·σ)/N, [C, R, 1] each."""
        parts, norms = self._parts(prices.sums[:, self.uplink.size(self.received.shape[1]) :])
        eigenvalues = (prices.by_gain * downlink.gains).sum(1, keepdim=True).clamp(min=TINY)
        following = parts * (prices.by_gain / eigenvalues).mT[..., None]
        by_share = (prices.by_harvest[..., None] * harvested).sum(1)
        total = norms.sum(-1)[:, None, None]
        by_share = by_share - (downlink.shares * by_share).sum(-1, keepdim=True)
        return prices._replace(
            following=torch.view_as_complex(following.contiguous()),
            by_beam=(eigenvalues.mT / total, by_share[..., None] / total),
        )

    def worth(self, prices: Prices) -> Worth:
        weights = prices.following.conj() * prices.by_beam[0].sqrt()
        return Worth(
            pad(prices.uplink.by_sum[:, None], (0, 0, 0, 1)), weights, prices.uplink.combiners
        )

    def by_channel(self, prices: Prices, point: Point) -> Tensor:
        receiving = self.uplink.by_channel(prices.uplink, point.channel, point.rx)
        pull = prices.following * prices.by_beam[0]
        return receiving.baddbmm_(pull.mT, point.beams.conj(), beta=2, alpha=2)

    def by_beams(self, prices: Prices, point: Point) -> Tensor:
        weight, by_share = prices.by_beam
        slopes = (by_share - weight) * point.beams
        slopes.baddbmm_(prices.following * weight, point.channel.conj(), beta=2, alpha=2)
        return slopes.mul_(point.tx[:, None])

    def sums_with(self, point: Point, number: int, weights: Tensor) -> Tensor:
        sums, users = super().sums_with(point, number, weights), point.channel.shape[1]
        first = self.uplink.size(users) + 2 * users * number
        amplitudes = torch.view_as_real(weights @ point.channel.mT).flatten(2)
        sums[..., first : first + 2 * users] = amplitudes.transpose(0, 1)
        return sums

    def renewed(self, point: Point, count: int) -> Point:
        """Column generation. An ascent can only lose beams, by merging or by starving them.

        Each spare one becomes the matched beam of one of the users who would gain most.
        """
        prices, channel = self.prices(point), point.channel
        beams = pad(point.beams, (0, 0, 0, max(0, count - point.beams.shape[1])))
        shares, beams = squared(beams).sum(-1), unit_beams(beams)
        numbers = torch.arange(beams.shape[1], device=beams.device)
        alike = squared(beams @ beams.mH) > _SAME_BEAM
        leader = shares[:, None].where(alike, -1.0).argmax(2, keepdim=True)
        shares = (shares[..., None] * (leader == numbers)).sum(1)
        shares = shares / shares.sum(-1, keepdim=True).clamp(min=TINY)
        spare = (shares < _SPARE_SHARE / count) & (numbers < count)

        matched = unit_beams(channel.conj() * point.tx[:, None])
        harvested = self.harvester.power(self.received[..., None] * squared(channel @ matched.mT))
        gained = (prices.by_harvest[:, None] @ harvested)[:, 0]
        order = gained.argsort(dim=1, descending=True, stable=True)
        new = order.gather(1, (spare.cumsum(1) - 1).clamp(0, order.shape[1] - 1))
        beams = matched.take_along_dim(new[..., None], 1).where(spare[..., None], beams)
        shares = shares.where(~spare, _NEW_SHARE / count)
        return point.replace(beams=beams * shares.sqrt()[..., None])
