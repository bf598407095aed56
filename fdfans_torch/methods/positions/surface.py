"""A stand-in for the objective as a function of the positions, at fixed roles."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import torch
from torch import Tensor

from fdfans_torch.methods.anchor import cleared
from fdfans_torch.methods.beams.ascent import coefficients
from fdfans_torch.methods.beams.plain import unit_beams
from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.utility import Utility, margins_at
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import channel_at, gains_from_channel, role_sums
from fdfans_torch.model.link import is_papers, schedule_of, unit_link
from fdfans_torch.model.problem import Problem, is_coupled, sources_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.channel import (
    Sources,
    element_gains,
    gains_and_adjoint,
    path_fields,
    position_slopes,
)
from fdfans_torch.physics.coupling import coupling, coupling_and_slopes
from fdfans_torch.physics.rate import FixedSlots

_Result = TypeVar("_Result")
_LEAST_CLEARANCE = 0.003
# The utility takes many small operations, so its pieces are larger than the cache.
_PIECE_FACTOR = 4
_path_fields, _position_slopes = kernel(path_fields), kernel(position_slopes)
_coupling_and_slopes = kernel(coupling_and_slopes)


class Surface(Batch, ABC):
    """What stays fixed while the antennas move. Coordinates x and z are [B, M] in wavelengths."""

    @abstractmethod
    def height(self, x: Tensor, z: Tensor) -> Tensor:
        """[B], on a scale that doubles about when the objective does."""

    @abstractmethod
    def climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`height`, with its slopes [B, M] along x and z."""

    def carried(self, layout: Layout) -> Layout:
        """A layout with new positions, and any beams as they follow the antennas there."""
        return layout


def surface_of(
    problem: Problem,
    allocation: Allocation,
    multipliers: Multipliers,
    precision: torch.dtype = torch.float64,
    scheme: Scheme | None = None,
) -> Surface:
    """The surface around an allocation. Given the scheme, it is eased where the SNR is very low."""
    if is_papers(problem):
        return _WeightedSumSurface.of(problem, allocation).to(precision)
    layout, utility = allocation.layout, Utility.around(problem, allocation, multipliers)
    if scheme is not None and (utility.clearance < _LEAST_CLEARANCE).any():
        channel = channel_at(problem, layout.positions)
        utility = cleared(problem, layout, channel, scheme, utility, _LEAST_CLEARANCE)
    return UtilitySurface.of(problem, layout, utility)


def _coupling(problem: Problem, layout: Layout, x: Tensor, z: Tensor) -> tuple[Tensor, ...]:
    """C [B] and its slopes [B, M], or 1 and none for a constant τ."""
    if not is_coupled(problem):
        return torch.ones_like(x[:, 0]), 0 * x, 0 * z
    roles = (role.to(x.dtype) for role in (layout.tx, layout.rx))
    return in_pieces(_coupling_and_slopes, problem.array.size**2, x, z, *roles)


