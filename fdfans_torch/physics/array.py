"""The antenna array: its grid at rest, its groups, and the room that its antennas have."""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.physics.placements.boxes import Boxes
from fdfans_torch.physics.placements.placement import Placement
from fdfans_torch.support.errors import InputError

_ROUNDING = 1e-10


@dataclass(frozen=True)
class AntennaArray:
    """A grid of `nx` by `nz` antennas in the plane y = 0, each in a box. Lengths in metres."""

    nx: int
    nz: int
    groups: int
    pitch: float
    box_side: float  # the longest side of a box
    min_spacing: float
    placement: Placement = field(default_factory=Boxes)
    aspect: tuple[float, float] = (1.0, 1.0)  # a box's width and height over `box_side`
    port_step: float = 0.0  # an antenna stands only whole steps from rest; 0 is anywhere

    def __post_init__(self) -> None:
        if self.size == 1 != self.groups:
            raise InputError(f"groups cannot be {self.groups}: one antenna makes one group.")
        if self.size > 1 and (self.groups % 2 or self.size % self.groups):
            allowed = [str(n) for n in range(2, self.size + 1, 2) if self.size % n == 0]
            raise InputError(
                f"groups cannot be {self.groups}: it must be even and divide the "
                f"{self.nx}×{self.nz} = {self.size} antennas. "
                + (f"Allowed: {', '.join(allowed)}." if allowed else "Make nx or nz even.")
            )
        if self.pitch < self.min_spacing * (1 - 1e-12):
            raise InputError(
                f"The antennas at rest break the minimum spacing: pitch_m is {self.pitch:g}, "
                f"less than min_spacing_m of {self.min_spacing:g}."
            )
        for axis, (name, count) in enumerate((("x", self.nx), ("z", self.nz))):
            if max(max(low, -high) for low, high in self.spans(axis)) > _ROUNDING * self.pitch:
                raise InputError(
                    f"The antennas at rest do not fit their region: {count} at a pitch of "
                    f"{self.pitch:g} m span {(count - 1) * self.pitch:g} m along {name}, but the "
                    f"region has {self.box_sides[axis]:g} m. Enlarge it, "
                    f"or lower n{name} or pitch_m."
                )

    @property
    def size(self) -> int:
        """The number of antennas, M."""
        return self.nx * self.nz

    def spans(self, axis: int, *, reachable: bool = False) -> tuple[tuple[float, float], ...]:
        """How far each column (axis 0) or row (axis 1) may move down and up, in metres.

        That is to the box's edges, or if `reachable`, to the last ports before them.
        """
        return _spans(self, axis, self.port_step * reachable)

    @property
    def box_sides(self) -> tuple[float, float]:
        """Width and height of one antenna's box, in metres."""
        (left, right), (bottom, top) = self.spans(0)[0], self.spans(1)[0]
        return right - left, top - bottom

    @property
    def independent(self) -> bool:
        """Whether the boxes lie so far apart that no layout can break the spacing."""
        return all(
            count == 1 or self.pitch >= (side + self.min_spacing) * (1 - 1e-12)
            for count, side in zip((self.nx, self.nz), self.box_sides, strict=True)
        )

    def sides(self, *, spread: bool = True) -> tuple[float, float]:
        """Width and height in metres of the area that the boxes cover, or of the grid at rest."""
        width, height = (
            (len(spans) - 1) * self.pitch + (spans[-1][1] - spans[0][0]) * spread
            for spans in (self.spans(0), self.spans(1))
        )
        return width, height

    def room(self, device: torch.device, *, reachable: bool = False) -> tuple[Tensor, Tensor]:
        """Each antenna's lowest and highest offset from rest, [M, 2] each in metres and float64."""
        spans = (
            torch.tensor(self.spans(axis, reachable=reachable), dtype=torch.float64, device=device)[
                cell
            ]
            for axis, cell in enumerate(self.cells(device))
        )
        low, high = torch.stack(tuple(spans), -1).unbind(1)
        return low, high

    def project(self, positions: Tensor) -> Tensor:
        """The allowed points that are nearest to positions [..., M, 2] in metres."""
        rest = self.rest_positions(positions.device)
        offsets = (positions - rest).clamp(*self.room(positions.device, reachable=True))
        if self.port_step:
            offsets = (offsets / self.port_step).round() * self.port_step
        return (rest + offsets).to(positions.dtype)

    def shifted(self, signs: Tensor) -> Tensor:
        """Positions [..., M, 2] in metres after moving from rest along signs [..., M, 2].

        Antennas with one sign move in one piece, as far as all their boxes and ports allow.
        """
        low, high = self.room(signs.device, reachable=True)
        down = low.where(signs < 0, -math.inf).amax(-2, keepdim=True)
        up = high.where(signs > 0, math.inf).amin(-2, keepdim=True)
        return self.rest_positions(signs.device) + down.where(signs < 0, up.where(signs > 0, 0.0))

    def distance_to(self, points: np.ndarray) -> np.ndarray:
        """From the area that the boxes cover to points [..., 3], [...] in metres."""
        width, height = self.sides()
        outside = np.maximum(np.abs(points) - (width / 2, 0.0, height / 2), 0.0)
        return np.hypot.reduce(outside, axis=-1)

    def cells(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """Each antenna's column and row, [M] each."""
        index = torch.arange(self.size, device=device)
        return index % self.nx, index // self.nx

    def rest_positions(self, device: torch.device) -> Tensor:
        """(x, z) of the grid, [M, 2] in metres and float64."""
        column, row = self.cells(device)
        centred = (column.double() - (self.nx - 1) / 2, row.double() - (self.nz - 1) / 2)
        return torch.stack(centred, -1) * self.pitch

    def group(self, device: torch.device) -> Tensor:
        """Each antenna's group, [M]."""
        return torch.arange(self.size, device=device) // (self.size // self.groups)

    def rayleigh_distance(self, wavelength: float, *, spread: bool = False) -> float:
        """2D²/λ in metres for the diagonal D at rest, or with every box used to its edge."""
        return 2 * math.hypot(*self.sides(spread=spread)) ** 2 / wavelength


def boxes_of(array: AntennaArray) -> Tensor:
    """Each antenna's lowest and highest (x, z), [M, 2, 2] in metres."""
    device = torch.device("cpu")
    return array.rest_positions(device)[:, None] + torch.stack(array.room(device), 1)


def shares_one_box(array: AntennaArray) -> bool:
    """Whether several antennas all have the same rectangle."""
    boxes = boxes_of(array)
    return array.size > 1 and bool((boxes - boxes[0]).abs().max() < array.pitch / 2)


@functools.lru_cache(maxsize=64)
def _spans(array: AntennaArray, axis: int, step: float) -> tuple[tuple[float, float], ...]:
    count, side = (array.nx, array.nz)[axis], array.box_side * array.aspect[axis]
    rests = ((index - (count - 1) / 2) * array.pitch for index in range(count))
    spans = tuple(array.placement.span(axis, rest, side) for rest in rests)
    if not step:
        return spans
    return tuple(
        (-math.floor(_ROUNDING - low / step) * step, math.floor(high / step + _ROUNDING) * step)
        for low, high in spans
    )


@functools.cache
@torch.inference_mode(False)
def all_splits(groups: int, device: torch.device) -> Tensor:
    """Masks [S, N] of the TX groups of every balanced split. Group 0 sends in the first half."""
    chosen = itertools.combinations(range(groups), groups // 2)
    return torch.tensor([[group in tx for group in range(groups)] for tx in chosen], device=device)
