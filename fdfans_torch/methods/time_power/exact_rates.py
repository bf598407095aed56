"""The true rates under any harvester, and their first two derivatives. Rates are in nats.

Slot i lasts A = a + b at the relative power p = ρb/A, so both budgets are linear in x = (a, b).
With F_k(p) the g·p that user k harvests from a power p, N = 1 + t·p_k and u = A·∇p = (−p, ρ − p),

    H_k = Σ_{i≠k} A_i·F_k(p_i),        w = 1 + H/(A·N),        R = A·ln w,
    ∇R  = ln w·∇A + (∇H − (H/A)·∇A − (w − 1)·t·u)/(N·w),
    ∇²R = −v·vᵀ/(A·N²·w²) + t²·u·uᵀ/(A·N²) + Σ_i F″·u_i·u_iᵀ/(A_i·N·w),

where v = ∇H − (H/A)·∇A + t·u, and A, p and u without an index are those of the user's own slot.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.model.link import Harvest, Link
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.harvesters.linear import Linear


class Derivatives(NamedTuple):
    """Of R [B, K] in x [B, 2(K+1)], which holds all a and then all b."""

    rate: Tensor  # [B, K]
    gradient: Tensor  # [B, K, 2(K+1)]
    concave: Tensor  # [B, K, 2(K+1)] v/(√A·N·w)
    by_power: Tensor  # [B, K, K+1] the coefficient of each slot's u·uᵀ
    along: Tensor  # [B, 2(K+1)] u


@dataclass(frozen=True, eq=False)
class ExactRates(Batch):
    """A link on which only some slots may radiate."""

    harvest: Harvest
    inr: Tensor  # [B] t
    papr: Tensor  # [B] ρ
    radiating: Tensor  # [B, J] those slots, and then silent ones as padding

    @classmethod
    def of(cls, link: Link, radiates: Tensor) -> Self:
        """`radiates` is a mask [B, K+1]."""
        ones = torch.ones_like(link.snr)
        harvest = link.harvest or Harvest(ones[..., None], ones[:, :1], link.snr, Linear())
        order = radiates.argsort(dim=1, descending=True, stable=True)
        return cls(harvest, link.inr, link.papr, order[:, : int(radiates.sum(1).max())])

    def _slots(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """A and p, [..., B, K+1]."""
        off, on = point.chunk(2, -1)
        time = (off + on).clamp(min=TINY)
        return time, self.papr[:, None] * on / time

    def _harvested(self, power: Tensor, width: Tensor) -> Tensor:
        """F [..., B, K, J] at the powers [..., B, K or 1, J], and 0 in a user's own slot."""
        harvest = self.harvest
        received = power[..., None] * harvest.received[:, :, None]
        each = harvest.harvester.averaged(received, width[:, None, None, None])
        mean = (each * harvest.shares[:, None, None]).sum(-1) * harvest.scale[..., None]
        own = torch.arange(1, mean.shape[-2] + 1, device=mean.device)[:, None]
        return mean * (self.radiating[:, None] != own)

    def _of_radiating(self, values: Tensor) -> Tensor:
        """[..., B, 1, J] from [..., B, K+1]."""
        return values.gather(-1, self.radiating.expand(*values.shape[:-1], -1))[..., None, :]

    def rates(self, point: Tensor, width: Tensor) -> Tensor:
        """R [..., B, K] at points [..., B, 2(K+1)], with corners averaged over a `width` [B]."""
        time, power = self._slots(point)
        harvested = self._harvested(self._of_radiating(power), width) * self._of_radiating(time)
        time, noise = time[..., 1:], 1 + self.inr[:, None] * power[..., 1:]
        return time * (harvested.sum(-1) / (time * noise)).log1p()

    def derivatives(self, point: Tensor, width: Tensor) -> Derivatives:
        """At one point [B, 2(K+1)] an instance."""
        (time, power), users = self._slots(point), self.harvest.scale.shape[1]
        with torch.enable_grad():
            level = self._of_radiating(power).repeat(1, users, 1).requires_grad_()
            curves = [self._harvested(level, width)]
            for _ in range(2):
                # The square keeps a straight line's slope in the graph.
                total = (curves[-1] + 0 * level.square()).sum()
                curves += torch.autograd.grad(total, level, create_graph=True)
        value, slope, bend = (
            time.new_zeros(len(time), users, users + 1).scatter(
                2, self.radiating[:, None].expand_as(curve), curve.detach()
            )
            for curve in curves
        )
        own = torch.eye(users + 1, dtype=time.dtype, device=time.device)[1:]
        along = torch.cat((-power, self.papr[:, None] - power), 1)
        by_time, by_own = own.repeat(1, 2), own.repeat(1, 2) * along[:, None]
        length, inr = time[:, 1:, None], self.inr[:, None, None]
        noise, density = 1 + inr * power[:, 1:, None], value @ time[..., None] / length
        sinr = density / noise
        shared = value.repeat(1, 1, 2) + slope.repeat(1, 1, 2) * along[:, None] - density * by_time
        total = noise + density  # N·w
        return Derivatives(
            (length * sinr.log1p())[..., 0],
            sinr.log1p() * by_time + (shared - sinr * inr * by_own) / total,
            (shared + inr * by_own) / (length.sqrt() * total),
            (bend / total + own * (inr / noise).square()) / time[:, None],
            along,
        )
