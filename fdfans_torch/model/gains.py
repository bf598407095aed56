"""The channel's gains and the coupling at a layout."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem, interference_of, planes, sources_of
from fdfans_torch.model.traits import has_phases, shares_slots
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Downlink, Transmitters
from fdfans_torch.physics.channel import Sources, element_fields, element_gains

_element_gains, _element_fields = kernel(element_gains), kernel(element_fields)


def gains_at(problem: Problem, positions: Tensor) -> Tensor:
    """|h|² [B, K, M] at positions [B, M, 2] in metres."""
    elements = problem.users * problem.paths * positions.shape[-2]
    return in_pieces(_element_gains, elements, *planes(problem, positions), sources_of(problem))


def channel_at(problem: Problem, positions: Tensor) -> Tensor:
    """Complex h [B, K, M] at positions [B, M, 2] in metres."""
    elements, sources = problem.users * problem.paths * positions.shape[-2], sources_of(problem)
    return torch.complex(
        *in_pieces(_element_fields, elements, *planes(problem, positions), sources)
    )


def role_sums(gains: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
    """Gains [B, K, M] summed over the TX and over the RX antennas [B, M]: [B, K] each."""
    down, up = (torch.stack((tx, rx), 1).to(gains.dtype) @ gains.mT).unbind(1)
    return down, up


@kernel
def _summed_gains(
    x: Tensor, z: Tensor, tx: Tensor, rx: Tensor, sources: Sources
) -> tuple[Tensor, Tensor]:
    return role_sums(element_gains(x, z, sources), tx, rx)


@dataclass(frozen=True, eq=False)
class Signatures(Batch):
    """The users' channels with a norm of 1 over the RX antennas, by which they are told apart."""

    channel: Tensor  # [B, K, M] complex
    receiving: Tensor  # [B, M] 1 for an RX antenna, and 0 for another
    gram: Tensor  # [B, K, K] HHᴴ over those

    @classmethod
    def of(cls, channel: Tensor, rx: Tensor, uplink: Tensor) -> Self:
        """From h [B, K, M], whose Σ|h|² over the RX antennas is `uplink` [B, K]."""
        channel, rx = (
            channel * uplink.where(uplink > 0, 1.0).rsqrt()[..., None],
            rx.to(uplink.dtype),
        )
        return cls(channel, rx, (channel * rx[:, None]) @ channel.mH)


class Gains(NamedTuple):
    """The users' power gains at a layout."""

    downlink: Downlink
    uplink: Tensor  # [B, K] Σ|h|² over the RX antennas
    transmitted: Tensor  # [B, K] Σ|h|² over the TX antennas
    signatures: Signatures | None = None  # where users can share a slot


def gains_from_sums(
    problem: Problem, layout: Layout, down: Tensor, up: Tensor, channel: Tensor | None = None
) -> Gains:
    """The gains of a layout whose `role_sums` are known. Chosen beams need its channel too."""
    active = layout.tx.to(down.dtype)
    transmitters = Transmitters(down, active, channel, layout.beams, layout.beam_shares)
    return Gains(BEAMS[problem.beam].downlink(transmitters), up, down)


def gains_from_channel(problem: Problem, layout: Layout, channel: Tensor) -> Gains:
    """The gains of a layout whose channel [B, K, M] is known."""
    sums = role_sums(channel.real.square() + channel.imag.square(), layout.tx, layout.rx)
    signatures = Signatures.of(channel, layout.rx, sums[1]) if shares_slots(problem) else None
    return gains_from_sums(problem, layout, *sums, channel)._replace(signatures=signatures)


def gains_of(problem: Problem, layout: Layout) -> Gains:
    """The gains of a layout. Differentiable."""
    if has_phases(problem):
        return gains_from_channel(problem, layout, channel_at(problem, layout.positions))
    roles = (role.to(problem.dtype) for role in (layout.tx, layout.rx))
    elements = problem.users * problem.paths * problem.array.size
    x, z = planes(problem, layout.positions)
    sums = in_pieces(_summed_gains, elements, x, z, *roles, sources_of(problem))
    return gains_from_sums(problem, layout, *sums)


def coupling_at(problem: Problem, layout: Layout) -> Tensor:
    """C [B], by which the unit link's t is multiplied at a layout."""
    tx, rx = (role.to(problem.dtype) for role in (layout.tx, layout.rx))
    return interference_of(problem).coupling(*planes(problem, layout.positions), tx, rx)
