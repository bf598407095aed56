"""Where the search begins. Every start is feasible, and each instance's starts lie side by side."""

import math
from collections.abc import Sequence
from enum import IntEnum

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.plain_beams import matched, unit_beams
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.move_limits import within_move_limits
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.joining import joined, lacks_beams
from fdfans_torch.model.problem import Problem, peak_gains
from fdfans_torch.numerics.batch import map_tensors, where
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.array import all_splits
from fdfans_torch.physics.channel import TURN

LISTED_GROUPS = 8  # up to which all splits are starts in turn
_CORNERS = ((1, 1), (-1, 1), (-1, -1), (1, -1))


class Stream(IntEnum):
    """The search's random numbers, as the `draw` of `Context.uniform`."""

    SPLITS, STRETCHES, PLACES, FAVOUR, BEAMS, PATTERNS = range(1, 7)
    JUMPS = 7  # and one more for each further stage


def _towards_users(problem: Problem, instances: int) -> Tensor:
    """The shift [B, 1, 1, 2] in metres to the centroid of the users, where Σ α·g is highest."""
    users = problem.source_positions[:, :, 0]
    pull = problem.weights * problem.conversion_efficiency * peak_gains(problem).square()
    pull = (pull / users.square().sum(-1)).nan_to_num(0.0, 0.0).view(instances, 1, -1)
    users = users.reshape(instances, -1, 3)  # of all samples
    return (pull / (pull.sum(-1, keepdim=True) + TINY) @ users[..., ::2].nan_to_num())[:, None]


def _stretched(problem: Problem, low: Tensor, high: Tensor, chance: Tensor) -> Tensor:
    """Shifts [B, S, M, 2] that stretch the grid between random ends, by `chance` [B, S, 2, 2].

    In a crowd no antenna can move alone, but all can move together.
    """
    array, ends = problem.array, low.lerp(high, chance.sort(2).values)
    cells = torch.stack(array.cells(problem.device), -1)
    return ends[:, :, :1].lerp(ends[:, :, 1:], cells.double() / cells.amax(0).clamp(min=1))


def _random_splits(problem: Problem, context: Context, count: int) -> Tensor:
    """Masks [B, count, N] of TX groups: all other splits in turn, or random ones of many."""
    groups = problem.array.groups
    if groups > LISTED_GROUPS:
        return context.uniform(count, groups, draw=Stream.SPLITS).argsort(2) < groups // 2
    splits = all_splits(groups, problem.device)
    turns = torch.arange(1, count + 1, device=problem.device) % len(splits)
    return splits[turns].expand(len(context), -1, -1)


def _corners(problem: Problem, plan: SearchPlan) -> Tensor:
    """[S, 2] the directions in which the RX antennas of the parted starts go."""
    return problem.rest_positions.new_tensor(_CORNERS[: plan.parted_starts]).view(-1, 2)


def _rear_groups(problem: Problem, corners: Tensor) -> Tensor:
    """Masks [S, N] of the half of the groups that lies farthest from each corner [S, 2]."""
    array = problem.array
    centres = problem.rest_positions.unflatten(0, (array.groups, -1)).mean(1) / array.pitch
    # Rounded, so that groups in one line tie and go by their index.
    depth = (corners @ centres.T).round(decimals=6)
    return depth.argsort(dim=1, stable=True).argsort(1) < array.groups // 2


def _roles(
    problem: Problem, layout: Layout, plan: SearchPlan, free: Freedom, context: Context
) -> tuple[Tensor, Tensor]:
    """TX and RX [B, S, M]. The shifted start comes first, whether or not the plan takes it."""
    others = plan.stretched_starts + plan.scattered_starts
    total = 1 + plan.parted_starts + others
    tx, rx = (role[:, None].expand(-1, total, -1) for role in (layout.tx, layout.rx))
    if not (free.roles and total > 1):
        return tx, rx
    parted = _rear_groups(problem, _corners(problem, plan)).expand(len(context), -1, -1)
    splits = torch.cat((parted, _random_splits(problem, context, others)), 1)
    tx = torch.cat((tx[:, :1], splits[..., problem.group]), 1)
    return tx, ~tx


