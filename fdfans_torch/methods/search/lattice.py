"""The places that the exchange offers: a square lattice over all boxes, in wavelengths."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import indices
from fdfans_torch.physics.array import AntennaArray

_TILE_POINTS = 44  # along a side, over which the field is taken as separable
_ROUNDING = 1e-9


class Axis(NamedTuple):
    """The lattice along x or z."""

    tiles: Tensor  # [tiles, an even number of points] coordinates
    in_box: Tensor  # [points, M] 1 where an antenna may stand at that coordinate
    zones: int  # equal parts, each at least one box wide
    crowd: int  # how many points on either side of one are within the spacing
    window: int  # how many points can be within the spacing of one antenna
    ascending: tuple[Tensor, Tensor]  # the coordinates in order, and their numbers

    @property
    def points(self) -> Tensor:
        return self.tiles.flatten()

    def near(self, at: Tensor, distance: float) -> Tensor:
        """The points [..., `window`] within a distance of coordinates [...], or the last before."""
        points, order = self.ascending
        first = torch.bucketize(at - distance, points, right=True)[..., None]
        last = torch.bucketize(at + distance, points).sub_(1).clamp_(min=0)[..., None]
        return order[(first + torch.arange(self.window, device=at.device)).clamp_(max=last)]


class Lattice(NamedTuple):
    """Its places are numbered row by row."""

    x: Axis
    z: Axis
    outside: Tensor  # the places that lie in no box

    def _cells(self, numbers: Tensor) -> tuple[Tensor, Tensor]:
        return numbers % len(self.x.in_box), numbers // len(self.x.in_box)

    def coordinates(self, numbers: Tensor) -> tuple[Tensor, Tensor]:
        """x and z of the places [...]."""
        column, row = self._cells(numbers)
        return self.x.points[column], self.z.points[row]

    def near(self, x: Tensor, z: Tensor, distance: float) -> Tensor:
        """The places [C, n] that are nearer than that to an antenna [C, M] along both axes."""
        rows = self.z.near(z, distance) * len(self.x.in_box)
        return (rows[..., None] + self.x.near(x, distance)[..., None, :]).flatten(1)

    def in_boxes(self, numbers: Tensor) -> Tensor:
        """[..., M]: 1 for each antenna that may stand at the places [...]."""
        column, row = self._cells(numbers.flatten())
        found = self.x.in_box.index_select(0, column).mul_(self.z.in_box.index_select(0, row))
        return found.view(*numbers.shape, -1)


@functools.lru_cache(maxsize=64)
@torch.inference_mode(False)
def lattice_of(
    array: AntennaArray, wavelength: float, step: float, device: torch.device
) -> Lattice:
    """With points about `step` apart, and on the ports if there are any."""
    x, z = (_axis(array, wavelength, axis, step, device) for axis in (0, 1))
    return Lattice(x, z, indices((z.in_box.amax(1)[:, None] * x.in_box.amax(1)).flatten() == 0))


def _axis(
    array: AntennaArray, wavelength: float, axis: int, step: float, device: torch.device
) -> Axis:
    port, pitch = array.port_step / wavelength, array.pitch / wavelength
    rest = array.rest_positions(device)[:, axis] / wavelength
    low, high = (rest + room[:, axis] / wavelength for room in array.room(device, reachable=True))
    side, step = float((high - low).max()), port * max(1, round(step / port)) if port else step
    leaders = array.cells(device)[1 - axis] == 0
    # Overlapping boxes share one run of points, unless their ports do not line up.
    if side >= pitch - _ROUNDING and not (port and abs(math.remainder(pitch, port)) > _ROUNDING):
        firsts, lasts = low.min()[None], high.max()[None]
    else:
        firsts, lasts = low[leaders], high[leaders]
    length = float((lasts - firsts).max())
    zones = max(1, math.floor(length / side + _ROUNDING)) if side else 1
    count = 1 + (math.ceil if port else math.floor)(round(length / step, 9))
    tiles = zones * math.ceil(count / zones / _TILE_POINTS)
    if length and not port:  # a slightly longer step is better than tiles that are partly empty
        spare = count % (2 * tiles)
        count = max(2, count - spare * (spare < count / 20))
        step = length / (count - 1)
    along = torch.arange(2 * tiles * math.ceil(count / tiles / 2), device=device).double() * step
    # A run ends on its last box's edge. The points that only fill its last tile lie beyond.
    ends = lasts[:, None] + (along - along[count - 1]).relu()
    points = (firsts[:, None] + along).minimum(ends).view(-1, 1)
    in_box = (points > low - _ROUNDING) & (points < high + _ROUNDING)
    if port:
        in_box &= (points - rest - ((points - rest) / port).round() * port).abs() < _ROUNDING
    crowd = min(math.ceil(array.min_spacing / wavelength / step - _ROUNDING), count) - 1
    shared = len(firsts) == 1 and array.size > 1
    ascending, order = points.flatten().sort(stable=True)
    ends = torch.bucketize(ascending + (2 * array.min_spacing / wavelength - _ROUNDING), ascending)
    return Axis(
        points.view(len(firsts) * tiles, -1),
        in_box.float(),
        len(firsts) * zones,
        crowd * shared,
        max(1, int((ends - order.sort().values).max())),
        (ascending, order),
    )
