"""The best free peaks of the map of an antenna's worth, which the exchange offers as new places.

A free place is a peak if no free place within the spacing is worth more. Two peaks therefore never
conflict, and all can be taken at once, as in Luby's method for an independent set.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.lattice import Lattice
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.places import LatticeChannels, Places
from fdfans_torch.methods.search.travel import Travel
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.numerics.batch import map_tensors
from fdfans_torch.numerics.kernels import in_pieces

BARRED = 1e30  # minus this is the worth of a place that cannot be taken
_STEEP = 1e38  # times its distance below a higher neighbour, this bars a place that is no peak


class Peaks(NamedTuple):
    """For RX and for TX antennas, [C, 2, P] each and best first."""

    numbers: Tensor  # of the places in the lattice
    worth: Tensor  # below −`BARRED`/2 where a map has fewer than P peaks


def _only_peaks(maps: Tensor, lattice: Lattice) -> Tensor:
    if not (lattice.x.crowd or lattice.z.crowd):
        return maps
    highest = pad(maps, (lattice.x.crowd,) * 2 + (lattice.z.crowd,) * 2, value=-BARRED)
    for dim in (2, 3):
        window = 1  # places that each entry is the maximum of, which doubles in every step
        while (shift := min(window, highest.shape[dim] - maps.shape[dim])) > 0:
            length, window = highest.shape[dim] - shift, window + shift
            highest = highest.narrow(dim, 0, length).maximum(highest.narrow(dim, shift, length))
    return highest.lerp_(maps, _STEEP)


def _best(maps: Tensor, lattice: Lattice, count: int) -> Peaks:
    """About `count` places of maps [C, 2, Z, X], as many from each zone, in no order.

    Only the best of a column's odd rows and that of its even rows compete, which spares most of
    the sorting.
    """
    rows, columns, width = lattice.z.zones, lattice.x.zones, maps.shape[3]
    # [C, 2, zones along z, pairs of rows, a column's even rows and then its odd ones]
    maps = maps.view(len(maps), 2, rows, -1, 2 * width)
    lines = torch.arange(2 * width, device=maps.device).view(2, columns, -1).transpose(0, 1)
    highest = maps.amax(3)[..., lines.flatten(1)]
    worth, best = highest.topk(min(highest.shape[4], max(2, count // (rows * columns))))
    line = lines.flatten(1).expand(*best.shape[:4], -1).gather(4, best).flatten(3)
    pair = maps.mT.gather(3, line[..., None].expand(*line.shape, maps.shape[3])).argmax(4)
    firsts = torch.arange(rows, device=maps.device)[:, None] * maps.shape[3]
    return Peaks(((firsts + pair) * (2 * width) + line).flatten(2), worth.flatten(2))


def _joined_starts(values: Tensor) -> Tensor:
    return values.flatten(0, 1)


def best_peaks(
    model: LocalModel, worth: Worth, leaks: Tensor, point: Point, places: Places, offers: int
) -> Peaks:
    """About `offers` for each role. All zones have as many, so each antenna reaches some.

    `leaks` [C, 2, M] are the weights of the self-interference, as `add_potential` takes them.
    """
    lattice, channels, region, pool = places.lattice, places.channels, places.region, model.pool
    count, points = len(point) // len(channels) // pool.size, (lattice.x.points, lattice.z.points)

    def of_instances(
        x: Tensor,
        z: Tensor,
        leaks: Tensor,
        near: Tensor,
        travel: Travel,
        channels: LatticeChannels,
        worth: Worth,
    ) -> Peaks:
        """From [B, S, ...], for S starts of each of some instances."""
        x, z, leaks, near, travel = map_tensors((x, z, leaks, near, travel), _joined_starts)
        maps = channels.maps(worth)
        grid = maps.unflatten(2, (len(lattice.z.points), -1))
        model.interference.add_potential(grid, x, z, leaks, *points, region.spacing)
        travel.bar(grid, lattice, -BARRED)
        maps.index_fill_(2, lattice.outside, -BARRED)
        maps.scatter_(2, near[:, None].expand(-1, 2, -1), -BARRED)
        found = _best(_only_peaks(grid, lattice), lattice, offers)
        return map_tensors(found, lambda each: each.unflatten(0, (-1, count)))

    x, z, leaks, travel = map_tensors((point.x, point.z, leaks, model.travel), pool.first)
    near = lattice.near(x, z, region.least_distance)
    starts = map_tensors((x, z, leaks, near, travel), lambda each: each.unflatten(0, (-1, count)))
    shape, elements = (len(channels), count, pool.size), count * channels.gains.shape[3]
    worth = map_tensors(worth.in_mean(pool), lambda each: each.unflatten(0, shape))
    numbers, values = in_pieces(of_instances, elements, *starts, channels, worth)
    values, order = values.flatten(0, 1).sort(dim=2, descending=True, stable=True)
    numbers, values = numbers.flatten(0, 1).gather(2, order), values.clamp_(min=-BARRED)
    return Peaks(pool.spread(numbers), pool.spread(values))
