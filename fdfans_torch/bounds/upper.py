"""The bound over all layouts, and the users whom no layout reaches."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from fdfans_torch.bounds.eigenvalue import largest_steered_sum
from fdfans_torch.bounds.joint import largest_sum
from fdfans_torch.bounds.priced import priced_bound
from fdfans_torch.bounds.separate import best_link
from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.methods.time_power.optimum import optimum_of, value_bound
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, link_at
from fdfans_torch.model.problem import Problem, has_beams
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices

# Stopping early only loosens a bound, and by far less than its best cases do.
_GAP = 1e-6
_PRICING_GAP = 1e-4
_FEW_PATHS = 8  # more of them are never all in phase, and their bound alone would say little
_LEAST_SHARE = 1e-6  # of its best-case gain, at which a user is priced


def within_reach(problem: Problem, scheme: Scheme) -> Tensor:
    """[B, K]: false for a user whose rate is 0 even at its best-case gain."""
    return best_link(problem, scheme)[0].snr != 0


def _through_wsr(link: Link, priced: Link, on_wsr: Callable[[Link], Tensor]) -> Tensor:
    """On the value [B], from a bound on the WSR at the multipliers of the link `priced`."""
    if link.goal.is_weighted_sum:
        return on_wsr(priced)
    optimum = optimum_of(priced, link.goal.required, _PRICING_GAP)
    most = on_wsr(priced.weighted(optimum.weights + optimum.floor_weights))
    return value_bound(link, optimum, most, torch.zeros_like(most))


def upper_bound(
    problem: Problem, scheme: Scheme, *, thorough: bool = False, near: Candidate | None = None
) -> Tensor:
    """On the merit, [B]. With many paths, or if `thorough`, it also looks at the field's peaks.

    A good candidate `near` gives the prices to begin at, and those at which the beams of a fixed
    array are bounded.
    """
    link, scale, most = best_link(problem, scheme)
    link = link.harmless(link.valid())
    bound = TDMA.bound(link, _GAP, near.scheduled if near else None)
    if not problem.harvester.is_linear:
        bound = torch.fmin(bound, TDMA.saturated_bound(link, most.where(link.snr > 0, 0.0), _GAP))

    def tighten(
        index: Tensor, priced: Link, largest: Callable[[Problem, Scheme, Tensor], Tensor]
    ) -> None:
        def on_wsr(weighted: Link) -> Tensor:
            return priced_bound(
                weighted, lambda worth: largest(problem[index], scheme, worth * scale[index])
            )

        if len(index):
            bound[index] = torch.fmin(
                bound[index], _through_wsr(link[index], priced[index], on_wsr)
            )

    if not (scheme.moves and problem.array.box_side):
        if near is not None and has_beams(problem):
            snr = (
                link_at(problem, near.layout)
                .snr.nan_to_num()
                .clamp(_LEAST_SHARE * link.snr, link.snr)
            )
            tighten(indices(bound > 0), link.replace(snr=snr), largest_steered_sum)
    else:
        paths = (problem.source_gains != 0).sum(-1).amax(-1)
        tighten(
            indices((paths > (1 if thorough else _FEW_PATHS)) & (bound > 0)),
            link,
            partial(largest_sum, fine=thorough),
        )
    return bound
