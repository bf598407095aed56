"""The global search: gather candidates from all over the boxes, and polish the best."""

import torch
from torch import Tensor

from fdfans_torch.methods.anchor import Anchor, cleared
from fdfans_torch.methods.appraisal import Appraisal
from fdfans_torch.methods.beams.plain import without_beams
from fdfans_torch.methods.context import MOST_CAREFUL_USERS, Context
from fdfans_torch.methods.positions.gradient import climbed, polish
from fdfans_torch.methods.positions.grid import is_crowded, worth_scanning
from fdfans_torch.methods.positions.multistart import multistart
from fdfans_torch.methods.positions.parting import opposite_corners
from fdfans_torch.methods.positions.peaks import search_peaks
from fdfans_torch.methods.positions.plans import plans_for
from fdfans_torch.methods.positions.random import random_layouts, stretched_layouts
from fdfans_torch.methods.positions.surface import UtilitySurface
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.link import is_papers
from fdfans_torch.model.problem import Problem, has_beams, has_peaks, is_coupled
from fdfans_torch.numerics.batch import indices, put, where

_CLEARANCES = (0.2, 0.04, 0.008)  # at which the polish begins, where the SNR is low
_SMALL_ARRAY = 24
_FEW_USERS = 4
_LOW_RATE = 6.0  # bit/s/Hz: at less, a few per cent of gain are a per cent of value
_LARGE_ARRAY = 48  # antennas: so many average out a poor choice, down to half that rate
_NEAR = 30.0  # box sides
_RANDOM_PAIRS = 256  # random starts, times the pairs of antennas that each must get right
_STRETCHED, _CLIMBS = 16, 24
_FURTHER_SEARCHES = 2
# A later proposal must gain this many tolerances, to be worth what has to follow it.
_COST_OF_SCHEDULE, _COST_OF_BEAMS = 4, 10
_MOST_RANDOM_USERS = 400  # of all random starts together


def _has_near_user(problem: Problem) -> Tensor:
    """[B]: whether some user's gain changes much across a box, even with line of sight."""
    distance = problem.source_positions[:, :, 0].norm(dim=-1)
    return ((distance < _NEAR * problem.array.box_side) & problem.user_mask).any(-1)


def _needs_care(problem: Problem, context: Context) -> Tensor:
    """[B]: where one scan would often end on the wrong peaks, or that would cost much."""
    few = ((problem.weights > 0) & (problem.conversion_efficiency > 0)).sum(-1) <= _FEW_USERS
    small = problem.array.size <= _SMALL_ARRAY and problem.users <= MOST_CAREFUL_USERS
    small = small or is_crowded(problem.array)
    low = context.sum_rate < _LOW_RATE / (1 + (problem.array.size >= _LARGE_ARRAY))
    return low | few | _has_near_user(problem) | small | context.thorough


def _corners(problem: Problem, layout: Layout, context: Context) -> list[Layout]:
    if not is_coupled(problem):
        return []
    count, scheme = 4 if context.thorough else 2, context.scheme_definition
    return opposite_corners(problem, without_beams(layout), scheme, count, context.shares_roles)


def _by_scans(problem: Problem, allocation: Allocation, context: Context, scans: bool) -> Layout:
    """For the paper's system: the best of some scans, polished."""
    candidates, glide = [], not scans or is_crowded(problem.array)
    if corners := _corners(problem, allocation.layout, context):
        copies = Problem.cat([problem] * len(corners))
        candidates.append(Appraisal.of(copies, Layout.cat(corners), context.scheme_definition))
    if scans:
        candidates.append(search_peaks(problem, allocation.layout, context))
    if candidates:
        best = Appraisal.cat(candidates).best_of_copies(len(problem))
        allocation = where(best.merit > context.merit, best.allocation, allocation)
    return polish(problem, allocation, context, glide=glide)


def _polished(problem: Problem, found: Anchor, context: Context, **steps: bool) -> Layout:
    scheme = context.scheme_definition
    if is_papers(problem):
        start = Appraisal.of(problem, found.layout, scheme)
        return polish(problem, start.allocation, context, **steps)
    for clearance in _CLEARANCES:
        if len(index := indices(found.utility.clearance < clearance)):
            some, here = problem[index], found[index]
            channel = channel_at(some, here.layout.positions)
            utility = cleared(some, here.layout, channel, scheme, here.utility, clearance)
            layout = climbed(
                some,
                UtilitySurface.of(some, here.layout, utility),
                here.layout,
                context[index],
                **steps,
            )
            found = put(
                found, index, Anchor.of(some, layout, channel_at(some, layout.positions), scheme)
            )
    surface = UtilitySurface.of(problem, found.layout, found.utility)
    return climbed(problem, surface, found.layout, context, **steps)


