"""The beams that maximise a `Utility` at a fixed channel.

Write v = √s·w for each beam, and N = Σ‖v‖². Then s = ‖v‖²/N and x = |h·v|²/‖v‖² keep every
constraint for any v, so plain BFGS serves. With a linear harvester this is Burer and Monteiro's
factorisation of the covariance. For the slopes m in x and σ in s, and ν = Σ m·x over the users,

    ∂Σψ/∂conj(v) = (Σ m·(h·v)·conj(h) + (σ − ν − Σ s·σ)·v) / N.

At a stationary point w = Σ (m/ν)·(h·w)·conj(h). These coefficients of conj(h) give a beam to an
antenna wherever it goes, and the worth of a TX antenna with the channel h is Σ s·ν·|w(h)|².
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.beams.plain import unit_beams
from fdfans_torch.methods.utility import Margins, Utility
from fdfans_torch.model.allocation import Layout
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.batch import picked
from fdfans_torch.numerics.kernels import without_autograd
from fdfans_torch.physics.beams.beam import Downlink

# A beam with no share has no slope either, and could never come back.
_LEAST_SHARE = 1e-4
_TINY = 1e-300
_maximise = without_autograd(quasi_newton.maximise)


class _Fixed(NamedTuple):
    utility: Utility
    channel: Tensor  # [B, TX antennas, K]
    adjoint: Tensor  # [B, K, TX antennas] its conjugate transpose
    uplink: Tensor  # [B, K]
    coupling: Tensor  # [B]


def squared(values: Tensor) -> Tensor:
    """|·|² of complex values."""
    return values.real.square().addcmul(values.imag, values.imag)


def _as_beams(point: Tensor, antennas: int) -> Tensor:
    return torch.view_as_complex(point.view(len(point), -1, antennas, 2))


def _value_and_gradient(point: Tensor, fixed: _Fixed) -> tuple[Tensor, Tensor]:
    scaled = _as_beams(point, fixed.channel.shape[1])
    power = point.view(*scaled.shape[:2], -1).square().sum(-1).clamp(min=_TINY)
    total, amplitudes = power.sum(-1, keepdim=True), (scaled @ fixed.channel).mT
    downlink = Downlink(squared(amplitudes) / power[:, None], power / total)
    margins = fixed.utility.margins(downlink, fixed.uplink, fixed.coupling)
    pull = margins.by_share - (margins.by_gain * downlink.gains).sum(1)
    pull -= (downlink.shares * margins.by_share).sum(-1, keepdim=True)
    along = torch.view_as_real((margins.by_gain * amplitudes).mT @ fixed.adjoint)
    gradient = along.flatten(2).addcmul(pull[..., None], point.view(*power.shape, -1))
    return margins.value, gradient.flatten(1) * (2 / total)


def ascend(
    utility: Utility,
    layout: Layout,
    channel: Tensor,
    coupling: Tensor | float,
    *,
    tolerance: float,
    limit: int,
) -> tuple[Layout, Tensor]:
    """The layout with better beams for its channel [B, K, M] and coupling [B], and Σψ [B]."""
    assert layout.beams is not None and layout.beam_shares is not None
    uplink = (squared(channel) @ layout.rx.to(utility.power.dtype)[..., None])[..., 0]
    senders = layout.tx.argsort(dim=1, descending=True, stable=True)[
        :, None, : max(1, int(layout.tx.sum(1).max()))
    ]
    active = picked(layout.tx[:, None], senders)
    sending = picked(channel, senders).mul_(active)
    coupling = coupling * torch.ones_like(utility.power)
    fixed = _Fixed(utility, sending.mT.contiguous(), sending.conj_physical(), uplink, coupling)
    sizes = layout.beam_shares.clamp(min=_LEAST_SHARE).sqrt()[..., None] * active
    start = torch.view_as_real(picked(layout.beams, senders) * sizes).flatten(1)
    point, value = _maximise(_value_and_gradient, start, fixed, tolerance=tolerance, limit=limit)
    scaled = _as_beams(point, senders.shape[2])
    power = squared(scaled).sum(-1)
    shares = power / power.sum(-1, keepdim=True).clamp(min=_TINY)
    beams = torch.zeros_like(layout.beams).scatter(2, senders.expand_as(scaled), unit_beams(scaled))
    return layout.replace(beams=beams, beam_shares=shares), value


def coefficients(margins: Margins, layout: Layout, channel: Tensor) -> tuple[Tensor, Tensor]:
    """Of conj(h) in each beam, [B, R, K], and the factor s·ν [B, R] in an antenna's worth."""
    assert layout.beams is not None and layout.beam_shares is not None
    amplitudes = layout.beams @ channel.mT
    eigenvalue = (margins.by_gain.mT * squared(amplitudes)).sum(-1)
    found = margins.by_gain.mT * amplitudes / eigenvalue.clamp(min=_TINY)[..., None]
    return found, layout.beam_shares * eigenvalue
