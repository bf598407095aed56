"""One step of the exchange search, for any goal, beam and harvester.

A block of antennas moves to the highest free points of a map of their worth, which is the
`Utility`'s slope. The beams and the slopes then follow, and the step is kept if the utility rose.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.beams.ascent import ascend, squared
from fdfans_torch.methods.beams.plain import unit_beams
from fdfans_torch.methods.positions.grid_channel import GridChannel, leakage_map
from fdfans_torch.methods.positions.plans import Pass
from fdfans_torch.methods.positions.region import Region
from fdfans_torch.methods.positions.relocation import relocate
from fdfans_torch.methods.utility import Utility, margins_at
from fdfans_torch.methods.worth import Worth
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at, coupling_at, role_sums
from fdfans_torch.model.problem import Problem, is_coupled, planes
from fdfans_torch.numerics.batch import Batch, picked, where
from fdfans_torch.physics.channel import TURN

_BEAM_STEPS = 2
_BEAM_TOLERANCE = 1e-5
_ROUNDING = 1e-10
_ROUGHNESS = 0.15
_FAVOUR = 100.0  # by which a restart may raise a user's price


@dataclass(frozen=True, eq=False)
class Point(Batch):
    """A layout on the way."""

    layout: Layout
    channel: Tensor  # [B, K, M]
    value: Tensor  # [B] of the utility

    @classmethod
    def of(cls, problem: Problem, layout: Layout, channel: Tensor, utility: Utility) -> Self:
        """After a few steps of any beams."""
        if layout.beams is None:
            return cls(layout, channel, margins_at(problem, layout, utility, channel).value)
        coupling = coupling_at(problem, layout)
        layout, value = ascend(
            utility, layout, channel, coupling, tolerance=_BEAM_TOLERANCE, limit=_BEAM_STEPS
        )
        return cls(layout, channel, value)


def _maps(
    problem: Problem, layout: Layout, worth: Worth, field: GridChannel, receivers: bool
) -> tuple[Tensor, Tensor]:
    """Of RX and TX antennas, or of TX alone, [B, roles, Z, X]; and their offset [B, 1]."""
    both = bool((layout.tx & layout.rx).any())
    if worth.following is None:
        prices = torch.stack((worth.receiving, worth.sending), 1)
        maps = field.incoherent(prices.sum(1, True) if both else prices[:, not receivers :])
    else:
        maps = field.coherent(worth.sending)[:, None]
        if both:
            maps += field.incoherent(worth.receiving[:, None])
        elif receivers:
            maps = torch.cat((field.incoherent(worth.receiving[:, None]), maps), 1)
    maps = maps.unflatten(2, field.grid.shape)
    if not is_coupled(problem):
        return maps, torch.zeros_like(maps[:, 0, 0, :1])
    spacing, (x, z) = Region.of(problem).spacing, planes(problem, layout.positions)
    leaks = leakage_map(field.grid, x, z, worth.opposite(layout), spacing)[:, -maps.shape[1] :]
    offset = -leaks.flatten(1).amin(1, keepdim=True)
    return maps + (leaks + offset[..., None, None]), offset


def _moved(
    problem: Problem,
    point: Point,
    worth: Worth,
    field: GridChannel,
    movers: list[int],
    maps: Tensor,
    own: Tensor | None,
) -> tuple[Layout, Tensor]:
    """The layout and its channel once the movers have gone where they are worth more than `own`."""
    layout = point.layout
    role = layout.tx.long() * (maps.shape[1] - 1)
    roles = role[0].tolist() if (role == role[0]).all() else role
    x, z, points = relocate(
        maps, own, roles, *planes(problem, layout.positions), movers, field.grid
    )
    layout = layout.replace(positions=Region.of(problem).positions(x, z))
    index = points.new_tensor(movers)
    points = points[:, index]
    if field.parts is None:
        arrived = channel_at(problem, layout.positions[:, index])
    else:
        arrived = field.at(points.clamp(min=0))

    def updated(old: Tensor, new: Tensor) -> Tensor:
        return old.index_copy(2, index, new.where(points[:, None] >= 0, old[..., index]))

    if layout.beams is not None and worth.following is not None:
        beams = updated(layout.beams, worth.following @ arrived.conj())
        layout = layout.replace(beams=unit_beams(beams * layout.tx[:, None]))
    return layout, updated(point.channel, arrived)


def _movers(point: Point, order: list[int], receivers: bool) -> list[int]:
    moving = (point.layout.tx | receivers).any(0).tolist()
    return [antenna for antenna in order if moving[antenna]]


def restarted(
    problem: Problem, point: Point, utility: Utility, field: GridChannel, chance: Tensor
) -> Point:
    """With the antennas on the peaks of another map, which `chance` [B, K + Z + X] chooses.

    It turns the users' phases in the beams. Without beams it raises their prices, and lowers the
    map's rows and columns, so that the antennas pack differently around one peak.
    """
    chance, rows, columns = chance.split((problem.users, *field.grid.shape), 1)
    worth, order = Worth.of(problem, point.layout, utility, point.channel), field.grid.order
    if worth.following is None:
        # Each user's highest peak is first made worth the same.
        highest = field.highest.repeat_interleave(len(problem) // len(field), 0)
        prices = _FAVOUR**chance / highest * (utility.weights > 0)
        prices *= ((worth.sending + worth.receiving) * highest).sum(-1, True) / _FAVOUR / 2
        worth = worth._replace(sending=prices.nan_to_num(), receiving=prices.nan_to_num())
        maps, _ = _maps(problem, point.layout, worth, field, True)
        maps *= (1 - _ROUGHNESS * (rows[..., None] + columns[:, None]))[:, None]
        found = _moved(problem, point, worth, field, order, maps, None)
    else:
        turn = torch.polar(torch.ones_like(chance), TURN * chance)[:, None]
        worth = worth._replace(
            sending=worth.sending * turn.conj(), following=worth.following * turn
        )
        maps, _ = _maps(problem, point.layout, worth, field, False)
        own = torch.zeros_like(point.layout.positions[..., 0]).where(point.layout.tx, math.inf)
        found = _moved(problem, point, worth, field, _movers(point, order, False), maps, own)
    return Point.of(problem, *found, utility)


def _curvature(
    point: Point, worth: Worth, utility: Utility, field: GridChannel, antenna: int
) -> Tensor:
    """What the slope overrates when one antenna moves, [B, 1, Z, X]. Among few antennas it is much.

    With a linear harvester and no beams, the sum of the two is the utility's exact change.
    """
    gains, roles = squared(point.channel), (point.layout.tx, point.layout.rx)
    sends, receives = (role[:, antenna, None] for role in roles)
    total = torch.where(sends, *role_sums(gains, *roles))
    prices = worth.sending * sends + worth.receiving * receives
    exponent = (1 - utility.elasticity) * (1 + (sends & receives))
    found = field.curvature(prices * total, total - gains[..., antenna], total, exponent)
    return found.view(-1, 1, *field.grid.shape)


def passed(
    problem: Problem, point: Point, utility: Utility, field: GridChannel, each: Pass
) -> Point:
    """After one step of each block, and among few antennas a swap."""
    if each.singly:
        point = Point.of(problem, point.layout, point.channel, utility)
    for block in range(each.blocks):
        if movers := _movers(point, field.grid.order[block :: each.blocks], each.receivers):
            layout, worth = point.layout, Worth.of(problem, point.layout, utility, point.channel)
            receiving, sending = worth.at(problem, layout, point.channel)
            maps, offset = _maps(problem, layout, worth, field, each.receivers)
            if each.singly:
                maps += _curvature(point, worth, utility, field, *movers)
                maps.clamp_(min=0)
            own = (sending * layout.tx + receiving * layout.rx + offset).where(
                layout.tx | each.receivers, math.inf
            )
            found = Point.of(
                problem, *_moved(problem, point, worth, field, movers, maps, own), utility
            )
            point = where(found.value > point.value, found, point)
    return _swapped(problem, point, utility) if each.singly else point


def _swapped(problem: Problem, point: Point, utility: Utility) -> Point:
    """After the best exchange of places between two antennas, which no single move can make."""
    size, count = problem.array.size, len(point)
    orders = [list(range(size))]
    for first, second in itertools.combinations(range(size), 2):
        orders.append([{first: second, second: first}.get(each, each) for each in range(size)])
    index = torch.arange(count, device=problem.device).repeat(len(orders))
    order = index.new_tensor(orders).repeat_interleave(count, 0)
    positions = point.layout.positions[index].take_along_dim(order[..., None], 1)
    layout, channel = (
        point.layout[index].replace(positions=positions),
        picked(point.channel[index], order[:, None]),
    )
    found = Point.of(problem[index], layout, channel, utility[index])
    outside = (problem.array.project(positions) - positions).abs().amax((1, 2))
    value = found.value.where(outside < _ROUNDING * problem.wavelength, -math.inf).nan_to_num(
        -math.inf
    )
    # Antennas of one role tie but for rounding, and stay.
    value[:count] += _ROUNDING
    return found[value.view(-1, count).argmax(0) * count + index[:count]]
