"""The true rates of any link, and their first two derivatives. Rates are in nats.

Slot i lasts A = a + b at the relative power p = ρb/A, so both budgets are linear in x = (a, b).
With F_k(p) the g·p that user k harvests from a power p, N = 1 + t·p_k and u = A·∇p = (−p, ρ − p),

    H_k = γ·(Σ A_i·F_k(p_i) − standby − sending·A),        w = 1 + H/(A·N),        R = A·ln w,
    ∇R  = ln w·∇A + (∇H − (H/A)·∇A − (w − 1)·t·u)/(N·w),
    ∇²R = −v·vᵀ/(A·N²·w²) + t²·u·uᵀ/(A·N²) + Σ_i γ·F″·u_i·u_iᵀ/(A_i·N·w),

where v = ∇H − (H/A)·∇A + t·u, and A, p and u without an index are those of the user's own slot.
The sums run over the slots in which it harvests. Below H = 0, R goes on along its tangent.

Where the receiver's γ falls with the others' SINRs s, ∇R_k gains Σ_j ∂R_k/∂s_j·∇s_j. If all s of a
slot rose together, SINR_k would rise by the share κ = 1 + Σ_j ∂ln γ/∂ln s_j of that, so ∇²R is
taken κ times. That is not exact, and only makes Newton's method a little slower.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Harvest, Schedule
from fdfans_torch.numerics.batch import Batch, marked_first
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.rate import harvesting_slots
from fdfans_torch.physics.receivers.receiver import Receiver


class Derivatives(NamedTuple):
    """Of R [B, K] in x [B, 2S], which holds all a and then all b of S slots."""

    rate: Tensor  # [B, K]
    gradient: Tensor  # [B, K, 2S]
    concave: Tensor  # [B, K, 2S] v/(√A·N·w)
    by_power: Tensor  # [B, K, S] the coefficient of each slot's u·uᵀ
    along: Tensor  # [B, 2S] u


@dataclass(frozen=True, eq=False)
class _Sharing(Batch):
    """What a receiver needs whose γ depends on the SINRs."""

    gram: Tensor  # [B, K, K]
    order: Tensor  # [B, K]
    sinr_gap: Tensor  # [B, 1]
    receiver: Receiver


@dataclass(frozen=True, eq=False)
class ExactRates(Batch):
    """A link whose users have their slots, of which only some may radiate."""

    harvest: Harvest  # whose scale holds any γ that is fixed
    draws: Tensor  # [B, 2, K] standby and sending, in the units of H
    slot: Tensor  # [B, K]
    inr: Tensor  # [B] t
    papr: Tensor  # [B] ρ
    radiating: Tensor  # [B, J] those slots, and then silent ones as padding
    counted: Tensor  # [B, K, J] whether a user harvests in them
    sharing: _Sharing | None

    @classmethod
    def of(cls, link: AssignedLink, start: Schedule, radiates: Tensor) -> Self:
        """In the slots of the start. `radiates` is a mask [B, S]."""
        slot, order = start.assignment
        scale, sharing = link.harvest.scale * (slot > 0), None
        if link.signatures is not None and link.receiver.weighs_noise:
            sharing = _Sharing(link.signatures.gram, order, link.sinr_gap[:, None], link.receiver)
        else:
            scale = scale * link.kept(start, scale)
        radiating = marked_first(radiates)
        counted = harvesting_slots(start.time, link.causal)[radiating[:, None], slot[..., None]]
        draws = torch.stack((link.floor(), link.sending), 1) * scale[:, None]
        harvest = link.harvest.replace(scale=scale)
        return cls(harvest, draws, slot, link.inr, link.papr, radiating, counted, sharing)

    def _slots(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """A and p, [..., B, S]."""
        off, on = point.chunk(2, -1)
        time = (off + on).clamp(min=TINY)
        return time, self.papr[:, None] * on / time

    def _over_beams(self, values: Tensor) -> Tensor:
        """[..., B, K, J] in the units of H from watts [..., B, K, J, R], where a user harvests."""
        _, shares, scale, _ = vars(self.harvest).values()
        if values.shape[-1] == 1:  # a sum over one beam would cost as much as over many
            return values[..., 0] * ((scale * shares)[..., None] * self.counted)
        return (values * shares[:, None, None]).sum(-1) * (scale[..., None] * self.counted)

    def _received(self, power: Tensor) -> Tensor:
        """Watts [..., B, K, J, R] in the slots that radiate, from all slots' powers [..., B, S]."""
        return (
            _picked(power, self.radiating)[..., None, :, None] * self.harvest.received[:, :, None]
        )

    def _curves(self, power: Tensor, width: Tensor) -> Tensor:
        """F, F′ and F″ [3, B, K, S] at the slots' powers [B, S]."""
        unit = self.harvest.received[:, :, None]
        value, slope, bend = self.harvest.harvester.averaged_with_slopes(
            self._received(power), width[:, None, None, None]
        )
        found = self._over_beams(torch.stack((value, slope * unit, bend * unit.square())))
        whole = found.new_zeros(*found.shape[:3], power.shape[1])
        return whole.scatter_(3, self.radiating[:, None].expand_as(found), found)

    def _own(self, time: Tensor, power: Tensor, harvested: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A, N and H/A before any γ that varies, [..., B, K] each."""
        length, noise = _picked(time, self.slot), 1 + self.inr[:, None] * _picked(power, self.slot)
        return length, noise, (harvested - self.draws[:, 0]) / length - self.draws[:, 1]

    def _kept(self, sinr: Tensor) -> tuple[Tensor, Tensor]:
        """γ [..., B, K] and −∂γ_k/∂ln s_j [..., B, K, K], for the SINRs s without interference."""
        assert self.sharing is not None
        gram, order, gap, receiver = vars(self.sharing).values()
        found = receiver.separation(gram, self.slot, sinr * gap, order.expand_as(sinr))
        # Required rates are aimed at closely, and this form of γ is the more exact one.
        heard = torch.linalg.vecdot(found.combiners, found.combiners @ gram).real.relu()
        return (heard + found.leakage.sum(-1)).where(sinr > 0, 1.0), found.leakage

    def rates(self, point: Tensor, width: Tensor) -> Tensor:
        """R [..., B, K] at points [..., B, 2S], with corners averaged over a `width` [B]."""
        time, power = self._slots(point)
        each = self.harvest.harvester.averaged(self._received(power), width[:, None, None, None])
        harvested = (self._over_beams(each) * _picked(time, self.radiating)[..., None, :]).sum(-1)
        length, noise, density = self._own(time, power, harvested)
        sinr = density / noise
        return length * _efficiency(sinr * self._kept(sinr)[0] if self.sharing else sinr)

    def derivatives(self, point: Tensor, width: Tensor) -> Derivatives:
        """At one point [B, 2S] an instance."""
        time, power = self._slots(point)
        value, slope, bend = self._curves(power, width)
        own = self._own(time, power, (value * time[:, None]).sum(-1))
        length, noise, density = (each[..., None] for each in own)
        own_slot = self.slot[..., None] == torch.arange(time.shape[1], device=time.device)
        along, inr = torch.cat((-power, self.papr[:, None] - power), 1), self.inr[:, None, None]
        by_time = own_slot.repeat(1, 1, 2)
        by_own, sinr = by_time * (inr * along[:, None]), density / noise
        shared = value.repeat(1, 1, 2).addcmul_(slope.repeat(1, 1, 2), along[:, None])
        shared -= (density + self.draws[:, 1, :, None]) * by_time
        by_sinr, steepness = shared - sinr * by_own, (self.slot > 0)[..., None].to(time.dtype)
        if self.sharing:
            kept, leakage = self._kept(sinr[..., 0])
            kept, others = kept[..., None], leakage @ (by_sinr / sinr.clamp(min=TINY))
            steepness = steepness * (1 - leakage.sum(-1, keepdim=True) / (kept + TINY)).relu()
            by_sinr = kept * by_sinr - sinr * others
            shared, bend, sinr = kept * shared, kept * bend, kept * sinr
        efficiency, total = _efficiency(sinr), noise * (1 + sinr.relu())  # ln w and N·w
        return Derivatives(
            (length * efficiency)[..., 0],
            efficiency * by_time + by_sinr / total,
            (shared + by_own) * ((steepness / length).sqrt() / total),
            (bend / total + own_slot * (inr / noise).square()) * (steepness / time[:, None]),
            along,
        )


def _picked(values: Tensor, index: Tensor) -> Tensor:
    """[..., B, n] from the slots' values [..., B, S], for the slots [B, n]."""
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


def _efficiency(sinr: Tensor) -> Tensor:
    """ln(1 + s), and s below 0."""
    return sinr.minimum(sinr.relu().log1p())
