"""Time and power under a user's own objective, by successive approximation.

Each round solves the objective's stand-in, and fits it anew at the rates that this gave. Under a
geometric mean with the shares s as weights, the rates R lie on the plane Σ R/C = 1 with C = R/s,
which touches the region of rates there. The next weights are those of the plane's best point.
The best round counts, by the true value.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort, Multipliers, Scheduled
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives.objective import Terms
from fdfans_torch.objectives.own import Own

Solve = Callable[[Link, Effort, Scheduled | None], Scheduled]
_ROUNDS = {Effort.ROUGH: 3, Effort.NEARBY: 3, Effort.FULL: 10}
_SETTLED = {Effort.ROUGH: 0.1, Effort.NEARBY: 0.01, Effort.FULL: 0.01}  # a change in ln a
_EXACT_ROUNDS, _LONGEST_STEP = 3, 2.0
_ASCENTS, _SHRINKING, _WIDTH = 20, 0.8, 0.2  # and the first width of a difference, in ln R


def _positive(rates: Tensor) -> Tensor:
    """A user without a rate gets the others' mean, or it would hide their slopes."""
    mean = rates.sum(1, keepdim=True) / (rates > 0).sum(1, keepdim=True)
    return rates.where(rates > 0, mean.nan_to_num(1.0))


def _best_shares(own: Own, terms: Terms, shares: Tensor, rates: Tensor, spent: Tensor) -> Tensor:
    """[B, K]: the best s on the plane R = s·C, by exponentiated supergradient ascent.

    Each step is ln s += ln(g/s)/η, for the slopes g in ln R as shares. That is Newton's step where
    η is constant. Steps and differences shrink, so that the ascent settles on a kink too.
    """
    capacity, counted = rates / shares.where(shares > 0, 1.0), shares > 0
    longest = min(1 / own.shape.elasticity, _LONGEST_STEP)
    for count in range(_ASCENTS):
        shrunk, rates = _SHRINKING**count, (shares * capacity).where(counted, rates)
        slopes = _as_shares(own.slopes(terms, rates, spent, _WIDTH * shrunk)[0])
        change = (slopes / shares).log().clamp(-_LONGEST_STEP, _LONGEST_STEP).where(counted, 0.0)
        shares = _as_shares(shares * (longest * shrunk * change).exp())
        if not (change.abs() > _SETTLED[Effort.FULL]).any():
            break
    return shares


def _as_shares(weights: Tensor) -> Tensor:
    return weights / weights.sum(1, keepdim=True).clamp(min=TINY)


def _refitted(own: Own, link: Link, terms: Terms, schedule: Schedule) -> tuple[Terms, Tensor]:
    """The next terms, and their change [B] from these."""
    rates, spent = _positive(link.rates(schedule)), schedule.spent.clamp(min=TINY)
    new = own.fitted(link.goal.terms, rates, spent)
    counted = (new.weights > 0) & (terms.weights > 0)
    if own.shape.stand_in.curvature == 1 / 2:
        weights = _best_shares(own, link.goal.terms, _as_shares(terms.weights), rates, spent)
        new = new.replace(weights=weights.where(counted, _as_shares(new.weights)))
    shares = _as_shares(new.weights)
    change = (shares / _as_shares(terms.weights)).log().where(counted, 0.0)
    priced = (new.circuit_power.clamp(max=1e3) / terms.circuit_power.clamp(max=1e3)).log().abs()
    return new, (shares * change.square()).sum(1).sqrt() + priced.nan_to_num(0.0)


def _solved(
    own: Own, link: Link, terms: Terms, solve: Solve, effort: Effort, start: Scheduled | None
) -> Scheduled:
    """Its `bound` is the true merit. A rough one gets the credit that its stand-in's would."""
    goal = link.goal.replace(objective=own.shape.stand_in, terms=terms)
    found = solve(link.replace(goal=goal), effort, start)
    rates, spent = link.rates(found.schedule), found.schedule.spent
    if effort is not Effort.ROUGH:
        return found.replace(bound=link.goal.standing(rates, spent))
    credit = (found.bound / goal.objective.value(terms, rates, spent)).nan_to_num(1.0, 1.0)
    rates = _positive(rates) if own.needs_every_user else rates  # who starves is counted apart
    value = own.value(link.goal.terms, rates, spent) * credit
    return found.replace(bound=value.where(found.bound > 0, found.bound))


def by_stand_in(
    own: Own, link: Link, solve: Solve, effort: Effort, start: Scheduled | None
) -> Scheduled:
    """As `Access.schedule`, but its `bound` proves nothing. `solve` is that of a built-in goal."""
    ones = torch.ones_like(link.snr)
    terms = own.fitted(link.goal.terms, ones, ones[:, 0])
    if start is not None:  # whose multipliers are its weights over its rates
        if own.shape.stand_in.curvature == 1 / 2:
            earlier = start.multipliers.weights * link.rates(start.schedule)
            terms = terms.replace(weights=earlier.where(earlier * terms.weights > 0, 0.0))
        terms, _ = _refitted(own, link, terms, start.schedule)
    index, kept = torch.arange(len(link), device=ones.device), terms
    found = best = _solved(own, link, terms, solve, Effort.ROUGH, start)
    for _ in range(_ROUNDS[effort] - 1):
        terms, change = _refitted(own, link[index], terms, found.schedule)
        if len(moving := indices(change > _SETTLED[effort])) == 0:
            break
        index, terms = index[moving], terms[moving]
        found = _solved(own, link[index], terms, solve, Effort.ROUGH, found[moving])
        better = found.bound >= best.bound[index]
        best = put(best, index, where(better, found, best[index]))
        kept = put(kept, index, where(better, terms, kept[index]))
    if effort is not Effort.ROUGH:
        best = _solved(own, link, kept, solve, effort, start if effort is Effort.NEARBY else best)
    if effort is Effort.FULL:  # the exact schedule has other rates than its relaxation
        for _ in range(_EXACT_ROUNDS):
            kept, change = _refitted(own, link, kept, best.schedule)
            if len(index := indices(change > _SETTLED[effort])) == 0:
                break
            found = _solved(own, link[index], kept[index], solve, Effort.NEARBY, best[index])
            best = put(best, index, where(found.bound > best.bound[index], found, best[index]))
    weights, _, floors, prices = vars(best.multipliers).values()
    return best.replace(
        multipliers=Multipliers.of(own.curvature, (weights - floors).relu(), floors, prices)
    )
