"""Successive halving: before each pass and stage the worse starts are dropped."""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.anchor import model_around
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import SearchPlan, between
from fdfans_torch.methods.search.population import Population
from fdfans_torch.numerics.batch import best_distinct

_ROUNDING = 0.25  # of a count of starts


def leaders(merits: Tensor, instances: int, kept: int, given: int) -> Tensor | slice:
    """Of the starts [B·S], the numbers of the best few own ones, and of the `given` last ones.

    A start that repeats another's merit has met it, and so comes last.
    """
    merits = merits.view(instances, -1)
    numbers = torch.arange(merits.numel(), device=merits.device).view_as(merits)
    if kept >= (own := merits.shape[1] - given):
        return slice(None)
    best = best_distinct(merits[:, :own], kept)
    return torch.cat((numbers.gather(1, best), numbers[:, own:]), 1).flatten()


class Ranking(NamedTuple):
    """Passes and stages are numbered in one run, the passes first."""

    plan: SearchPlan
    instances: int
    given: int  # starts of each, which are never dropped
    is_guarded: bool

    def _leaders(self, starts: Population, merits: Tensor, number: int) -> Tensor | slice:
        plan, rounds = self.plan, self.plan.passes + self.plan.stages
        progress = min(number / plan.ranked_share, rounds - 1)
        kept = int(between(plan.starts or 1, plan.finalists, progress, rounds) + _ROUNDING)
        return starts.pool.rows(leaders(merits, self.instances, min(kept, plan.starts), self.given))

    def by_model(
        self, starts: Population, model: LocalModel, number: int
    ) -> tuple[Population, LocalModel]:
        """The starts keep their model, which ranks them too."""
        best = self._leaders(starts, starts.pool.first(model.value_at(starts.point)), number)
        return starts[best], model[best]

    def by_schedule(self, starts: Population, number: int) -> tuple[Population, LocalModel]:
        """Time and power follow each start, and a new model is anchored at the better ones."""
        plan, pool = self.plan, starts.pool
        rounds = plan.passes + plan.stages
        smoothing = between(plan.first_smoothing, plan.last_smoothing, number, rounds)
        starts, found = (starts.guarded if self.is_guarded and number else starts.scored)(smoothing)
        merits = starts.shared(pool.standing(found), self.instances, plan.sharing)
        starts = starts[best := self._leaders(starts, merits, number)]
        damping = starts.damping[:, None] if self.is_guarded else None
        return starts, model_around(
            starts.problem, starts.field, found[best], smoothing, damping, pool.size
        )
