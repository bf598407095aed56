"""The axis of samples: several channels that one layout serves.

The search's tensors have C rows. With a known channel a row is a layout, and a `Pool` passes all
values through. Otherwise each of L layouts has a row for each of its n samples, side by side, and
C = L·n. Those rows share positions and roles, and have their own beams and schedule. Whatever
decides a move is first averaged over them (sample average approximation).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.batch import Batch, map_tensors
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.quasi_newton import Function

_ROUGH_RATE = 0.99  # of a required rate, at which a rough schedule counts as meeting it


class Stop(NamedTuple):
    """When an ascent ends."""

    gain: Tensor  # [C] of a step, below which it does
    steps: int  # at most


@dataclass(frozen=True, eq=False)
class Pool(Batch):
    """One sample, which is the true channel, so that each layout is one row."""

    size: int = 1  # n

    @staticmethod
    def of(size: int) -> "Pool":
        """For so many samples."""
        return ONE_SAMPLE if size == 1 else SampledPool(size)

    def at(self, found: Candidate, span: Tensor) -> Self:
        """For a local model that is anchored at the rows, with its utility's span [C]."""
        return self

    def first(self, values: Tensor) -> Tensor:
        """[L, ...] from rows [C, ...] that are alike within a layout."""
        return values

    def spread(self, values: Tensor) -> Tensor:
        """Rows [C, ...] from the layouts."""
        return values

    def rows(self, index: Tensor) -> Tensor:
        """Those of some layouts."""
        return index

    def owners(self, problem: Problem, starts: int) -> Tensor:
        """The problem's sample [C] in each row, if each of its instances has so many starts."""
        numbers = torch.arange(len(problem), device=problem.device).view(-1, 1, self.size)
        return numbers.expand(-1, starts, -1).flatten()

    def weighted(self, values: Tensor, exponent: float = 1.0) -> Tensor:
        """Rows [C, ...] times a power of their shares in the mean."""
        return values

    def mean(self, values: Tensor, axis: int = 0) -> Tensor:
        """Each row along an axis becomes its layout's mean."""
        return values

    def standing(self, found: Candidate) -> Tensor:
        """What layouts are ranked by, [L]."""
        return found.merit

    def maximise(
        self, function: Function, start: Tensor, fixed: Batch, shared: int, stop: Stop
    ) -> Tensor:
        """The best points [C, V] for the mean of `function(points, fixed)` over each layout's rows.

        Those rows have their first `shared` variables in common.
        """
        gain, steps = stop
        return quasi_newton.maximise(function, start, fixed, tolerance=gain, limit=steps)[0]


ONE_SAMPLE = Pool()


@dataclass(frozen=True, eq=False)
class SampledPool(Pool):
    """Several samples."""

    shares: Tensor | None = None  # [C] of each row in its layout's mean, once `at` sets them

    def at(self, found: Candidate, span: Tensor) -> Self:
        """With the shares that make the mean of Σψ follow the mean value V.

        To first order a sample's V changes by V·Σψ/span. One without a value could gain a whole
        one, so it counts as the mean does.
        """
        values = found.merit.nan_to_num(0.0).relu().view(-1, self.size)
        values = values.where(values > 0, values.mean(1, keepdim=True).clamp(min=TINY))
        weights = values / values.amax(1, keepdim=True) / span.nan_to_num(1.0).view_as(values)
        return self.replace(shares=(weights / weights.sum(1, keepdim=True)).flatten())

    def first(self, values: Tensor) -> Tensor:
        return values[:: self.size]

    def spread(self, values: Tensor) -> Tensor:
        return values.repeat_interleave(self.size, 0)

    def rows(self, index: Tensor) -> Tensor:
        return (index[:, None] * self.size + torch.arange(self.size, device=index.device)).flatten()

    def weighted(self, values: Tensor, exponent: float = 1.0) -> Tensor:
        assert self.shares is not None
        return values * (self.shares**exponent).view(-1, *[1] * (values.dim() - 1))

    def mean(self, values: Tensor, axis: int = 0) -> Tensor:
        total = self.weighted(values.movedim(axis, 0)).unflatten(0, (-1, self.size)).sum(1)
        return self.spread(total.to(values.dtype)).movedim(0, axis)

    def standing(self, found: Candidate) -> Tensor:
        """The mean value, if most samples have one.

        Otherwise it is negative. It then rises with the users who run, and then with their merit.
        """
        goal, rates, merits = found.link.goal, found.rates, found.merit.view(-1, self.size)
        runs = (served := rates > 0) & (
            rates >= (0 if goal.required is None else _ROUGH_RATE * goal.required)
        )
        others = goal.for_users(served).merit(rates, found.scheduled.schedule.spent)
        others = others.nan_to_num(0.0).asinh().atan().view_as(merits).mean(1) / math.pi
        failing = (~runs).view(len(merits), -1).sum(1) + 1 - others
        standing = merits.nan_to_num(0.0).relu().mean(1)
        standing = standing.where(2 * (merits > 0).sum(1) > self.size, -failing)
        return standing.where(merits.isfinite().any(1), math.nan)

    def maximise(
        self, function: Function, start: Tensor, fixed: Batch, shared: int, stop: Stop
    ) -> Tensor:
        """A row's own variables are divided by √n, so the mean bends alike in all variables."""
        count, root = self.size, math.sqrt(self.size)
        assert self.shares is not None

        def in_rows(variables: Tensor) -> Tensor:
            own = variables[:, shared:].reshape(len(variables) * count, start.shape[1] - shared)
            return torch.cat((self.spread(variables[:, :shared]), own * root), 1)

        def mean(variables: Tensor, given: Any) -> tuple[Tensor, Tensor]:
            folded, shares = given
            rows = map_tensors(folded, lambda each: each.flatten(0, 1))
            value, slopes = function(in_rows(variables), rows)
            slopes = slopes.unflatten(0, shares.shape) * shares[..., None]
            parts = slopes[..., :shared].sum(1), slopes[..., shared:].flatten(1) * root
            return (value.view_as(shares) * shares).sum(1), torch.cat(parts, 1)

        folded = map_tensors(fixed, lambda each: each.unflatten(0, (len(start) // count, count)))
        own = start[:, shared:].reshape(len(start) // count, count * (start.shape[1] - shared))
        first = torch.cat((self.first(start[:, :shared]), own / root), 1)
        given, least = (folded, self.shares.view(-1, count)), self.first(self.mean(stop.gain))
        found, _ = quasi_newton.maximise(mean, first, given, tolerance=least, limit=stop.steps)
        return in_rows(found)
