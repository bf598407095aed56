"""The axis of samples: several channels that one layout serves.

Each candidate has one row for each of its n samples, side by side. Its rows share positions and
roles, and have their own beams and schedule. Whatever decides a move is first averaged over them.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.batch import Batch, map_tensors
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import in_pieces

_ROUGH_RATE = 0.99  # of a required rate, at which a rough schedule counts as meeting it


class Climb(NamedTuple):
    """An ascent of all rows in V variables each."""

    start: Tensor  # [C·n, V]
    fixed: Batch  # the function's second argument
    shared: int  # how many of the first variables a candidate's rows share
    elements: int  # of the function's largest temporary for one row
    tolerance: Tensor  # [C·n] the gain at which it stops
    limit: int  # of the steps


@dataclass(frozen=True, eq=False)
class Pool(Batch):
    """One sample, which is the true channel, so that each of the C candidates is one row."""

    size: int = 1  # n

    @staticmethod
    def of(size: int) -> "Pool":
        """For so many samples."""
        return Pool() if size == 1 else SampledPool(size)

    def at(self, found: Candidate, span: Tensor) -> Self:
        """For a local model that is anchored at the rows, with its utility's span [C·n]."""
        return self

    def first(self, values: Tensor) -> Tensor:
        """[C, ...] from rows [C·n, ...] that are alike within a candidate."""
        return values

    def spread(self, values: Tensor) -> Tensor:
        """Rows [C·n, ...] from the candidates."""
        return values

    def rows(self, index: Tensor) -> Tensor:
        """Those of some candidates."""
        return index

    def weighted(self, values: Tensor, exponent: float = 1.0) -> Tensor:
        """Rows [C·n, ...] times a power of their shares in the mean."""
        return values

    def mean(self, values: Tensor, axis: int = 0) -> Tensor:
        """Each row along an axis becomes its candidate's mean."""
        return values

    def standing(self, found: Candidate) -> Tensor:
        """What layouts are ranked by, [C]."""
        return found.merit

    def maximise(self, function: quasi_newton.Function, climb: Climb) -> Tensor:
        """The best points [C·n, V] for the mean of a function of the rows."""
        start, fixed, _, elements, tolerance, limit = climb
        whole = partial(in_pieces, function, elements)
        return quasi_newton.maximise(whole, start, fixed, tolerance=tolerance, limit=limit)[0]


@dataclass(frozen=True, eq=False)
class SampledPool(Pool):
    """Several samples, and so C·n rows."""

    shares: Tensor | None = None  # [C·n] of each row in its candidate's mean, once `at` sets them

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

    def maximise(self, function: quasi_newton.Function, climb: Climb) -> Tensor:
        """A row's own variables are divided by √n, so the mean bends alike in all variables."""
        start, fixed, shared, elements, tolerance, limit = climb
        count, root = self.size, math.sqrt(self.size)
        assert self.shares is not None

        def in_rows(variables: Tensor) -> Tensor:
            own = variables[:, shared:].reshape(len(variables) * count, start.shape[1] - shared)
            return torch.cat((self.spread(variables[:, :shared]), own * root), 1)

        def mean(variables: Tensor, given: Any) -> tuple[Tensor, Tensor]:
            folded, shares = given
            rows = map_tensors(folded, lambda each: each.flatten(0, 1))
            value, slopes = in_pieces(function, elements, in_rows(variables), rows)
            slopes = slopes.unflatten(0, shares.shape) * shares[..., None]
            parts = slopes[..., :shared].sum(1), slopes[..., shared:].flatten(1) * root
            return (value.view_as(shares) * shares).sum(1), torch.cat(parts, 1)

        folded = map_tensors(fixed, lambda each: each.unflatten(0, (len(start) // count, count)))
        own = start[:, shared:].reshape(len(start) // count, count * (start.shape[1] - shared))
        first = torch.cat((self.first(start[:, :shared]), own / root), 1)
        given, least = (folded, self.shares.view(-1, count)), self.first(self.mean(tolerance))
        return in_rows(quasi_newton.maximise(mean, first, given, tolerance=least, limit=limit)[0])
