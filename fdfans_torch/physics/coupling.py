"""The two models of self-interference. Lengths are in wavelengths."""

import functools
import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.array import AntennaArray

_COARSE_POINTS = 12  # a side, on which a potential is worked out: it is smooth


def leakage(x: Tensor, z: Tensor) -> Tensor:
    """1/r² between all pairs of antennas, [..., M, M], and 0 from an antenna to itself."""
    across, up = x[..., None] - x[..., None, :], z[..., None] - z[..., None, :]
    far = torch.diag(x.new_full(x.shape[-1:], math.inf))
    return far.addcmul(across, across).addcmul_(up, up).reciprocal()


@kernel
def _coupling(x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
    return ((tx[..., None, :] @ leakage(x, z))[..., 0, :] * rx).sum(-1)


@kernel
def _coupling_and_slopes(x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
    near, roles = leakage(x, z), torch.stack((tx, rx), 1)
    # Σ (u′ − u)/r⁴ over the antennas u′ of the other role, by one product.
    moments = roles[:, :, None] * torch.stack((x, z, torch.ones_like(x)), 1)[:, None]
    sums = (
        (moments.flatten(1, 2) @ near.square()).view_as(moments) * roles.flip(1)[:, :, None]
    ).sum(1)
    slopes = 2 * (sums[:, :2] - torch.stack((x, z), 1) * sums[:, 2:])
    return ((tx[:, None] @ near)[:, 0] * rx).sum(-1), slopes.flatten(1)


class SelfInterference(ABC):
    """The factor C by which the layout multiplies τ, before it is divided by its `reference`.

    Coordinates x and z and the roles, as 0 or 1, are [B, M].
    """

    @abstractmethod
    def reference(self, array: AntennaArray, wavelength: float) -> float:
        """C at rest with the first half of the array as TX."""

    @abstractmethod
    def coupling(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """C [..., B]. The coordinates may have leading axes. Differentiable."""

    @abstractmethod
    def with_slopes(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        """C [B], and its slopes along all x and then all z, [B, 2M]."""

    @abstractmethod
    def between_groups(self, x: Tensor, z: Tensor, groups: int) -> Tensor:
        """Q [B, N, N], with C = sᵀ·Q·(1 − s) for every balanced mask s of TX groups."""

    @abstractmethod
    def with_potential(self, x: Tensor, z: Tensor, roles: Tensor) -> tuple[Tensor, Tensor | float]:
        """C [B], and what each antenna adds to it as RX and as TX. It and `roles` are [B, 2, M]."""

    @abstractmethod
    def add_potential(
        self,
        maps: Tensor,
        x: Tensor,
        z: Tensor,
        weights: Tensor,
        across: Tensor,
        up: Tensor,
        spacing: float,
    ) -> None:
        """Add to maps [B, n, Z, X] over the coordinates [X] and [Z] about what an antenna would.

        The antennas at x and z count by `weights` [B, n, M].
        """


class Constant(SelfInterference):
    """The paper's model: C = 1."""

    def reference(self, array: AntennaArray, wavelength: float) -> float:
        return 1.0

    def coupling(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        return x.new_ones(x.shape[:-1])

    def with_slopes(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        return x.new_ones(len(x)), x.new_zeros(1, 1).expand(len(x), 2 * x.shape[1])

    def between_groups(self, x: Tensor, z: Tensor, groups: int) -> Tensor:
        return x.new_full((len(x), groups, groups), 4 / groups**2)

    def with_potential(self, x: Tensor, z: Tensor, roles: Tensor) -> tuple[Tensor, float]:
        return x.new_ones(len(x)), 0.0

    def add_potential(self, *unused: object, **named: object) -> None:
        return


class Coupled(SelfInterference):
    """C = Σ 1/r² over the pairs of a TX and an RX antenna."""

    def reference(self, array: AntennaArray, wavelength: float) -> float:
        return _reference(array, wavelength)

    def coupling(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        flat = (each.to(x.dtype).expand_as(x).flatten(0, -2) for each in (x, z, tx, rx))
        return in_pieces(_coupling, x.shape[-1] ** 2, *flat).view(x.shape[:-1])

    def with_slopes(self, x: Tensor, z: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        return in_pieces(_coupling_and_slopes, x.shape[1] ** 2, x, z, tx, rx)

    def between_groups(self, x: Tensor, z: Tensor, groups: int) -> Tensor:
        def summed(x: Tensor, z: Tensor) -> Tensor:
            return leakage(x, z).unflatten(1, (groups, -1)).sum(2).unflatten(2, (groups, -1)).sum(3)

        return in_pieces(summed, x.shape[1] ** 2, x, z)

    def with_potential(self, x: Tensor, z: Tensor, roles: Tensor) -> tuple[Tensor, Tensor]:
        others = roles.flip(1).to(x.dtype)
        added = in_pieces(lambda x, z, rows: rows @ leakage(x, z), x.shape[1] ** 2, x, z, others)
        return (added[:, 0] * others[:, 1]).sum(-1), added

    def add_potential(
        self,
        maps: Tensor,
        x: Tensor,
        z: Tensor,
        weights: Tensor,
        across: Tensor,
        up: Tensor,
        spacing: float,
    ) -> None:
        rows, columns = (
            (points[_coarse(len(points), x.device)].float() - at.float()[..., None]).square_()
            for points, at in ((up, z), (across, x))
        )
        near = (rows[..., None] + columns[:, :, None]).clamp_(min=spacing**2).reciprocal_()
        coarse = (weights.float() @ near.flatten(2)).unflatten(2, near.shape[2:])
        by_row = (_spread(len(up), maps.device) @ coarse).flatten(0, 2)
        maps.view(-1, len(across)).addmm_(by_row, _spread(len(across), maps.device).T)


@functools.lru_cache(16)
@torch.inference_mode(False)
def _coarse(count: int, device: torch.device) -> Tensor:
    """Evenly spread numbers of some of so many points, with both ends."""
    return torch.linspace(0, count - 1, min(count, _COARSE_POINTS), device=device).round().long()


@functools.lru_cache(16)
@torch.inference_mode(False)
def _spread(count: int, device: torch.device) -> Tensor:
    """[count, coarse points] in float32: linear interpolation from the `_coarse` points to all."""
    knots = torch.arange(min(count, _COARSE_POINTS), device=device)
    places = torch.linspace(0, len(knots) - 1, count, dtype=torch.float32, device=device)
    return (1 - (places[:, None] - knots).abs()).relu()


@functools.cache
def _reference(array: AntennaArray, wavelength: float) -> float:
    x, z = (array.rest_positions(torch.device("cpu")) / wavelength).unbind(-1)
    return float(leakage(x, z)[: array.size // 2, array.size // 2 :].sum()) or 1.0


SI_MODELS: dict[str, SelfInterference] = {"constant": Constant(), "coupled": Coupled()}
