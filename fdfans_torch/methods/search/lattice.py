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
    reach: Tensor  # [points, M] 1 where an antenna may stand at that coordinate
    zones: int  # equal parts, each at least one box wide
    crowd: int  # how many points on either side of one are within the spacing
    window: int  # how many points can be within the spacing of one antenna
    ascending: tuple[Tensor, Tensor]  # the coordinates in order, and their numbers

    @property
    def points(self) -> Tensor:
        return self.tiles.flatten()

    def near(self, at: Tensor, reach: float) -> Tensor:
        """The points [..., `window`] within reach of coordinates [...], or else the last before."""
        points, order = self.ascending
        first = torch.bucketize(at - reach, points, right=True)[..., None]
        last = torch.bucketize(at + reach, points).sub_(1).clamp_(min=0)[..., None]
        return order[(first + torch.arange(self.window, device=at.device)).clamp_(max=last)]


class Lattice(NamedTuple):
    """Its places are numbered row by row."""

    x: Axis
    z: Axis
    outside: Tensor  # the places that lie in no box

    def _cells(self, numbers: Tensor) -> tuple[Tensor, Tensor]:
        return numbers % len(self.x.reach), numbers // len(self.x.reach)

    def coordinates(self, numbers: Tensor) -> tuple[Tensor, Tensor]:
        """x and z of the places [...]."""
        column, row = self._cells(numbers)
        return self.x.points[column], self.z.points[row]

    def near(self, x: Tensor, z: Tensor, reach: float) -> Tensor:
        """The places [C, n] that are nearer than `reach` to an antenna [C, M] along both axes."""
        rows = self.z.near(z, reach) * len(self.x.reach)
        return (rows[..., None] + self.x.near(x, reach)[..., None, :]).flatten(1)

    def reach(self, numbers: Tensor) -> Tensor:
        """[..., M]: 1 for each antenna that may stand at the places [...]."""
        column, row = self._cells(numbers.flatten())
        found = self.x.reach.index_select(0, column).mul_(self.z.reach.index_select(0, row))
        return found.view(*numbers.shape, -1)


@functools.lru_cache(maxsize=64)
@torch.inference_mode(False)
def lattice_of(
    array: AntennaArray, wavelength: float, step: float, device: torch.device
) -> Lattice:
    """With points about `step` apart, and on the ports if there are any."""
    x, z = (_axis(array, wavelength, axis, step, device) for axis in (0, 1))
    return Lattice(x, z, indices((z.reach.amax(1)[:, None] * x.reach.amax(1)).flatten() == 0))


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
    reach = (points > low - _ROUNDING) & (points < high + _ROUNDING)
    if port:
        reach &= (points - rest - ((points - rest) / port).round() * port).abs() < _ROUNDING
    crowd = min(math.ceil(array.min_spacing / wavelength / step - _ROUNDING), count) - 1
    shared = len(firsts) == 1 and array.size > 1
    ascending, order = points.flatten().sort(stable=True)
    ends = torch.bucketize(ascending + (2 * array.min_spacing / wavelength - _ROUNDING), ascending)
    return Axis(
        points.view(len(firsts) * tiles, -1),
        reach.float(),
        len(firsts) * zones,
        crowd * shared,
        max(1, int((ends - order.sort().values).max())),
        (ascending, order),
    )
