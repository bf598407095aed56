"""The best free peaks of the map of an antenna's worth, which the exchange offers as new places.

A free place is a peak if no free place within the spacing is worth more. Two peaks therefore never
conflict, and all can be taken at once, as in Luby's method for an independent set.

Wide offers add two kinds of place that are no free peaks: the best of each box, and peaks that one
antenna stands near, and so only that one can take.
"""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.lattice import Lattice
from fdfans_torch.methods.search.local_model import Point
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.sampled import Sampled, Worth
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.coupling import SelfInterference

BARRED = 1e30  # comes off the worth of a place that cannot be taken


class Peaks(NamedTuple):
    """For RX and for TX antennas, [C, 2, P] each and best first."""

    numbers: Tensor  # of the places in the lattice
    worth: Tensor  # below −`BARRED`/2 where a map has fewer than P peaks


def _crowding(x: Tensor, z: Tensor, lattice: Lattice, reach: float) -> Tensor:
    """[C, 1, Z, X]: how many antennas [C, M] are nearer than `reach` along both axes.

    A place that lies in no box counts two more.
    """
    across, up = (
        (reach - (at[..., None] - axis.points).abs_()).float().relu_().sign_()
        for at, axis in ((x, lattice.x), (z, lattice.z))
    )
    inside = lattice.z.spans.amax(0)[:, None] * lattice.x.spans.amax(0)
    return torch.baddbmm(2 - 2 * inside, up.mT, across)[:, None]


def _only_peaks(maps: Tensor, lattice: Lattice) -> Tensor:
    if not (lattice.x.crowd or lattice.z.crowd):
        return maps
    highest = pad(maps, (lattice.x.crowd,) * 2 + (lattice.z.crowd,) * 2, value=-BARRED)
    for dim in (2, 3):
        shifted = highest.unfold(dim, maps.shape[dim], 1).movedim(-1, dim + 1).unbind(dim)
        highest = functools.reduce(torch.maximum, shifted)
    return maps.add_((maps - highest).sign_(), alpha=BARRED)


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


def _best_of_boxes(maps: Tensor, lattice: Lattice) -> Peaks:
    """The best place of maps [C, 2, Z, X] in each box. It may lie on the edge, and be no peak."""
    across, up = ((axis.spans - 1) * BARRED for axis in lattice)
    by_row, columns = (maps[:, :, None] + across[:, None]).max(4)
    worth, rows = (by_row[:, :, :, None] + up).max(4)
    return Peaks((rows * maps.shape[3] + columns.gather(3, rows)).flatten(2), worth.flatten(2))


def best_peaks(
    worth: Worth,
    leaks: tuple[SelfInterference, Tensor],
    point: Point,
    lattice: Lattice,
    channels: Sampled,
    region: Region,
    plan: SearchPlan,
) -> Peaks:
    """About `plan.offers` for each role. All zones have as many, so each antenna reaches some.

    `leaks` is the self-interference with its weights [C, 2, M], as its `potential` takes them.
    """
    starts, (interference, weights) = len(point) // len(channels), leaks

    def of_some(x: Tensor, z: Tensor, weights: Tensor, worth: Worth, some: Sampled) -> Peaks:
        x, z, weights = (each.flatten(0, 1) for each in (x, z, weights))
        maps = some.maps(worth).unflatten(2, (len(lattice.z.points), -1))
        maps = interference.with_potential(
            maps, x, z, weights, lattice.x.points, lattice.z.points, region.spacing
        )
        found = []
        if plan.wide_offers:
            shared = (_crowding(x, z, lattice, region.spacing / math.sqrt(2)) - 1).relu_()
            found.append(_best(_only_peaks(maps - BARRED * shared, lattice), lattice, x.shape[1]))
        maps = maps.sub_(_crowding(x, z, lattice, region.least_distance), alpha=BARRED)
        found += [_best_of_boxes(maps, lattice)] if plan.wide_offers else []
        found.append(_best(_only_peaks(maps, lattice), lattice, plan.offers))
        parts = zip(*found, strict=True)
        return Peaks(*(torch.cat(each, 2).unflatten(0, (-1, starts)) for each in parts))

    x, z, weights, *parts = (
        each.unflatten(0, (-1, starts)) for each in (point.x, point.z, weights, *worth)
    )
    elements = starts * channels.gains.shape[2] // 2
    numbers, values = in_pieces(of_some, elements, x, z, weights, Worth(*parts), channels)
    values, order = values.flatten(0, 1).sort(dim=2, descending=True, stable=True)
    return Peaks(numbers.flatten(0, 1).gather(2, order), values.clamp_(min=-BARRED))
