"""The uplink in the local model: from sums over the RX antennas to each user's g.

A user who is heard alone has g = scale·Σ|h|², where `scale` holds its harvest. In a shared slot
the sums are the Gram matrix, and γ of `physics/receivers/` takes the place of Σ|h|². Its slopes are
those at fixed combiners w, so an RX antenna is worth Σ_k price_k·|w_k·h|² to first order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.receivers.receiver import Receiver


class UplinkSlopes(NamedTuple):
    """Of the model's value."""

    by_scale: Tensor  # [C, K]
    by_sum: Tensor  # [C, K] in Σ|h|²
    combiners: Tensor  # [C, n, K] √price·w, of which there may be none
    by_inr: Tensor  # [C]


# From the slopes in g [C, K] and in t [C].
Adjoint = Callable[[Tensor, Tensor], UplinkSlopes]


@dataclass(frozen=True, eq=False)
class Uplink(Batch):
    """Each user is heard alone, and sends with all that it harvests."""

    def size(self, users: int) -> int:
        """How many of the sums are the uplink's. They come first, and end with Σ|h|²."""
        return users

    def with_sums(self, sums: Tensor, channel: Tensor, rx: Tensor) -> Tensor:
        """Sums [C, T, F] with any more in front, for channels [C, K, n] and roles [C, T, n]."""
        return sums

    def orthogonal(self, sums: Tensor) -> Tensor:
        """As `with_sums`, for sums [C, F] of users whose channels are orthogonal."""
        return sums

    def heard(self, scale: Tensor, sums: Tensor, inr: Tensor) -> tuple[Tensor, Adjoint]:
        """g [..., C, K] from the uplink's sums, at t [..., C]."""

        def adjoint(by_snr: Tensor, by_inr: Tensor) -> UplinkSlopes:
            return UplinkSlopes(by_snr * sums, by_snr * scale, sums[:, None][:, :0], by_inr)

        return scale * sums, adjoint

    def by_channel(self, slopes: UplinkSlopes, channel: Tensor, rx: Tensor) -> Tensor:
        """Half of the value's slopes in a complex channel [C, K, M], for the RX antennas [C, M]."""
        return (slopes.by_sum[..., None] * rx[:, None]) * channel


@dataclass(frozen=True, eq=False)
class ConsumingInTurn(Uplink):
    """Each user is heard alone, and draws the share σ of its harvest itself. [C, K] each.

    It keeps its rate if its harvest changes by the factor σ + (1 − σ)·u₀/u, for u = Σ|h|². So
    u counts as u₀ over that factor, and g still follows the whole harvest.
    """

    drawn: Tensor  # σ
    anchor: Tensor  # u₀

    def heard(self, scale: Tensor, sums: Tensor, inr: Tensor) -> tuple[Tensor, Adjoint]:
        ratio = self.anchor / self.anchor.lerp(sums, self.drawn).clamp(min=TINY)

        def adjoint(by_snr: Tensor, by_inr: Tensor) -> UplinkSlopes:
            by_sum = by_snr * scale * (1 - self.drawn) * ratio.square()
            return UplinkSlopes(by_snr * sums * ratio, by_sum, sums[:, None][:, :0], by_inr)

        return scale * sums * ratio, adjoint


@dataclass(frozen=True, eq=False)
class SharedUplink(Uplink):
    """The users of a slot are told apart by a receiver. [C, K] each."""

    slot: Tensor
    order: Tensor
    unit: Tensor  # u for a `scale` of 1, without self-interference
    power: Tensor  # p, in the user's own slot
    receiver: Receiver

    def size(self, users: int) -> int:
        return (2 * users + 1) * users

    def with_sums(self, sums: Tensor, channel: Tensor, rx: Tensor) -> Tensor:
        rows = (channel[:, None] * rx.to(channel.dtype)[:, :, None]).flatten(1, 2)
        gram = rows @ channel.mH.resolve_conj().contiguous()
        return torch.cat((torch.view_as_real(gram).view(*rx.shape[:2], -1), sums), 2)

    def orthogonal(self, sums: Tensor) -> Tensor:
        gram = torch.diag_embed(sums[:, : self.slot.shape[1]])
        return torch.cat((torch.stack((gram, 0 * gram), 3).flatten(1), sums), 1)

    def heard(self, scale: Tensor, sums: Tensor, inr: Tensor) -> tuple[Tensor, Adjoint]:
        users, noise = scale.shape[-1], 1 + inr[..., None] * self.power
        gram = torch.view_as_complex(
            sums[..., :-users].unflatten(-1, (users, users, 2)).contiguous()
        )
        snr = scale * self.unit / noise
        found = self.receiver.separation(gram, self.slot, snr, self.order.expand_as(snr))
        kept = found.gains(gram)

        def adjoint(by_snr: Tensor, by_inr: Tensor) -> UplinkSlopes:
            price = by_snr * scale
            harm = (price[:, None] @ found.leakage)[:, 0]  # −∂/∂ln u
            return UplinkSlopes(
                by_snr * kept - harm / scale.clamp(min=TINY),
                torch.zeros_like(price),
                found.combiners * price.relu().sqrt()[..., None],
                by_inr + (harm * self.power / noise).sum(-1),
            )

        return scale * kept, adjoint

    def by_channel(self, slopes: UplinkSlopes, channel: Tensor, rx: Tensor) -> Tensor:
        return slopes.combiners.mH @ slopes.combiners @ channel * rx[:, None]


@dataclass(frozen=True, eq=False)
class ConsumingInSlots(Uplink):
    """Another uplink, whose users draw a part of their `scale` themselves. [C, K] each.

    With z for what is left over what was left at the anchor, z becomes 1/(4·(1 − z)) below ½. That
    never reaches 0, so a user who falls short keeps a slope that leads back.
    """

    uplink: Uplink
    drawn: Tensor
    left: Tensor  # at the anchor

    def size(self, users: int) -> int:
        return self.uplink.size(users)

    def with_sums(self, sums: Tensor, channel: Tensor, rx: Tensor) -> Tensor:
        return self.uplink.with_sums(sums, channel, rx)

    def orthogonal(self, sums: Tensor) -> Tensor:
        return self.uplink.orthogonal(sums)

    def by_channel(self, slopes: UplinkSlopes, channel: Tensor, rx: Tensor) -> Tensor:
        return self.uplink.by_channel(slopes, channel, rx)

    def heard(self, scale: Tensor, sums: Tensor, inr: Tensor) -> tuple[Tensor, Adjoint]:
        share = (scale - self.drawn) / self.left
        low = 1 / (4 - 4 * share.clamp(max=0.5))
        snr, inner = self.uplink.heard(self.left * low.maximum(share), sums, inr)

        def adjoint(by_snr: Tensor, by_inr: Tensor) -> UplinkSlopes:
            slopes = inner(by_snr, by_inr)
            return slopes._replace(by_scale=slopes.by_scale * 4 * low.square())

        return snr, adjoint
