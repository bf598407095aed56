"""Successive halving: before each pass and stage the worse starts are dropped."""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.model_building import model_around
from fdfans_torch.methods.search.plan import SearchPlan, between
from fdfans_torch.methods.search.population import Population
from fdfans_torch.numerics.batch import best_distinct

_ROUNDING = 0.25  # of a count of starts


def leaders(merits: Tensor, instances: int, kept: int, given: int) -> Tensor:
    """Of the starts [B·S], the numbers of the best few own ones, and of the `given` last ones.

    A start that repeats another's merit has met it, and so comes last.
    """
    merits = merits.view(instances, -1)
    numbers = torch.arange(merits.numel(), device=merits.device).view_as(merits)
    own = merits.shape[1] - given
    best = best_distinct(merits[:, :own], kept)
    return torch.cat((numbers.gather(1, best), numbers[:, own:]), 1).flatten()


class Ranking(NamedTuple):
    """Passes and stages are numbered in one run, the passes first."""

    plan: SearchPlan
    instances: int
    given: int  # starts of each, which are never dropped

    def _kept(self, number: int) -> int:
        """How many of its own starts an instance takes into a round."""
        plan, rounds = self.plan, self.plan.passes + self.plan.stages
        progress = min(number / plan.ranked_share, rounds - 1)
        kept = int(between(plan.starts or 1, plan.finalists, progress, rounds) + _ROUNDING)
        return min(kept, plan.starts)

    def _drops_any(self, starts: Population, number: int) -> bool:
        return len(starts) > self.instances * (self._kept(number) + self.given) * starts.pool.size

    def _leaders(self, starts: Population, merits: Tensor, number: int) -> Tensor:
        return starts.pool.rows(leaders(merits, self.instances, self._kept(number), self.given))

    def by_model(
        self, starts: Population, model: LocalModel, number: int
    ) -> tuple[Population, LocalModel]:
        """The starts keep their model, which ranks them too."""
        if not self._drops_any(starts, number):
            return starts, model
        best = self._leaders(starts, starts.pool.first(model.value_at(starts.point)), number)
        return starts[best], model[best]

    def by_schedule(self, starts: Population, number: int) -> tuple[Population, LocalModel]:
        """Time and power follow each start, and a new model is anchored at the better ones."""
        plan, pool = self.plan, starts.pool
        rounds = plan.passes + plan.stages
        smoothing = between(plan.first_smoothing, plan.last_smoothing, number, rounds)
        starts, found = (starts.accepted if number else starts.scored)(smoothing)
        if self._drops_any(starts, number):
            merits = starts.after_sharing(pool.standing(found), self.instances, plan.sharing)
            best = self._leaders(starts, merits, number)
            starts, found = starts[best], found[best]
        return starts, model_around(
            starts.problem, starts.field, found, smoothing, starts.proximal_weight, pool
        )
