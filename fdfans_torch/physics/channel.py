"""The near-field channel of point sources. All lengths here are in wavelengths."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.kernels import kernel

WAVEFRONTS = ("exact", "fresnel", "planar")
TURN = 2 * math.pi
Adjoint = Callable[[Tensor], tuple[Tensor, Tensor]]


class Sources(NamedTuple):
    """Point sources as the array's origin sees them. Each tensor is [B, K, L, 1]."""

    x: Tensor
    z: Tensor
    distance: Tensor
    real: Tensor  # the source's field at the origin, linear
    imaginary: Tensor
    exponent: float
    wavefront: str

    def of_instances(self, index: Tensor | slice) -> "Sources":
        return Sources._make((*(part[index] for part in self[:5]), *self[5:]))


def prepare_sources(
    positions: Tensor,
    gains: Tensor,
    wavelength: float,
    exponent: float,
    wavefront: str,
    dtype: torch.dtype,
) -> Sources:
    """From positions [B, K, L, 3] in metres and complex gains [B, K, L].

    The long way to the origin is taken in float64, so that float32 keeps the phase.
    """
    x, y, z = (positions.double() / wavelength).unbind(-1)
    distance = (x * x + y * y + z * z).sqrt()
    phase = -TURN * distance.frac()
    field = gains * torch.complex(phase.cos(), phase.sin())
    field = field * (distance * wavelength) ** (-exponent / 2)
    x, z, distance, real, imaginary = (
        part[..., None].to(dtype).contiguous() for part in (x, z, distance, field.real, field.imag)
    )
    return Sources(x, z, distance, real, imaginary, exponent, wavefront)


def _excess(x: Tensor, z: Tensor, sources: Sources) -> Tensor:
    """r² − ‖s‖², in a form that does not cancel."""
    return (x * x + z * z).addcmul(x, sources.x, value=-2).addcmul(z, sources.z, value=-2)


def _propagated(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Tensor, Tensor]:
    """The amplitude (‖s‖/r)^(ν/2), the lag 2π·(r − ‖s‖) as the wavefront takes it, and 1/r."""
    excess = _excess(x, z, sources)
    squared = excess + sources.distance.square()
    inverse = squared.rsqrt()
    amplitude = _power(sources.distance * inverse, sources.exponent / 2)
    if sources.wavefront == "exact":
        return (
            amplitude,
            excess / (sources.distance / TURN).addcmul(squared, inverse, value=1 / TURN),
            inverse,
        )
    along_x, along_z = x * (sources.x / sources.distance), z * (sources.z / sources.distance)
    if sources.wavefront == "planar":
        return torch.ones_like(amplitude), -TURN * (along_x + along_z), inverse
    bend = x * x - along_x.square() + z * z - along_z.square()
    return amplitude, TURN * (bend / (2 * sources.distance) - along_x - along_z), inverse


def _power(base: Tensor, exponent: float) -> Tensor:
    return base if exponent == 1 else base**exponent


def relative_fields(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Tensor]:
    """Each source's amplitude and phase lag in radians, relative to the origin's.

    Coordinates broadcast against the sources' tensors.
    """
    return _propagated(x, z, sources)[:2]


class PathFields(NamedTuple):
    """Each source's field f at each antenna, [B, K, L, M] each."""

    real: Tensor
    imaginary: Tensor
    inverse: Tensor  # 1/r

    def summed(self) -> tuple[Tensor, Tensor]:
        """Real and imaginary parts of h, [B, K, M]."""
        return self.real.sum(2), self.imaginary.sum(2)


@kernel
def path_fields(x: Tensor, z: Tensor, sources: Sources) -> PathFields:
    """At antennas [B, M]."""
    amplitude, lag, inverse = _propagated(x[:, None, None], z[:, None, None], sources)
    cosine, sine = amplitude * lag.cos(), amplitude * lag.sin()
    return PathFields(
        (sources.real * cosine).addcmul(sources.imaginary, sine),
        (sources.imaginary * cosine).addcmul(-sources.real, sine),
        inverse,
    )


def element_fields(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Tensor]:
    """Real and imaginary parts of h, [B, K, M], at antennas [B, M]."""
    return path_fields(x, z, sources).summed()


def _linear_sums(terms: Tensor, *factors: Tensor) -> tuple[Tensor, ...]:
    """Σ term·factor over users and sources, [B, M], for terms [B, K, L, M] and [B, K, L, 1].

    A matrix product would round one instance otherwise than a batch, which shows in float32.
    """
    return tuple((terms * factor).sum((1, 2)) for factor in factors)