@dataclass(frozen=True, eq=False)
class UtilitySurface(Surface):
    """A `Utility`, for any goal, beam and harvester. Chosen beams follow the antennas."""

    problem: Problem
    layout: Layout  # its beams are only the part that does not follow
    utility: Utility
    following: Tensor | None  # [B, R, K] the coefficients of conj(h) in the other part

    @classmethod
    def of(cls, problem: Problem, layout: Layout, utility: Utility) -> Self:
        if layout.beams is None:
            return cls(problem, layout, utility, None)
        channel = channel_at(problem, layout.positions)
        following, _ = coefficients(margins_at(problem, layout, utility, channel), layout, channel)
        return cls(
            problem,
            layout.replace(beams=layout.beams - following @ channel.conj()),
            utility,
            following,
        )

    def _with_beams(self, layout: Layout, channel: Tensor) -> Layout:
        if self.following is None or self.layout.beams is None:
            return layout
        beams = (self.layout.beams + self.following @ channel.conj()) * layout.tx[:, None]
        return layout.replace(beams=unit_beams(beams))

    def carried(self, layout: Layout) -> Layout:
        if self.following is None:
            return layout
        return self._with_beams(layout, channel_at(self.problem, layout.positions))

    def height(self, x: Tensor, z: Tensor) -> Tensor:
        moved = self.layout.replace(positions=torch.stack((x, z), -1) * self.problem.wavelength)
        channel = channel_at(self.problem, moved.positions)
        margins = margins_at(self.problem, self._with_beams(moved, channel), self.utility, channel)
        return self.utility.span + margins.value

    def climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        elements = self.problem.users * self.problem.paths * self.problem.array.size
        return in_pieces(UtilitySurface._climb, elements // _PIECE_FACTOR, self, x, z)

    def _climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Autograd gives the slopes in h, and those of h are in closed form."""
        problem, sources = self.problem, sources_of(self.problem)
        fields = _path_fields(x, z, sources)
        coupling, *leaks = _coupling(problem, self.layout, x, z)
        with torch.enable_grad():
            channel = torch.complex(*fields.summed()).requires_grad_()
            downlink, uplink, _ = gains_from_channel(
                problem, self._with_beams(self.layout, channel), channel
            )
        margins = self.utility.margins(
            Downlink(downlink.gains.detach(), downlink.shares), uplink.detach(), coupling
        )
        prices = margins.by_gain * downlink.shares[:, None].detach()
        with torch.enable_grad():  # as one number: for given outputs torch would import SymPy
            worth = (prices * downlink.gains).sum() + (margins.by_uplink * uplink).sum()
        (by_channel,) = torch.autograd.grad(worth, channel)
        slopes = _position_slopes(x, z, sources, fields, by_channel.real, by_channel.imag)
        slope_x, slope_z = (
            slope + margins.by_coupling[:, None] * leak
            for slope, leak in zip(slopes, leaks, strict=True)
        )
        return self.utility.span + margins.value, slope_x, slope_z


class _Fixed(NamedTuple):
    tx: Tensor  # [B, M]
    rx: Tensor
    slots: FixedSlots
    weights: Tensor  # [B, K]


@kernel
def _height(x: Tensor, z: Tensor, sources: Sources, fixed: _Fixed, coupled: bool) -> Tensor:
    down, up = role_sums(element_gains(x, z, sources), fixed.tx, fixed.rx)
    leak = coupling(x, z, fixed.tx, fixed.rx)[:, None] if coupled else 1.0
    return (fixed.weights * fixed.slots.rates(down, up, leak)).sum(-1)


@kernel
def _climb(
    x: Tensor, z: Tensor, sources: Sources, fixed: _Fixed, coupled: bool
) -> tuple[Tensor, Tensor, Tensor]:
    tx, rx = fixed.tx, fixed.rx
    gains, adjoint = gains_and_adjoint(x, z, sources)
    down, up = role_sums(gains, tx, rx)
    if coupled:
        total, leak_x, leak_z = coupling_and_slopes(x, z, tx, rx)
    leak = total[:, None] if coupled else 1.0
    height = (fixed.weights * fixed.slots.rates(down, up, leak)).sum(-1)
    price, cost = fixed.slots.slopes(down, up, leak, fixed.weights)
    by_role = torch.stack((price * up, price * down), 2)
    slope_x, slope_z = adjoint(by_role @ torch.stack((tx, rx), 1))
    if not coupled:
        return height, slope_x, slope_z
    return height, slope_x - cost * leak_x, slope_z - cost * leak_z


@dataclass(frozen=True, eq=False)
class _WeightedSumSurface(Surface):
    """The WSR in bit/s/Hz at a fixed schedule, by fused kernels, for a g ∝ ΣTX·ΣRX."""

    roles: Tensor  # [B, 2, M] TX and RX, as 0 or 1
    sources: Tensor  # [B, 5, K, L, 1] the tensors of `Sources`
    users: Tensor  # [B, 4, K] the tensors of `FixedSlots`, and the weights
    exponent: float
    wavefront: str
    coupled: bool

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> Self:
        link, slots = unit_link(problem), schedule_of(problem, allocation).slots
        roles = torch.stack((allocation.tx, allocation.rx), 1).to(problem.dtype)
        share = BEAMS[problem.beam].largest_share(roles[:, 0].sum(-1))
        return cls(
            roles,
            torch.stack(sources_of(problem)[:5], 1),
            torch.stack(
                (*FixedSlots.of(slots, link.snr * share[:, None], link.inr), link.weights), 1
            ),
            problem.pathloss_exponent,
            problem.wavefront,
            is_coupled(problem),
        )

    def _run(self, function: Callable[..., _Result], x: Tensor, z: Tensor) -> _Result:
        sources = Sources._make((*self.sources.unbind(1), self.exponent, self.wavefront))
        (tx, rx), users = self.roles.unbind(1), self.users.unbind(1)
        fixed = _Fixed(tx, rx, FixedSlots(*users[:3]), users[3])
        elements = x.shape[1] * (sources.x[0].numel() + x.shape[1] * self.coupled)
        x, z = x.to(tx.dtype), z.to(tx.dtype)
        return in_pieces(function, elements, x, z, sources, fixed, self.coupled)

    def height(self, x: Tensor, z: Tensor) -> Tensor:
        return self._run(_height, x, z).to(x.dtype)

    def climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        height, slope_x, slope_z = self._run(_climb, x, z)
        return height.to(x.dtype), slope_x.to(x.dtype), slope_z.to(x.dtype)
