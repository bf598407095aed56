"""The exchange search: passes from several starts, of which fewer and fewer go on.

The model is anchored anew before each pass. Tensors of S starts are [B·S, ...], with each
instance's starts side by side.
"""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.methods.anchor import Anchor, cleared
from fdfans_torch.methods.beams.plain import completed, opening_beams, principal_beams
from fdfans_torch.methods.beams.renewal import renewed
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.positions.exchange import Point, passed, restarted
from fdfans_torch.methods.positions.grid import require_grid
from fdfans_torch.methods.positions.grid_channel import GridChannel, grid_of, numbers_of
from fdfans_torch.methods.positions.plans import Pass
from fdfans_torch.methods.utility import Utility
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.link import is_papers
from fdfans_torch.model.problem import Problem, has_beams, is_coupled, is_symmetric
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import where
from fdfans_torch.numerics.kernels import budget_for

_GRID_ELEMENTS = {"cpu": 2**25, "other": 2**29}
_RANK = 2  # of the transmit covariance during the search, with a linear harvester
_CLEARANCE = 0.4
_DAMPING = 0.25
_SAME_SCORE = 1e-9


def _leaders(scores: Tensor, count: int, kept: int) -> Tensor:
    """Where the best few of each instance's starts are. Of equal ones, all but one come last."""
    scores, order = (
        scores.nan_to_num(-math.inf).view(count, -1).sort(dim=1, descending=True, stable=True)
    )
    repeated = torch.nn.functional.pad(-scores.diff() <= _SAME_SCORE * scores[:, 1:].abs(), (1, 0))
    best = order.gather(1, repeated.argsort(dim=1, stable=True))[:, :kept]
    return (best + torch.arange(count, device=best.device)[:, None] * scores.shape[1]).flatten()


def _opened(problem: Problem, layout: Layout) -> Point:
    """The layout with beams if it needs any."""
    channel = channel_at(problem, layout.positions)
    if has_beams(problem):
        layout = completed(layout, opening_beams(problem, layout, channel))
        layout = principal_beams(layout, _RANK) if problem.harvester.is_linear else layout
    return Point(layout, channel, torch.zeros_like(problem.p_avg))


def _anchored(problem: Problem, point: Point, scheme: Scheme, each: Pass) -> Anchor:
    """With the model for a pass."""
    curve = each.rounding, each.hope
    anchor = Anchor.of(problem, point.layout, point.channel, scheme, *curve)
    eased = cleared(
        problem, point.layout, point.channel, scheme, anchor.utility, _CLEARANCE, *curve
    )
    return anchor.replace(utility=eased.softened())


def _models(problem: Problem, point: Point, scheme: Scheme, each: Pass) -> Anchor:
    """Each start's. Starts that differ only in the beams' phases share the model of the best."""
    owners = _owners(problem, len(point))
    if is_coupled(problem) or not has_beams(problem):
        return _anchored(problem[owners], point, scheme, each)
    best = _anchored(problem, point[_leaders(point.value, len(problem), 1)], scheme, each)
    return Anchor(point.layout, point.value, best.utility[owners])


def _owners(problem: Problem, starts: int) -> Tensor:
    return torch.arange(starts, device=problem.device) // (starts // len(problem))


def _chances(
    problem: Problem, context: Context, field: GridChannel, utility: Utility, count: int
) -> Tensor:
    """For `count` restarts, [B, count, K + Z + X], as `restarted` takes them.

    Without beams, half of them favour one user each.
    """
    chance = context.uniform(count, problem.users, draw=2)
    chance = torch.cat((chance, context.uniform(count, sum(field.grid.shape), draw=3)), 2)
    if has_beams(problem):
        return chance
    peak_worth = (utility.weights > 0) * (problem.weights + (problem.weights == 0).all(-1, True))
    peak_worth = peak_worth * problem.conversion_efficiency * field.highest.square()
    favourites = peak_worth.argsort(dim=1, descending=True, stable=True)[:, : (count + 1) // 2]
    chosen = torch.nn.functional.one_hot(favourites, problem.users)
    chance[:, : favourites.shape[1], : problem.users] = 2 * chosen - 1
    chance[:, : favourites.shape[1], problem.users :] = 0
    return chance


def _search(problem: Problem, starts: Layout, context: Context, passes: Sequence[Pass]) -> Anchor:
    count, scheme = len(problem), context.scheme_definition
    field_of = functools.lru_cache(1)(lambda step: GridChannel.of(problem, grid_of(problem, step)))
    point = _opened(problem[_owners(problem, len(starts))], starts)
    # Only then are the scores before and after a pass those of one problem.
    guarded, before = is_symmetric(problem), None
    for number, each in enumerate(passes):
        anchor, field = _models(problem, point, scheme, each), field_of(each.step)
        if before is not None:
            fell = anchor.score < before.score
            anchor = where(
                fell,
                before.replace(utility=before.utility.damped(torch.ones_like(before.score))),
                anchor,
            )
            point = where(
                fell, _opened(problem[_owners(problem, len(point))], before.layout), point
            )
        kept = _leaders(anchor.score, count, each.starts).view(count, -1)
        given, turns = kept.shape[1], torch.arange(each.starts, device=kept.device)
        kept = kept[:, turns % given].flatten()
        point, anchor, copies = point[kept], anchor[kept], problem[_owners(problem, len(kept))]
        layout = renewed(copies, point.layout, point.channel, anchor.utility)
        point = Point.of(copies, layout, point.channel, anchor.utility)
        if given < each.starts:
            chance = _chances(
                problem, context, field, anchor.utility[:: each.starts], each.starts - given
            )
            chance = torch.nn.functional.pad(chance, (0, 0, given, 0)).flatten(0, 1)
            fresh = restarted(copies, point, anchor.utility, field, chance)
            point = where((turns >= given).repeat(count), fresh, point)
            # A start that favours some users would at once be drawn back by the old model.
            anchor = anchor if has_beams(problem) else _models(problem, point, scheme, each)
        # A WSR's model has no curvature, but its schedule has some. Starts allow for it in turn.
        damping = (
            _DAMPING * ((turns + number) % 3).repeat(count) * (each.singly and is_papers(problem))
        )
        point = passed(copies, point, anchor.utility.damped(damping), field, each)
        before = anchor if guarded else None
    copies = problem[_owners(problem, len(point))]
    found = Anchor.of(copies, point.layout, channel_at(copies, point.layout.positions), scheme)
    return found if before is None else where(found.score < before.score, before, found)


def multistart(
    problem: Problem, starts: Layout, context: Context, passes: Sequence[Pass]
) -> Anchor:
    """What the passes make of some starts [S·B]. As there, all instances' first are in front."""
    given = len(starts) // len(problem)
    numbers = problem.users * problem.array.size * given
    for each in passes:
        grid = grid_of(problem, each.step)
        maps = 3 * each.starts * max(math.prod(grid.shape), 8 * problem.users * problem.array.size)
        numbers = max(numbers, numbers_of(problem, grid) + maps)
    require_grid(numbers)
    size, parts = max(1, budget_for(problem.device, _GRID_ELEMENTS) // numbers), []
    side_by_side = torch.arange(len(starts), device=problem.device).view(given, -1).T
    for first in range(0, len(problem), size):
        part = slice(first, first + size)
        parts.append(
            _search(problem[part], starts[side_by_side[part].flatten()], context[part], passes)
        )
    found = Anchor.cat(parts)
    return found[torch.arange(len(found), device=problem.device).view(len(problem), -1).T.flatten()]
