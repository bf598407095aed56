"""A float32 layout or allocation as a float64 one that keeps the rules to float64's tolerance."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.constraints import check, layout_feasible
from fdfans_torch.model.fitting import fitted_allocation, fitted_layout
from fdfans_torch.model.moving import moving_cost
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.numerics.floats import TINY

_Point = TypeVar("_Point", Layout, Allocation)
_PUSHES = 500
_PAIRS_AT_ONCE = 2**21


def widened(problem: Problem, point: _Point, scheme: Scheme) -> _Point:
    """A caller's point, fitted to a float64 problem and detached.

    Only float32's rounding is mended: a point that is infeasible beyond that stays as it is.
    """
    wide = _fitted(problem, point).detach()
    if getattr(point.positions, "dtype", None) != torch.float32:
        return wide
    rounded = is_feasible(problem.to(torch.float32), wide.to(torch.float32), scheme)
    for index in indices(rounded).split(max(1, _PAIRS_AT_ONCE // problem.array.size**2)):
        if len(index):
            wide = put(wide, index, _snapped(problem[index], wide[index], scheme))
    return wide


def _fitted(problem: Problem, point: _Point) -> _Point:
    fit: Callable[..., Any] = fitted_layout if isinstance(point, Layout) else fitted_allocation
    return fit(problem, point)


def is_feasible(problem: Problem, point: Layout | Allocation, scheme: Scheme) -> Tensor:
    """[B]: whether a layout, or an allocation with its schedule, keeps the scheme's rules."""
    if isinstance(point, Layout):
        return layout_feasible(problem, point, scheme)
    return check(problem, point, scheme=scheme.name).feasible


def _snapped(problem: Problem, point: _Point, scheme: Scheme) -> _Point:
    if point.beams is not None and point.beam_shares is not None:
        beams, shares = point.beams * point.tx[:, None], point.beam_shares.clamp(min=0)
        norms = beams.norm(dim=-1, keepdim=True)
        point = point.replace(
            beams=beam_of(problem).unit(beams / norms.clamp(min=1), point.tx),
            beam_shares=shares / shares.sum(-1, keepdim=True).clamp(min=1),
        )
    if isinstance(point, Layout):
        return point.replace(positions=_parted(problem, point, scheme))
    time, positions = point.time.clamp(min=0), _parted(problem, point.layout, scheme)
    left = (1 - moving_cost(problem, positions, scheme).time[:, None]).clamp(min=TINY)
    time = time / (time.sum(-1, keepdim=True) / left).clamp(min=1)
    power = point.power.clamp(min=0).minimum(problem.p_peak[:, None])
    power = power / ((time * power).sum(-1) / problem.p_avg).clamp(min=1)[:, None]
    return point.replace(time=time, power=power, positions=positions)


def _parted(problem: Problem, layout: Layout, scheme: Scheme) -> Tensor:
    """Positions [B, M, 2] inside their boxes, with pairs that rounding closed pushed apart."""
    array, high = problem.array, scheme.limits(problem)[1]
    # Aiming a few float32 steps past the limit ends the pushing long before it has converged.
    wanted = array.min_spacing + 4 * torch.finfo(torch.float32).eps * float(high.max())
    positions = scheme.project(problem, layout.positions)
    tight = torch.arange(len(problem), device=problem.device)
    for _ in range(_PUSHES):
        trial = layout.replace(positions=positions)[tight]
        tight = tight[~layout_feasible(problem[tight], trial, scheme)]
        if not len(tight):
            break
        offsets = positions[tight, :, None] - positions[tight, None]
        distance = offsets.norm(dim=-1, keepdim=True)
        push = offsets * (wanted - distance).clamp(min=0) / distance.where(distance > 0, 1.0)
        positions[tight] = scheme.project(problem[tight], positions[tight] + push.sum(2) / 3)
    return positions
