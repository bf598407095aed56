"""Beams to begin at: patterns of the users' phases that line up at many places of the lattice.

A TX antenna at u gets the weight v(u) = Σ c·conj(h(u)), and the best places have the highest
|v|. Relax the antennas to a density ∝ |v|⁴ over the lattice, without boxes or spacing. The sums of
the local model are then two matrix products, and its `following` is the next c. This is a
generalised power iteration, and costs a small share of an exchange step for each pattern.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.places import LatticeChannels
from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.channel import TURN

_PLACES = 2000  # of the lattice, which are enough for the sums
_ITERATIONS = 6
_RELAXATION = 0.25  # of ln|c|, since a soft minimum's prices would swing
_SAME_PATTERN = 0.9  # the cosine between two c


def _amplitudes(patterns: Tensor, parts: Tensor) -> Tensor:
    """The mean of v·h under the density, [B, T, K], for c [B, T, K] and `LatticeChannels.parts`."""
    real, imaginary = patterns.real.float(), patterns.imag.float()
    rows = torch.cat((torch.cat((real, imaginary), 2), torch.cat((imaginary, -real), 2)), 1)
    weights = (rows @ parts).unflatten(1, (2, -1))
    density = weights.square().sum(1, keepdim=True).square_()
    sums = (weights.mul_(density).flatten(1, 2) @ parts.mT).unflatten(1, (2, -1))
    sums = torch.complex(*(sums / density.sum(3, keepdim=True)).double().chunk(2, 3))
    return sums[:, 0] + 1j * sums[:, 1]


def aligned_patterns(
    model: LocalModel, point: Point, channels: LatticeChannels, chance: Tensor
) -> Tensor:
    """c [B, T, K] from random phases `chance`, the best first and repeated ones last.

    The model and the point are those of one start of each instance.
    """
    parts, mean = channels.parts, channels.gains.mean(3).double() + TINY
    assert parts is not None
    parts = parts[:, 0, :, :: parts.shape[3] // _PLACES | 1].contiguous()
    index = torch.arange(len(point), device=mean.device).repeat_interleave(chance.shape[1])
    coupling, antennas = model.coupling(point)[index], point.tx.sum(-1)[:, None, None]
    model, patterns = model[index], torch.polar(mean.rsqrt(), TURN * chance)
    for _ in range(_ITERATIONS):
        patterns = patterns * (squared(patterns) * mean).sum(-1, keepdim=True).rsqrt()
        amplitudes = in_pieces(_amplitudes, parts[0].numel() * 2, patterns, parts) * antennas
        norms = (amplitudes * patterns.conj()).real.sum(-1, keepdim=True)
        # An RX antenna on a peak has about twice the mean gain.
        own = (2 * antennas * mean).expand_as(chance), torch.view_as_real(amplitudes).flatten(2)
        sums = torch.cat((*own, norms), 2).flatten(0, 1)
        prices = model.prices_at(model.uplink.orthogonal(sums), coupling)
        new = prices.following.view_as(chance)
        patterns = new.sgn() * new.abs() ** _RELAXATION * patterns.abs() ** (1 - _RELAXATION)
    order = prices.value.view(chance.shape[:2]).argsort(dim=1, descending=True, stable=True)
    patterns = patterns.take_along_dim(order[..., None], 1).nan_to_num()
    unit = torch.nn.functional.normalize(patterns, dim=2, eps=TINY)
    repeated = ((unit @ unit.mH).abs() > _SAME_PATTERN).tril(-1).any(-1)
    return patterns.take_along_dim(repeated.argsort(dim=1, stable=True)[..., None], 1)
