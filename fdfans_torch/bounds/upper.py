"""The bound over all layouts, and the users whom no layout reaches."""

from functools import partial

from torch import Tensor

from fdfans_torch.bounds.eigenvalue import largest_steered_sum
from fdfans_torch.bounds.joint import largest_sum
from fdfans_torch.bounds.priced import priced_bound
from fdfans_torch.bounds.separate import best_link
from fdfans_torch.methods.candidate import Candidate, access_of
from fdfans_torch.model.link import link_at
from fdfans_torch.model.problem import Problem, has_beams
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices

# Stopping early only loosens a bound, and by far less than its best cases do.
_GAP = 1e-4
_FEW_PATHS = 8  # more of them are never all in phase, and their bound alone would say little
_LEAST_SHARE = 1e-6  # of its best-case gain, at which a user is priced


def within_reach(problem: Problem, scheme: Scheme) -> Tensor:
    """[B, K]: false for a user whose rate is 0 even at its best-case gain."""
    return best_link(problem, scheme)[0].snr != 0


def upper_bound(
    problem: Problem, scheme: Scheme, *, thorough: bool = False, near: Candidate | None = None
) -> Tensor:
    """On the merit, [B]. With many paths, or if `thorough`, it also looks at the field's peaks.

    A good candidate `near` gives the prices to begin at, and those at which the beams of a fixed
    array are bounded.
    """
    access, (link, scale, most) = access_of(problem), best_link(problem, scheme)
    priced = link = link.harmless(link.valid())
    bound = access.bound(link, _GAP, near.scheduled if near else None)
    if not problem.harvester.is_linear:
        bound = bound.fmin(access.saturated_bound(link, most.where(link.snr > 0, 0.0), _GAP))

    if scheme.moves and problem.array.box_side:
        paths = (problem.source_gains != 0).sum(-1).amax(-1)
        index = indices((paths > (1 if thorough else _FEW_PATHS)) & (bound > 0))
        largest = partial(largest_sum, fine=thorough)
    elif near is not None and has_beams(problem):
        snr = link_at(problem, near.layout).snr.nan_to_num()
        priced = link.replace(snr=snr.clamp(_LEAST_SHARE * link.snr, link.snr))
        index, largest = indices(bound > 0), partial(largest_steered_sum)
    else:
        return bound
    if len(index):
        sums, scale = partial(largest, problem[index], scheme), scale[index]
        joint = priced_bound(link[index], priced[index], lambda worth: sums(worth * scale))
        bound[index] = bound[index].fmin(joint)
    return bound
