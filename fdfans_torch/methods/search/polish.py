"""The polish: positions and beams climb the local model together, by limited-memory BFGS.

Boxes and spacing are soft while it climbs, so that packed antennas can push each other along:

    maximise Σψ − (Σ overlap² + Σ excursion²)·G/2δ.

An antenna's slope is at most about G = 3.5‖u‖/M a wavelength, so it gives way by about δ
wavelengths, which falls from stage to stage. `Region.repaired` removes what is left. The beams are
written as a free part plus c·conj(h), so that their phases follow an antenna that moves.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.local_model import LocalModel, Point
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.channel import path_fields, position_slopes

# A peak of the field bends by about this over M, per squared wavelength. Positions are scaled by
# its root, so that they bend as much as the beams do.
_CURVATURE = 10.0
_STEEPNESS = 3.5
_path_fields, _position_slopes = kernel(path_fields), kernel(position_slopes)


class _Fixed(NamedTuple):
    model: LocalModel
    point: Point
    given: Tensor  # c [C, R, K] if the antennas move, or else their channel [C, K, M]
    coupling: Tensor  # [C] if they do not


def _packed(beams: Tensor) -> Tensor:
    return torch.view_as_real(beams.contiguous()).flatten(1)


def _unpacked(variables: Tensor, like: Tensor) -> Tensor:
    return torch.view_as_complex(variables.reshape(*like.shape, 2).contiguous())


def steer(model: LocalModel, point: Point, channel: Tensor, steps: int, tolerance: float) -> Point:
    """The beams alone, at a channel [C, K, M]. They stop at a relative gain of `tolerance`."""
    if point.beams.numel() == 0:
        return point

    def climb(variables: Tensor, fixed: _Fixed) -> tuple[Tensor, Tensor]:
        point = fixed.point.replace(beams=_unpacked(variables, fixed.point.beams))
        sums = fixed.model.sums_at(point, fixed.given)
        prices = fixed.model.prices(sums, fixed.coupling)
        return prices.value, _packed(fixed.model.by_beams(prices, sums, fixed.given, point))

    fixed = _Fixed(model, point, channel, model.coupling(point))
    least = tolerance * model.utility.span
    found, _ = quasi_newton.maximise(
        climb, _packed(point.beams), fixed, tolerance=least, limit=steps
    )
    return point.replace(beams=_unpacked(found, point.beams))


def polish(
    model: LocalModel,
    point: Point,
    channel: Tensor,
    region: Region,
    softness: float,
    steps: int,
    tolerance: float,
) -> Point:
    """Positions and beams, with the `softness` δ. The result may break the spacing by about δ."""
    size, following = point.x.shape[1], model.following_at(point, channel)
    softness *= min(0.5 if region.independent else region.spacing, 0.5, 2 * region.reach)
    scale = math.sqrt(_CURVATURE / size)

    def moved(variables: Tensor, fixed: _Fixed, channel: Tensor, x: Tensor, z: Tensor) -> Point:
        free = _unpacked(variables[:, 2 * size :], fixed.point.beams)
        beams = free.baddbmm(fixed.given, channel.conj()) * fixed.point.tx[:, None]
        return fixed.point.replace(x=x, z=z, beams=beams)

    def climb(variables: Tensor, fixed: _Fixed) -> tuple[Tensor, Tensor]:
        model, places = fixed.model, variables[:, : 2 * size] / scale
        sources, (x, z) = model.sources, places.chunk(2, 1)
        narrow_x, narrow_z = places.to(sources.x.dtype).chunk(2, 1)
        fields = _path_fields(narrow_x, narrow_z, sources)
        channel = torch.complex(*fields.summed()).to(fixed.given.dtype)
        point = moved(variables, fixed, channel, x, z)
        coupling, by_place = model.interference.with_slopes(x, z, point.tx, point.rx)
        prices = model.prices(sums := model.sums_at(point, channel), coupling)
        by_beams = model.by_beams(prices, sums, channel, point)
        by_channel = model.by_channel(prices, sums, channel, point).baddbmm_(
            fixed.given.mT, by_beams.conj()
        )
        real, imaginary = (part.to(sources.x.dtype) for part in (by_channel.real, by_channel.imag))
        slopes = torch.cat(
            _position_slopes(narrow_x, narrow_z, sources, fields, real, imaginary), 1
        )
        penalty, push = region.penalty(places)
        stiffness = model.utility.contrast * (_STEEPNESS / (size * softness))
        slopes = (prices.by_coupling[:, None] * by_place + slopes) - push * stiffness[:, None]
        gradient = torch.cat((slopes.div_(scale), _packed(by_beams)), 1)
        return prices.value - penalty * stiffness, gradient

    def in_cache(variables: Tensor, fixed: _Fixed) -> tuple[Tensor, Tensor]:
        elements = size * max(model.packed_sources[0, 0].numel(), size // 2) // 2
        return in_pieces(climb, elements, variables, fixed)

    free = _packed(point.beams - following @ channel.conj())
    start = torch.cat((point.x * scale, point.z * scale, free), 1)
    fixed, least = _Fixed(model, point, following, model.unit_inr), tolerance * model.utility.span
    found, _ = quasi_newton.maximise(in_cache, start, fixed, tolerance=least, limit=steps)
    x, z = (found[:, : 2 * size] / scale).chunk(2, 1)
    return moved(
        found, fixed, model.channel(point.replace(x=x, z=z)) if free.numel() else channel, x, z
    )
