"""The polish: positions and beams climb the local model together, by limited-memory BFGS.

Boxes and spacing are soft while it climbs, so that packed antennas can push each other along:

    maximise the samples' mean of Σψ − the cost of moving − (Σ overlap² + Σ excursion²)·G/2δ.

An antenna's slope is at most about G = 3.5‖u‖/M a wavelength, so it gives way by about δ
wavelengths, which falls from stage to stage. `Region.repaired` removes what is left. The beams are
written as a free part plus c·conj(h), so that their phases follow an antenna that moves.
The model sees what the hardware forms of them.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.phase_steps import with_best_steps
from fdfans_torch.methods.search.pool import Stop
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces

# A peak of the field bends by about this over M, per squared wavelength. Positions are scaled by
# its root, so that they bend as much as the beams do.
_CURVATURE = 10.0
_STEEPNESS = 3.5


def _packed(beams: Tensor) -> Tensor:
    return beams.contiguous().view(torch.float64).flatten(1)


def _unpacked(variables: Tensor, like: Tensor) -> Tensor:
    return variables.contiguous().view(like.dtype).view_as(like)


def steer(model: LocalModel, point: Point, steps: int, tolerance: float) -> Point:
    """The beams alone. They stop at a relative gain of `tolerance`."""
    if point.beams.numel() == 0 or steps == 0:
        return point
    hardware, point = model.field.beam, with_best_steps(model, point)

    def by_weights(
        variables: Tensor, fixed: tuple[LocalModel, Point, Tensor]
    ) -> tuple[Tensor, Tensor]:
        model, point, coupling = fixed
        wanted = _unpacked(variables, point.beams)
        point = point.replace(beams=hardware.formed(wanted, point.tx))
        prices = model.prices(point, coupling)
        slopes = hardware.by_wanted(model.by_beams(prices, point), wanted, point.tx)
        return prices.value, _packed(slopes)

    fixed, least = (model, point, model.coupling(point)), tolerance * model.utility.span
    start = _packed(point.beams)
    found, _ = quasi_newton.maximise(by_weights, start, fixed, tolerance=least, limit=steps)
    return point.replace(beams=hardware.formed(_unpacked(found, point.beams), point.tx))


def _stiffness(model: LocalModel, region: Region, softness: float) -> Tensor:
    """G/δ [C]. The users' fields are independent, so Σψ varies over the array by ‖u‖."""
    softness *= min(0.5 if region.independent else region.spacing, 0.5, 2 * region.reach)
    return model.pool.mean(model.utility.weights.norm(dim=-1)) * (
        _STEEPNESS / (region.rest.shape[1] * softness)
    )


def overrating(model: LocalModel, point: Point, region: Region, softness: float) -> Tensor:
    """The fall [C] in ln(value) if a polished point kept the limits.

    To first order that is the multipliers times the violations, which is twice the penalty.
    """
    penalty, _ = region.penalty(torch.cat((point.x, point.z), 1))
    return 2 * penalty * _stiffness(model, region, softness) / model.utility.span


@dataclass(frozen=True, eq=False)
class Ascent(Batch):
    """What the polish climbs. Its variables are all x and z, scaled, and the beams' free part."""

    model: LocalModel
    point: Point
    following: Tensor  # c [C, R, K]
    stiffness: Tensor  # [C]
    region: Region
    scale: float  # of the positions

    @classmethod
    def of(cls, model: LocalModel, point: Point, region: Region, softness: float) -> Self:
        following = model.field.beam.following(model.following_at(point))
        scale = math.sqrt(_CURVATURE / point.x.shape[1])
        return cls(model, point, following, _stiffness(model, region, softness), region, scale)

    def start(self) -> Tensor:
        """The point's own variables [C, V]."""
        free = _packed(self.point.beams - self.following @ self.point.channel.conj())
        return torch.cat((self.point.x * self.scale, self.point.z * self.scale, free), 1)

    def moved(
        self, variables: Tensor, channel: Tensor, x: Tensor, z: Tensor
    ) -> tuple[Point, Tensor]:
        """The point, and the weights that were wanted there."""
        wanted, tx = self.point.beams, self.point.tx
        if wanted.numel():
            free = _unpacked(variables[:, 2 * x.shape[1] :], wanted)
            wanted = free.baddbmm(self.following, channel.conj()).mul_(tx[:, None])
        beams = self.model.field.beam.formed(wanted, tx)
        return self.point.replace(x=x, z=z, beams=beams, channel=channel), wanted


def climb(variables: Tensor, ascent: Ascent) -> tuple[Tensor, Tensor]:
    """The value [C] net of the penalty, and its slopes [C, V]."""
    model, stiffness, scale = ascent.model, ascent.stiffness, ascent.scale
    places = variables[:, : 2 * ascent.point.x.shape[1]] / scale
    precision = model.field.packed_sources.dtype
    channel, adjoint = model.field.with_adjoint(*places.chunk(2, 1))
    point, wanted = ascent.moved(variables, channel, *places.chunk(2, 1))
    narrow = (each.to(precision) for each in (point.x, point.z, point.tx, point.rx))
    coupling, by_place = model.interference.with_slopes(*narrow)
    prices = model.prices(point, coupling)
    by_beams = model.field.beam.by_wanted(model.by_beams(prices, point), wanted, point.tx)
    by_channel = model.by_channel(prices, point).baddbmm_(ascent.following.mT, by_beams.conj())
    penalty, push = ascent.region.penalty(places, precision)
    slopes = adjoint(by_channel) - push * stiffness[:, None]
    slopes.addcmul_(prices.by_coupling[:, None], by_place)
    value, slopes = model.travel.smoothed(places, stiffness, prices.value, slopes)
    return value - penalty * stiffness, torch.cat((slopes.div_(scale), _packed(by_beams)), 1)


def polish(
    model: LocalModel, point: Point, region: Region, softness: float, steps: int, tolerance: float
) -> Point:
    """Positions and beams, with the `softness` δ. The result may break the spacing by about δ.

    Its channel is out of date, unless the beams needed it.
    """
    size, ascent = point.x.shape[1], Ascent.of(model, point, region, softness)
    elements = size * max(model.field.packed_sources[0, 0].numel(), size // 2) // 2
    function = partial(in_pieces, climb, elements)
    stop = Stop(gain=tolerance * model.utility.span, steps=steps)
    found = model.pool.maximise(function, ascent.start(), ascent, shared=2 * size, stop=stop)
    x, z = model.travel.clipped(found[:, : 2 * size] / ascent.scale, ascent.stiffness).chunk(2, 1)
    channel = model.field.at(x, z) if point.beams.numel() else point.channel
    return ascent.moved(found, channel, x, z)[0]
