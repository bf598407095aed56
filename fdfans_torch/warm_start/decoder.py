"""From a rule for the users' shares to feasible layouts, by the solver's own scan."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.context import first_context
from fdfans_torch.methods.positions.grid import worth_scanning
from fdfans_torch.methods.positions.multistart import multistart
from fdfans_torch.methods.positions.parting import directions, opposite_corners
from fdfans_torch.methods.positions.peaks import DIRECTIONS, Aim, decode, fields_of
from fdfans_torch.methods.positions.plans import plans_for
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem, has_beams, is_coupled, is_scattered
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.warm_start.features import with_shares

# From instances and the solver's own first aim for them, to shares [B, K].
ShareRule = Callable[[Problem, Aim], Tensor]
_SHARE_OF_STARTS = 1 / 4


def scans_for(problem: Problem, scheme: Scheme) -> int:
    """One candidate, or one for each direction in which TX and RX may part."""
    return DIRECTIONS if is_coupled(problem) and not scheme.half_duplex else 1


@torch.no_grad()
def candidates(
    problem: Problem, rule: ShareRule, scheme: Scheme, free: bool, seed: int
) -> list[Layout]:
    """Layouts that the scheme allows, for a float64 problem. Roles change only if `free`."""
    if not scheme.moves:
        return [scheme.home(problem)]
    layouts = _scanned(problem, rule, scheme, free)
    if not (has_beams(problem) and worth_scanning(problem.array, problem.wavelength)):
        return layouts
    # No price tells on which peaks the phases line up, so a part of the solver's search follows.
    passes = plans_for(problem, careful=False, thorough=False)[0]
    passes = [each._replace(starts=math.ceil(each.starts * _SHARE_OF_STARTS)) for each in passes]
    context = first_context(problem, scheme, seed)
    return [multistart(problem, Layout.cat(layouts), context, passes).layout]


def _scanned(problem: Problem, rule: ShareRule, scheme: Scheme, free: bool) -> list[Layout]:
    home, count = scheme.home(problem), scans_for(problem, scheme)
    if count == 1:
        problem = problem.replace(si_model="constant")
    # Line of sight has no peaks to choose among: all that pays there is to part TX from RX.
    layouts = [home] * count
    if count > 1 and not is_scattered(problem).all():
        layouts = opposite_corners(problem, home, scheme, count, free)
    index = indices(is_scattered(problem))
    if len(index) == 0 or not worth_scanning(problem.array, problem.wavelength):
        return layouts
    problem, home = problem[index], home[index]
    aim = Aim.at_peak_gains(problem, scheme)
    aim = with_shares(problem, aim, rule(problem, aim))
    aims = [
        aim.replace(direction=heading.expand_as(aim.direction))
        for heading in directions(count, aim.prices)
    ]
    runs = [
        [decode(problem[part], field, home[part], aim[part], free) for aim in aims]
        for part, field in fields_of(problem)
    ]
    found = (Layout.cat(parts) for parts in zip(*runs, strict=True))
    return [put(layout, index, new) for layout, new in zip(layouts, found, strict=True)]
