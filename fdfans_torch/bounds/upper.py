"""The bound over all layouts, and the users whom no layout reaches."""

from functools import partial

import torch
from torch import Tensor

from fdfans_torch.bounds.eigenvalue import largest_steered_sum
from fdfans_torch.bounds.joint import largest_sum
from fdfans_torch.bounds.priced import priced_bound
from fdfans_torch.bounds.separate import best_link
from fdfans_torch.methods.candidate import Candidate, access_of
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import link_at
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.batch import indices
from fdfans_torch.objectives import objective_named

# Stopping early only loosens a bound, and by far less than its best cases do.
_GAP = 1e-4
_FEW_PATHS = 8  # more of them are never all in phase, and their bound alone would say little
_LEAST_SHARE = 1e-6  # of its best-case gain, at which a user is priced


def within_reach(problem: Problem, scheme: Scheme) -> Tensor:
    """[B, K]: false for a user whose rate is 0 even at its best-case gain."""
    return access_of(problem).relaxation(best_link(problem, scheme)[0])[0].snr != 0


def upper_bound(
    problem: Problem, scheme: Scheme, *, thorough: bool = False, near: Candidate | None = None
) -> Tensor:
    """On the merit, [B]. With many paths, or if `thorough`, it also looks at the field's peaks.

    A good candidate `near` gives the prices to begin at, and those at which the beams of a fixed
    array are bounded. For a user's own objective it is infinite.
    """
    if not objective_named(problem.objective).is_exact:
        return torch.full_like(problem.p_avg, torch.inf)
    access, (whole, scale, most) = access_of(problem), best_link(problem, scheme)
    whole = whole.harmless(whole.valid())
    bound = access.bound(whole, _GAP, near.scheduled if near else None)
    # The other bounds are those of plain TDMA, on a link whose g are a share of the true ones.
    link, factor = access.relaxation(whole)
    priced, share = link, (link.snr / whole.snr).nan_to_num(0.0)
    if not problem.harvester.is_linear:
        saturated = TDMA.saturated_bound(link, (most * share).where(link.snr > 0, 0.0), _GAP)
        bound = bound.fmin(saturated.where(saturated < 0, saturated * factor))

    if scheme.moves and problem.array.box_side:
        paths = (problem.source_gains != 0).sum(-1).amax(-1)
        index = indices((paths > (1 if thorough else _FEW_PATHS)) & (bound > 0))
        largest = partial(largest_sum, fine=thorough)
    elif near is not None and has_beams(problem):
        snr = link_at(problem, near.layout).snr.nan_to_num() * share
        priced = link.replace(snr=snr.clamp(_LEAST_SHARE * link.snr, link.snr))
        index, largest = indices(bound > 0), partial(largest_steered_sum)
    else:
        return bound
    if len(index):
        sums, unit = partial(largest, problem[index], scheme), (scale * share)[index]
        joint = priced_bound(link[index], priced[index], lambda worth: sums(worth * unit))
        bound = bound.fmin(torch.full_like(bound, torch.inf).index_copy(0, index, joint) * factor)
    return bound