def _positions(
    problem: Problem, tx: Tensor, rx: Tensor, plan: SearchPlan, context: Context
) -> Tensor:
    """[B·S, M, 2] in metres, for the `_roles`."""
    array, rest, corners = problem.array, problem.rest_positions, _corners(problem, plan)
    low, high = array.room(problem.device, reachable=True)
    least, most = low.amax(0), high.amin(0)
    shifted = _towards_users(problem, len(context)).clamp(least, most)
    shifts = [shifted.expand(-1, -1, array.size, -1)]
    if plan.parted_starts:
        sides = (rx.double() - tx.double())[:, 1 : 1 + len(corners), :, None]
        shifts.append(array.shifted(sides * corners[:, None]) - rest)
    if plan.stretched_starts:
        chance = context.uniform(plan.stretched_starts, 2, 2, draw=Stream.STRETCHES)
        shifts.append(_stretched(problem, least, most, chance))
    if plan.scattered_starts:
        chance = context.uniform(plan.scattered_starts, *low.shape, draw=Stream.PLACES)
        scattered = rx[:, -plan.scattered_starts :, :, None] | plan.scattered_senders
        shifts.append(low.lerp(high, chance).where(scattered, shifted))
    moves = torch.cat(shifts, 1)[:, -plan.starts :]
    keeps_spacing = not (plan.parted_starts or plan.scattered_starts)
    if problem.travel_per_block:
        moves, keeps_spacing = within_move_limits(problem, plan, moves), False
    positions = array.project(rest + moves).flatten(0, 1)
    if keeps_spacing:
        return positions
    return Region.of(problem).repaired(positions, rest.expand_as(positions))


def _own_starts(
    problem: Problem, layout: Layout, plan: SearchPlan, free: Freedom, context: Context
) -> Layout:
    """The plan's starts [B·S], which keep whatever of the layout the search may not change.

    In order: the array shifted towards the users; TX and RX in opposite corners; the grid
    stretched at random; and every antenna at a random place.
    """
    roles = _roles(problem, layout, plan, free, context)
    if free.positions:
        positions = _positions(problem, *roles, plan, context)
    else:
        positions = layout.positions.repeat_interleave(plan.starts, 0)
    return Layout(positions, *(each[:, -plan.starts :].flatten(0, 1) for each in roles))


def all_starts(
    problem: Problem,
    base: Layout,
    given: Sequence[Layout],
    plan: SearchPlan,
    free: Freedom,
    context: Context,
) -> Layout:
    """[B·S]: for each instance the plan's own and then the given ones."""
    layouts = [_own_starts(problem, base, plan, free, context)] if plan.own_starts else []
    layouts += given
    sizes = [len(each) for each in layouts]
    numbers = torch.arange(sum(sizes), device=problem.device).split(sizes)
    order = torch.cat([each.view(len(context), -1) for each in numbers], 1)
    return joined(layouts)[order.flatten()]


def opening_point(
    problem: Problem, field: Field, starts: Layout, plan: SearchPlan, context: Context, pool: Pool
) -> Point:
    """The starts [B·S] as the rows [C] of a point. Those that need beams get some by chance.

    Each is a mix of the users' matched beams in random phases. With a beam for each user, that
    user's own leads by a random factor.
    """
    count, beams = len(starts) // len(context), min(plan.first_beams, plan.beams)
    starts = map_tensors(starts, pool.spread)
    point = field[index := pool.owners(problem, count)].point(starts, problem.wavelength)
    if not field.beam.is_chosen:
        return point
    chance = pool.spread(
        context.uniform(count, beams, problem.users + 1, draw=Stream.BEAMS).flatten(0, 1)
    )
    mixes = torch.polar(torch.ones_like(chance[..., 1:]), TURN * chance[..., 1:])
    if beams == problem.users:
        mixes.diagonal(dim1=1, dim2=2).add_(beams * chance[:, :1, 0])
    mixed = unit_beams(mixes @ matched(problem[index], point.channel, point.tx)) / math.sqrt(beams)
    return where(lacks_beams(starts), point.replace(beams=mixed), point)
