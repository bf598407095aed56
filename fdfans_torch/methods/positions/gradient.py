"""Feasible projected gradient with a line search: the local method, and every search's polish."""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.positions.penalty import squeezed
from fdfans_torch.methods.positions.region import Region
from fdfans_torch.methods.positions.surface import Surface, surface_of
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem, has_peaks, planes
from fdfans_torch.numerics.batch import choose, indices, put, where
from fdfans_torch.numerics.iterate import iterate

_ITERATIONS = 12
_FIRST_MOVE = 0.1  # wavelengths, well inside one peak of the field
_LONGEST_MOVE = 0.25
_PUSHES = 2
# The first layout is proposed if it gains this share of what the loop counts as progress.
_WORTHWHILE = 0.1
_TINY = 1e-300
_Point = tuple[Tensor, Tensor, Tensor]  # height [B], x and z [B, M]


class Climb(NamedTuple):
    """The best point so far. Lengths are in wavelengths."""

    done: Tensor  # [B]
    height: Tensor  # [B]
    x: Tensor  # [B, M]
    z: Tensor
    slope_x: Tensor
    slope_z: Tensor
    step: Tensor  # [B, M] move per unit of slope


def _start(surface: Surface, x: Tensor, z: Tensor) -> Climb:
    height, slope_x, slope_z = surface.climb(x, z)
    steepest = slope_x.hypot(slope_z).amax(-1, keepdim=True)
    step = (_FIRST_MOVE / (steepest + _TINY)).expand_as(x).contiguous()
    return Climb(~(steepest[:, 0] > 0), height, x, z, slope_x, slope_z, step)


def _higher(surface: Surface, region: Region, best: _Point, x: Tensor, z: Tensor) -> _Point:
    """Per instance the trial, if it is feasible and higher."""
    height = surface.height(x, z)
    rising = indices(height > best[0])
    rising = rising[region.spaced(x[rising], z[rising])]
    height, x, z = (
        old.index_copy(0, rising, new[rising])
        for old, new in zip(best, (height, x, z), strict=True)
    )
    return height, x, z


def _glide(surface: Surface, region: Region, start: Climb, layout: Layout) -> Climb:
    """Long steps that move all TX and all RX antennas as one each.

    A packed array can go nowhere an antenna at a time, but keeps its spacing this way.
    """
    slopes = torch.stack((start.slope_x, start.slope_z))
    common = slopes.sum(-1, keepdim=True)
    down, up = ((slopes * role).sum(-1, keepdim=True) for role in (layout.tx, layout.rx))
    by_role = torch.where(layout.tx[None] > 0, down, up)
    heading = by_role / (by_role.abs().amax((0, 2), keepdim=True) + _TINY)
    best = start.height, start.x, start.z
    for move in (common.sign(), by_role.sign(), heading / 2, heading / 8):
        move_x, move_z = 2 * region.reach * move
        best = _higher(surface, region, best, *region.clip(start.x + move_x, start.z + move_z))
    return _start(surface, *best[1:])


def _scatter(surface: Surface, region: Region, start: Climb) -> Climb:
    """Long steps along each antenna's own slope, from across the box down to one peak's width.

    Among many peaks a short step leaves a packed array jammed, and a long one frees it.
    """
    pull = start.slope_x.hypot(start.slope_z).mean(-1, keepdim=True) + _TINY
    best, length = (start.height, start.x, start.z), 2 * region.reach
    while length > _LONGEST_MOVE:
        aim = start.x + length * start.slope_x / pull, start.z + length * start.slope_z / pull
        x, z = region.hold_back(*region.separate(*aim, 4 * _PUSHES), start.x, start.z)
        best, length = _higher(surface, region, best, x, z), length * 0.7
    return _start(surface, *best[1:])


def _trial(state: Climb, region: Region) -> tuple[Tensor, Tensor]:
    step = torch.minimum(state.step, _LONGEST_MOVE / (state.slope_x.hypot(state.slope_z) + _TINY))
    return region.clip(state.x + step * state.slope_x, state.z + step * state.slope_z)


def _predicted_gain(state: Climb, x: Tensor, z: Tensor) -> Tensor:
    return ((x - state.x) * state.slope_x + (z - state.z) * state.slope_z).sum(-1)


def _ascend(surface: Surface, region: Region, start: Climb, tolerance: float) -> Climb:
    def stalled(state: Climb) -> Climb:
        little = ~(_predicted_gain(state, *_trial(state, region)) > tolerance * state.height)
        return state._replace(done=state.done | little)

    def step(state: Climb, surface: Surface) -> Climb:
        x, z = region.separate(*_trial(state, region), _PUSHES)
        x, z = region.hold_back(x, z, state.x, state.z, passes=_PUSHES)
        height, slope_x, slope_z = surface.climb(x, z)
        accepted = (height > state.height) & region.spaced(x, z) & ~state.done
        # Antennas sit on peaks of different curvature, so each has its own secant step.
        moved_x, moved_z = x - state.x, z - state.z
        slope_drop = moved_x * (state.slope_x - slope_x) + moved_z * (state.slope_z - slope_z)
        secant = (moved_x.square() + moved_z.square()) / slope_drop.clamp(min=_TINY)
        secant = secant.clamp(0.5 * state.step, 2 * state.step)
        done = accepted & (height - state.height < tolerance * height)
        trial = Climb(done, height, x, z, slope_x, slope_z, secant)
        kept = state._replace(step=0.3 * state.step)
        return stalled(Climb(*(choose(accepted, *pair) for pair in zip(trial, kept, strict=True))))

    return iterate(step, stalled(start), surface, limit=_ITERATIONS)


def climbed(
    problem: Problem,
    surface: Surface,
    layout: Layout,
    context: Context,
    *,
    glide: bool = False,
    squeeze: bool = False,
) -> Layout:
    """Climb from a feasible layout. An instance that gains next to nothing stays as it is."""
    region, tolerance = Region.of(problem), context.tolerance
    start = _start(surface, *planes(problem, layout.positions))
    first = _glide(surface, region, start, layout) if glide else start
    if squeeze and not (region.port_step or region.independent):
        first = _start(surface, *squeezed(surface, region, first.x, first.z))
    end = _ascend(surface, region, first, tolerance)
    # Later rounds only tidy up, and each proposal costs a new schedule.
    gained = end.height > start.height * (1 + tolerance * (_WORTHWHILE if context.opening else 1.0))
    return where(
        gained, surface.carried(layout.replace(positions=region.positions(end.x, end.z))), layout
    )


def polish(problem: Problem, allocation: Allocation, context: Context, **steps: bool) -> Layout:
    """Climb the surface around an allocation, with any further steps of `climbed`."""
    surface = surface_of(
        problem, allocation, context.multipliers, context.precision, context.scheme_definition
    )
    return climbed(problem, surface, allocation.layout, context, **steps)


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    layout, region = allocation.layout, Region.of(problem)
    surface = surface_of(
        problem, allocation, context.multipliers, context.precision, context.scheme_definition
    )
    if len(index := indices(has_peaks(problem))):
        start = _start(surface[index], *planes(problem[index], layout.positions[index]))
        end = _scatter(surface[index], region, start)
        freed = layout[index].replace(positions=region.positions(end.x, end.z))
        layout = put(layout, index, surface[index].carried(freed))
    # With no search before it, this method alone must work its way out of jams.
    patient = context.replace(tolerance=_WORTHWHILE * context.tolerance)
    return climbed(problem, surface, layout, patient, glide=context.opening)