def _radial_slopes(x: Tensor, z: Tensor, sources: Sources, terms: Tensor) -> tuple[Tensor, Tensor]:
    """Σ term·(u − s) along x and z, [B, M]."""
    total, (to_x, to_z) = terms.sum((1, 2)), _linear_sums(terms, sources.x, sources.z)
    return x * total - to_x, z * total - to_z


@kernel
def position_slopes(
    x: Tensor,
    z: Tensor,
    sources: Sources,
    fields: PathFields,
    by_real: Tensor,
    by_imaginary: Tensor,
) -> tuple[Tensor, Tensor]:
    """A function's slopes along x and z, [B, M] per wavelength, from its slopes g in h [B, K, M].

    With ∂f = f·(∂ln amplitude − j·∂lag), a source adds Re(conj(g)·f)·∂ln amplitude and
    Im(conj(g)·f)·∂lag. Here ∂ln amplitude = −(ν/2)·(u − s)/r², and the exact ∂lag = 2π·(u − s)/r.
    """
    (real, imaginary, inverse), fading = fields, -sources.exponent / 2
    by_real, by_imaginary = by_real[:, :, None], by_imaginary[:, :, None]
    by_amplitude = (real * (fading * by_real)).addcmul(imaginary, fading * by_imaginary)
    by_lag = (imaginary * (TURN * by_real)).addcmul(real, -TURN * by_imaginary)
    if sources.wavefront == "exact":
        return _radial_slopes(x, z, sources, by_lag.addcmul(by_amplitude, inverse) * inverse)
    cosines = sources.x / sources.distance, sources.z / sources.distance
    bends = ((1 - cosine.square()) / sources.distance for cosine in cosines)
    tilt_x, tilt_z, bend_x, bend_z = _linear_sums(by_lag, *cosines, *bends)
    if sources.wavefront == "planar":
        return -tilt_x, -tilt_z
    slope_x, slope_z = _radial_slopes(x, z, sources, by_amplitude * inverse.square())
    return slope_x + x * bend_x - tilt_x, slope_z + z * bend_z - tilt_z


def fields_and_adjoint(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Adjoint]:
    """Complex h [B, K, M] at antennas [B, M], and the map from slopes in it to those in x and z."""
    fields = path_fields(x, z, sources)

    def adjoint(slopes: Tensor) -> tuple[Tensor, Tensor]:
        parts = torch.view_as_real(slopes).movedim(-1, 0).contiguous()
        return position_slopes(x, z, sources, fields, *parts)

    return torch.complex(*fields.summed()), adjoint


def _direct_gains(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Tensor]:
    """|h|² and r², [B, K, 1, M], of users with one source, whose phase cancels."""
    squared = _excess(x[:, None, None], z[:, None, None], sources) + sources.distance.square()
    at_origin = sources.real.square() + sources.imaginary.square()
    return at_origin * _power(sources.distance.square() / squared, _decay(sources) / 2), squared


def _decay(sources: Sources) -> float:
    """ν, or 0 on planar wavefronts."""
    return 0.0 if sources.wavefront == "planar" else sources.exponent


def element_gains(x: Tensor, z: Tensor, sources: Sources) -> Tensor:
    """|h|² of every user at every antenna, [B, K, M], from coordinates [B, M]."""
    return gains_and_adjoint(x, z, sources)[0]


def gains_and_adjoint(x: Tensor, z: Tensor, sources: Sources) -> tuple[Tensor, Adjoint]:
    """`element_gains`, and the map from a function's slopes in them to those along x and z."""
    if sources.x.shape[2] == 1:
        gains, squared = _direct_gains(x, z, sources)

        def direct(prices: Tensor) -> tuple[Tensor, Tensor]:
            slope_x, slope_z = _radial_slopes(x, z, sources, prices[:, :, None] * gains / squared)
            return -_decay(sources) * slope_x, -_decay(sources) * slope_z

        return gains[:, :, 0], direct
    fields = path_fields(x, z, sources)
    real, imaginary = fields.summed()

    def scattered(prices: Tensor) -> tuple[Tensor, Tensor]:
        return position_slopes(x, z, sources, fields, 2 * prices * real, 2 * prices * imaginary)

    return (real * real).addcmul(imaginary, imaginary), scattered