def _by_exchange(
    problem: Problem, allocation: Allocation, context: Context, scans: bool, careful: bool
) -> Layout:
    """For any goal, beam and harvester."""
    layout = allocation.layout
    starts = [layout, *_corners(problem, layout, context)]
    if scans and is_papers(problem) and is_coupled(problem):
        starts.append(search_peaks(problem, layout, context).layout)
    draws = min(_RANDOM_PAIRS // problem.array.size**2, _MOST_RANDOM_USERS // problem.users)
    if scans and draws > 1 and not has_beams(problem):
        starts.append(random_layouts(problem, layout, context, draws))
    confined = is_crowded(problem.array) or 2 * problem.array.box_side < max(problem.array.sides())
    if scans and careful and confined and not (has_beams(problem) or problem.array.independent):
        stretched = min(
            _STRETCHED * (1 + context.thorough), _MOST_RANDOM_USERS // problem.users + 1
        )
        starts.append(stretched_layouts(problem, layout, context, stretched))
    joined = Layout.cat(starts)
    plans = plans_for(problem, careful=careful, thorough=context.thorough)
    for passes in plans:
        # Every start that is given has its first pass, beside the restarts.
        passes[0] = passes[0]._replace(starts=passes[0].starts + len(joined) // len(problem) - 1)
    found = Anchor.cat(
        [multistart(problem, joined, context, each) for each in (plans if scans else [[]])]
    )
    if plans[0][0].singly and scans and not problem.array.port_step:
        # Single moves lead to few places, and a climb from anywhere may find a better one.
        found = Anchor.cat(
            [found, multistart(problem, joined[-_CLIMBS * len(problem) :], context, ())]
        )
    index = torch.arange(len(found), device=problem.device) % len(problem)
    copies, glide = problem[index], not scans or is_crowded(problem.array)
    layout = _polished(
        copies, found, context[index], glide=glide, squeeze=careful and not has_beams(problem)
    )
    if len(layout) == len(problem):
        return layout
    return (
        Appraisal.of(copies, layout, context.scheme_definition, exact=True)
        .best_of_copies(len(problem))
        .layout
    )


def _is_scanned(problem: Problem) -> Tensor:
    """[B]: whether the gain changes enough across a box for a grid to show where to go."""
    varies = has_peaks(problem) | _has_near_user(problem) | bool(problem.array.port_step)
    return varies & worth_scanning(problem.array, problem.wavelength)


def _opening(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    layout, searching = allocation.layout, ~context.started | context.thorough
    scanned = _is_scanned(problem)
    care = scanned & _needs_care(problem, context)
    for scans, careful in ((False, False), (True, False), (True, True)):
        if len(index := indices(searching & (scanned == scans) & (care == careful))):
            given = problem[index], allocation[index], context[index], scans
            quick = is_papers(problem) and not careful
            layout = put(
                layout, index, _by_scans(*given) if quick else _by_exchange(*given, careful)
            )
    for glide in (False, True):
        if len(index := indices(~searching & (has_peaks(problem) != glide))):
            layout = put(
                layout,
                index,
                polish(problem[index], allocation[index], context[index], glide=glide),
            )
    return layout


def _searches_again(problem: Problem, context: Context) -> Tensor:
    """[B]: where one search ends far from the next.

    In a crowd or with coupling each antenna's best place depends on the others', and at a low rate
    a small loss of gain is a large one of value.
    """
    coupled = is_coupled(problem) and problem.array.size < _LARGE_ARRAY
    entangled = (is_crowded(problem.array) or coupled) and is_papers(problem)
    due = entangled and context.round <= _FURTHER_SEARCHES
    return due & _is_scanned(problem) & ~context.started & (context.sum_rate < _LOW_RATE)


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """Search in the first round, unless the caller gave a start. After that, mostly polish."""
    if context.opening:
        return _opening(problem, allocation, context)
    cost = _COST_OF_BEAMS if has_beams(problem) else _COST_OF_SCHEDULE if is_papers(problem) else 1
    tolerance = context.tolerance * (1 if context.thorough else cost)
    layout = polish(problem, allocation, context.replace(tolerance=tolerance))
    if len(index := indices(_searches_again(problem, context))):
        start = allocation[index].replace(positions=layout.positions[index])
        found = _by_exchange(problem[index], start, context[index], scans=True, careful=True)
        layout = put(layout, index, found)
    return layout
