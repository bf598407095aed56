"""The users' channels as the search sees them, and a layout as a point among them.

Tensors have C rows, one for each layout and each of its samples. Lengths are in wavelengths,
and each user's channel is scaled to about 1. Without chosen beams or shared slots the phase does
not count, and a "channel" is the real |h|².
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.plain_beams import unit_beams
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import Gains, gains_from_channel, gains_from_sums, role_sums
from fdfans_torch.model.problem import Problem, beam_of, sources_of
from fdfans_torch.model.traits import has_phases
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY, squared
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.beams.beam import Beam
from fdfans_torch.physics.channel import Sources, fields_and_adjoint, gains_and_adjoint
from fdfans_torch.physics.tiles import normalised


@dataclass(frozen=True, eq=False)
class Point(Batch):
    """A layout with its channel."""

    _ragged = ("beams",)

    x: Tensor  # [C, M]
    z: Tensor
    tx: Tensor  # [C, M] 1 or 0
    rx: Tensor
    beams: Tensor  # [C, R, M] √share·w, of the channel's type. R is 0 where no beams are chosen.
    channel: Tensor  # [C, K, M]

    def layout(self, wavelength: float) -> Layout:
        """In metres."""
        layout = Layout(torch.stack((self.x, self.z), -1) * wavelength, self.tx > 0, self.rx > 0)
        if self.beams.shape[1] == 0:
            return layout
        norms = squared(self.beams).sum(-1)
        shares = norms / norms.sum(-1, keepdim=True).clamp(min=TINY)
        return layout.replace(beams=unit_beams(self.beams), beam_shares=shares)


@dataclass(frozen=True, eq=False)
class Field(Batch):
    """The channel at any places. Whatever the sources' precision, it is given in float64."""

    packed_sources: Tensor  # [C, 5, K, L, 1] the tensors of `Sources`
    amplitude: Tensor  # [C, K] by which the true h is larger
    exponent: float
    wavefront: str
    phases: bool
    beam: Beam  # the hardware that forms any beams

    @classmethod
    def of(cls, problem: Problem, precision: torch.dtype = torch.float64) -> Self:
        sources, amplitude = normalised(sources_of(problem), precision)
        kind = *sources[5:], has_phases(problem), beam_of(problem)
        return cls(torch.stack(sources[:5], 1), amplitude, *kind)

    @property
    def sources(self) -> Sources:
        return Sources._make((*self.packed_sources.unbind(1), self.exponent, self.wavefront))

    def with_adjoint(self, x: Tensor, z: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The channel at [C, M], and the map from slopes in it to those in all x and z, [C, 2M]."""
        method, narrow = fields_and_adjoint if self.phases else gains_and_adjoint, self.sources
        found, adjoint = method(x.to(narrow.x.dtype), z.to(narrow.x.dtype), narrow)
        channel = found.to(torch.promote_types(found.dtype, x.dtype))
        return channel, lambda slopes: torch.cat(adjoint(slopes.to(found.dtype)), 1)

    def at(self, x: Tensor, z: Tensor) -> Tensor:
        """The channel [C, K, M] at [C, M]."""
        elements = self.packed_sources[0, 0].numel() * x.shape[1]
        return in_pieces(lambda x, z, some: some.with_adjoint(x, z)[0], elements, x, z, self)

    def point(self, layout: Layout, wavelength: float) -> Point:
        """From a layout in metres."""
        x, z = (layout.positions / wavelength).movedim(-1, 0).contiguous()
        tx, rx, channel = layout.tx.to(x.dtype), layout.rx.to(x.dtype), self.at(x, z)
        beams = channel[:, :0]
        if self.beam.is_chosen and layout.beams is not None and layout.beam_shares is not None:
            beams = layout.beams * layout.beam_shares.sqrt()[..., None] * tx[:, None]
            beams = self.beam.formed(beams, tx)
        return Point(x, z, tx, rx, beams, channel)

    def gains(self, problem: Problem, layout: Layout, channel: Tensor) -> Gains:
        """The true ones of a layout, from its channel."""
        if self.phases:
            return gains_from_channel(problem, layout, channel * self.amplitude[..., None])
        sums = (each * self.amplitude.square() for each in role_sums(channel, layout.tx, layout.rx))
        return gains_from_sums(problem, layout, *sums)
