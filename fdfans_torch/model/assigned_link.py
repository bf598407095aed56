"""The link whose schedules also say who sends in which slot. Rates are in bit/s/Hz.

User k sends in slot s, which it may share, or not at all where s = 0. In units of g it can spend

    e_k = g_k·Σ δ_i·p_i − standby_k − sending_k·δ_s,      over i ≠ s, or if causal over i < s,

and R_k = δ_s·log2(1 + γ_k·max(0, e_k)/((1 + t·p_s)·δ_s)). The share γ_k ≤ 1 of its gain that the
receiver keeps is in `physics/receivers/`. With one user a slot, no causality and nothing drawn,
this is the plain `Link`.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.model.gains import Gains, Signatures
from fdfans_torch.model.link import Harvest, Link, Schedule, power_budget, unit_link
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.traits import consumes
from fdfans_torch.numerics.batch import where
from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.harvesters.linear import Linear
from fdfans_torch.physics.rate import Slots
from fdfans_torch.physics.receivers import RECEIVERS
from fdfans_torch.physics.receivers.receiver import Receiver


class Sending(NamedTuple):
    """A schedule as the users of an `AssignedLink` see it. [B, K] each."""

    slots: Slots  # whose energy is that of the slots in which a user harvests
    harvested: Tensor  # watts, as a mean over the block
    spent: Tensor  # the watts of those that are left to send with
    snr: Tensor  # g that gives the user's rate in `slots`, after its draws and the receiver


@dataclass(frozen=True, eq=False, kw_only=True)
class AssignedLink(Link):
    """`snr` is g at peak power, for a user who is alone in its slot and draws nothing."""

    harvest: Harvest
    standby: Tensor  # [B, K] W
    sending: Tensor  # [B, K] W
    sinr_gap: Tensor  # [B] Υ, which g holds but which does not lessen interference
    signatures: Signatures | None = None  # None where users do not disturb each other
    receiver: Receiver = RECEIVERS["tdma"]
    limit: int = 1  # users in a slot
    causal: bool = False
    consumes: bool = False  # whether any user draws power itself
    antennas: int = 1  # that receive
    easing: float = 0.0  # of the standby power, for a search

    @classmethod
    def of(cls, link: Link) -> "AssignedLink":
        """Any link, as one with assigned slots."""
        if isinstance(link, AssignedLink):
            return link
        zeros, ones = torch.zeros_like(link.snr), torch.ones_like(link.snr)
        harvest = link.harvest or Harvest(ones[..., None], ones[:, :1], link.snr, Linear())
        given: dict[str, Any] = vars(link) | {"harvest": harvest}
        return cls(**given, standby=zeros, sending=zeros, sinr_gap=ones[:, 0])

    def plain(self) -> Link:
        """The link of the same users one at a time, without causality or draws."""
        link = Link(*(getattr(self, field.name) for field in fields(Link)))
        return link.replace(harvest=None) if self.harvest.harvester.is_linear else link

    @property
    def is_plain(self) -> bool:
        """Whether it allows nothing more than `plain`, and nothing less."""
        return self.is_in_turn and not self.consumes

    @property
    def is_in_turn(self) -> bool:
        return self.limit == 1 and not self.causal

    def drawn_share(self, schedule: Schedule) -> Tensor | None:
        if not self.consumes:
            return None
        _, harvested, spent, _ = self.sending_under(schedule)
        return (1 - spent / harvested).where(spent > 0, 0.0)

    def with_receiver(self, receiver: Receiver) -> Self:
        """The link under another access, whose slots may hold fewer users."""
        limit = int(min(self.limit, receiver.most_users(self.antennas)))
        signatures = self.signatures if limit > 1 else None
        return self.replace(receiver=receiver, limit=limit, signatures=signatures)

    def of_users(self, users: Tensor) -> Self:
        """The link of the users [B, n] alone."""

        def picked(values: Tensor) -> Tensor:
            return values.take_along_dim(users.view(*users.shape, *[1] * (values.dim() - 2)), 1)

        goal, harvest, signatures = self.goal, self.harvest, self.signatures
        if signatures is not None:
            gram = picked(picked(signatures.gram).mT).mT
            signatures = Signatures(picked(signatures.channel), signatures.receiving, gram)
        terms = goal.terms.replace(weights=picked(self.weights))
        required = None if goal.required is None else picked(goal.required)
        return self.replace(
            **{name: picked(getattr(self, name)) for name in ("snr", "standby", "sending")},
            goal=goal.replace(terms=terms, required=required),
            harvest=harvest.replace(received=picked(harvest.received), scale=picked(harvest.scale)),
            signatures=signatures,
        )

    def without_channels(self) -> Self:
        """With the Gram matrix alone, which is cheaper to copy and enough for an estimate."""
        if (whole := self.signatures) is None:
            return self
        return self.replace(
            signatures=Signatures(whole.channel[..., :0], whole.receiving[:, :0], whole.gram)
        )

    def most_harvested(self) -> Tensor:
        """No schedule lets a user harvest more watts [B, K], as a mean over the block."""
        received, shares, _, harvester = vars(self.harvest).values()
        linear = received * harvester.best_efficiency(self.papr[:, None, None] * received)
        return Downlink(received, shares).mean(linear.minimum(harvester.envelope(received)))

    def valid(self) -> Tensor:
        return super().valid() & (self.standby + self.sending).isfinite().all(1)

    def rounded(self, width: float) -> Self:
        return super().rounded(width).replace(easing=width * self.consumes)

    def in_units(self, time: Tensor, power: Tensor) -> Self:
        return super().in_units(time, power).replace(standby=self.standby / time)

    def floor(self) -> Tensor:
        """The standby power [B, K]. If eased, it leaves every user something to send with.

        That is a rounded minimum of it and the harvest, whose width follows the smaller of them.
        So a user who harvests plenty keeps its standby power, which may decide the least power.
        """
        if not self.easing:
            return self.standby
        harvested = self.snr / self.harvest.scale.clamp(min=TINY)
        excess, width = harvested - self.standby, self.easing / 2 * harvested.minimum(self.standby)
        return (harvested - (excess + excess.hypot(width)) / 2).relu()

    def could_run(self, watts: Tensor) -> Tensor:
        most = self.harvest.harvester.envelope(watts / self.papr[:, None])
        return super().could_run(watts) & (most > self.standby)

    def kept(self, schedule: Schedule, snr: Tensor) -> Tensor:
        """γ [B, K], for the SINRs over Υ [B, K] that the users would have alone."""
        if (signatures := self.signatures) is None:
            return torch.ones_like(snr)
        signatures, true = signatures.to(torch.float64), (snr * self.sinr_gap[:, None]).double()
        slot, order = schedule.assignment
        found = self.receiver.separation(signatures.gram, slot, true, order)
        # G would square the condition number, so γ is taken from the channels themselves.
        heard = squared(found.combiners @ signatures.channel) * signatures.receiving[:, None]
        return (heard.sum(-1) + found.leakage.sum(-1)).to(snr.dtype)

    def sending_under(self, schedule: Schedule) -> Sending:
        """Differentiable. A schedule without slots gives user k the slot k."""
        received, shares, scale, harvester = vars(self.harvest).values()
        timing = schedule.time, schedule.relative_power, schedule.assignment[0], self.causal
        slots, gain = Slots.of(*timing), harvester.gain_over(Downlink(received, shares), *timing)
        harvested = gain * slots.energy
        spent = (harvested - self.floor() - self.sending * slots.time).relu() * (slots.time > 0)
        snr = scale * spent / slots.energy.where(slots.energy > 0, 1.0)
        kept = self.kept(schedule, snr * slots.sinr_per_snr(self.inr))
        return Sending(slots, harvested, spent, snr * kept)

    def affordable(self, schedule: Schedule) -> Schedule:
        """The schedule, or where that leaves a sender nothing, a long charge and short slots."""
        if self.is_plain or not (self.consumes or self.harvest.harvester.sensitivity):
            return schedule
        (slots, _, spent, _), time = self.sending_under(schedule), schedule.time
        most = self.most_harvested() + TINY
        needed = (self.floor() / most).where(slots.time > 0, 0.0).amax(1, keepdim=True).clamp(max=1)
        energy, papr = (3 + needed) / 4, self.papr[:, None]
        longest = ((energy - needed) * most / self.sending / 2).where(slots.time > 0, 1.0)
        uplink = longest.amin(1, keepdim=True).minimum((1 - energy / papr) / (time.shape[1] - 1))
        power = pad(papr, (0, time.shape[1] - 1)).maximum(
            schedule.relative_power.sign() * papr / 100
        )
        time = torch.cat((energy / papr, uplink * time[:, 1:].sign()), 1)
        stranded = ((spent == 0) & (slots.time > 0)).any(1)
        return where(stranded, schedule.replace(time=time, relative_power=power), schedule)

    def rates(self, schedule: Schedule) -> Tensor:
        sending = self.sending_under(schedule)
        return sending.slots.rates(sending.snr, self.inr)

    def sensitivities(self, schedule: Schedule, weights: Tensor) -> tuple[Tensor, Tensor]:
        sending = self.sending_under(schedule)
        return sending.slots.slopes(sending.snr, self.inr, weights)


def assigned_link(link: Link, problem: Problem, gains: Gains) -> AssignedLink:
    """The plain link of some gains, extended. It scores any schedule, but has no `limit` yet."""
    budget, downlink = power_budget(problem)[:, None], gains.downlink
    # A linear harvester sees only the mean over the beams.
    received = (downlink.mean(downlink.gains) * budget)[..., None]
    scale = unit_link(problem).snr * gains.uplink / budget
    harvest = link.harvest or Harvest(received, torch.ones_like(budget), scale, Linear())
    return AssignedLink.of(link.replace(harvest=harvest)).replace(
        standby=problem.standby_power,
        sending=problem.sending_power,
        sinr_gap=problem.sinr_gap,
        signatures=gains.signatures,
        receiver=RECEIVERS[problem.access],
        causal=problem.causal,
        consumes=consumes(problem),
    )
