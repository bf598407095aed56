"""An objective with its required rates, and the one function that scores rates by them."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch
from fdfans_torch.objectives.objective import Objective, Program, Terms
from fdfans_torch.objectives.weighted_sum import WeightedSum
from fdfans_torch.support.errors import InputError

# A rate this far below its requirement, relatively, still meets it.
RATE_TOLERANCE = 1e-9
_LEAST_SHARE = 1e-300
_AMPLE_RATE = 1e100
_STARVING = 1e303  # below every merit, and finite for any number of users


def merit_of_share(share: Tensor) -> Tensor:
    """−1/share: below every value, and with the same relative changes as the share."""
    return -1 / share.clamp(min=_LEAST_SHARE)


def ranked(merit: Tensor, starved: Tensor) -> Tensor:
    """One number [B] that orders by the fewest starved users [B], and then by the others' merit."""
    return merit.where(starved == 0, -_STARVING * (starved + 0.5 - merit.asinh().atan() / math.pi))


@dataclass(frozen=True, eq=False)
class Goal(Batch):
    """What a search aims for."""

    objective: Objective
    terms: Terms
    required: Tensor | None = None  # [B, K] rates in bit/s/Hz, if they are enforced

    @classmethod
    def weighted_sum(cls, weights: Tensor) -> Self:
        """Σ weights·R for weights [B, K], without required rates."""
        ones = torch.ones_like(weights[:, 0])
        return cls(WeightedSum(), Terms(weights, ones, ones, ones))

    @property
    def is_weighted_sum(self) -> bool:
        """Whether it is the paper's: Σα·R and nothing more."""
        return self.objective.is_weighted_sum and self.required is None

    @property
    def holds_rates(self) -> bool:
        """Whether some rates must be kept up at almost any cost."""
        return self.objective.curvature > 1 / 2 or self.required is not None

    def program(self) -> Program:
        """The objective's standard form, with the largest weight scaled to 1."""
        weights = self.terms.weights / self.terms.weights.amax(-1, keepdim=True).clamp(min=1e-300)
        return self.objective.program(self.terms.replace(weights=weights))

    def require_optimum(self) -> None:
        """Refuse a goal that has no best schedule."""
        self.objective.require_optimum(self.terms)
        if self.objective.needs_rates and (
            self.required is None or not self.required.any(-1).all()
        ):
            raise InputError(
                f"{self.objective.label} needs a required rate in every instance: without one, "
                "sending nothing is best. Set scenario.required_rate_bps, a table's column of that "
                "name, or required_rates."
            )

    def for_users(self, kept: Tensor) -> Self:
        """The goal without a weight or a required rate for the users outside a mask [B, K]."""
        required = None if self.required is None else self.required.where(kept, 0.0)
        terms = self.terms.replace(weights=self.terms.weights.where(kept, 0.0))
        return self.replace(terms=terms, required=required)

    def ceiling(self, reached: Tensor) -> Tensor:
        """A bound [B] on the merit if the users outside a mask [B, K] have no rate at all.

        It is infinite where the others can make up for them.
        """
        rates = _AMPLE_RATE * reached.to(self.terms.weights.dtype)
        merit = self.merit(rates, torch.ones_like(rates[:, 0]))
        return merit.where(merit <= 0, math.inf)

    def share(self, rates: Tensor) -> Tensor:
        """The share [B] of the required rates that all users have; infinite without any."""
        required = torch.zeros_like(rates) if self.required is None else self.required
        return (rates / required.where(required > 0, 1.0)).where(required > 0, math.inf).amin(-1)

    def merit(self, rates: Tensor, spent: Tensor) -> Tensor:
        """What all searches compare, [B], for rates [B, K] and the energy spent [B].

        It is the objective's value where the required rates are met. Elsewhere it is negative, and
        rises with the share of them that is met; the value is then 0.
        """
        value = self.objective.value(self.terms, rates, spent)
        if self.required is None:
            return value
        share = self.share(rates)
        return merit_of_share(share).where(share < 1 - RATE_TOLERANCE, value)

    def needed(self) -> Tensor:
        """[B, K]: the users without whose rate the value is 0."""
        needed = (self.terms.weights > 0) & self.objective.needs_every_user
        return needed if self.required is None else needed | (self.required > 0)

    def starved(self, served: Tensor) -> Tensor:
        """How many of those [B] are outside a mask [B, K]."""
        return (self.needed() & ~served).sum(-1).to(self.terms.weights.dtype)

    def standing(self, rates: Tensor, spent: Tensor) -> Tensor:
        """The merit [B], but it also tells apart the points at which some user starves."""
        if self.is_weighted_sum:
            return self.merit(rates, spent)
        served = rates != 0
        return ranked(self.for_users(served).merit(rates, spent), self.starved(served))
