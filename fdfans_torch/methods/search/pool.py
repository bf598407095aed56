"""The axis of samples: several channels that one layout serves.

Each candidate has one row for each of its n samples, side by side. Its rows share positions and
roles, and have their own beams and schedule. Whatever decides a move is first averaged over them.
With one sample, which is the true channel, all of this is the identity.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.numerics import quasi_newton
from fdfans_torch.numerics.batch import Batch, map_tensors
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import in_pieces

_ROUGH_RATE = 0.99  # of a required rate, at which a rough schedule counts as meeting it


@dataclass(frozen=True, eq=False)
class Pool(Batch):
    """For C candidates, and so C·n rows."""

    size: int = 1  # n
    shares: Tensor | None = None  # [C·n] of each row in its candidate's mean

    def at(self, found: Candidate, span: Tensor) -> Self:
        """With the shares that make the mean of Σψ follow the mean value V.

        To first order a sample's V changes by V·Σψ/span. One without a value could gain a whole
        one, so it counts as the mean does.
        """
        if self.size == 1:
            return self
        values = found.merit.nan_to_num(0.0).relu().view(-1, self.size)
        values = values.where(values > 0, values.mean(1, keepdim=True).clamp(min=TINY))
        weights = values / values.amax(1, keepdim=True) / span.nan_to_num(1.0).view_as(values)
        return self.replace(shares=(weights / weights.sum(1, keepdim=True)).flatten())

    def first(self, values: Tensor) -> Tensor:
        """[C, ...] from rows [C·n, ...] that are alike within a candidate."""
        return values if self.size == 1 else values[:: self.size]

    def spread(self, values: Tensor, axis: int = 0) -> Tensor:
        """Rows from the candidates along an axis."""
        return values if self.size == 1 else values.repeat_interleave(self.size, axis)

    def rows(self, index: Tensor | slice) -> Tensor | slice:
        """Those of some candidates. A slice is all of them."""
        if self.size == 1 or isinstance(index, slice):
            return index
        return (index[:, None] * self.size + torch.arange(self.size, device=index.device)).flatten()

    def weighted(self, values: Tensor, exponent: float = 1.0) -> Tensor:
        """Rows [C·n, ...] times their shares to a power."""
        if self.shares is None:
            return values
        return values * (self.shares**exponent).view(-1, *[1] * (values.dim() - 1))

    def mean(self, values: Tensor, axis: int = 0) -> Tensor:
        """Each row along an axis becomes its candidate's mean."""
        if self.shares is None:
            return values
        total = self.weighted(values.movedim(axis, 0)).unflatten(0, (-1, self.size)).sum(1)
        return self.spread(total.to(values.dtype)).movedim(0, axis)

    def standing(self, found: Candidate) -> Tensor:
        """What layouts are ranked by, [C]: the mean value, if most samples have one.

        Otherwise it is negative. It then rises with the users who run, and then with their merit.
        """
        if self.size == 1:
            return found.merit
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
        self,
        function: quasi_newton.Function,
        start: Tensor,
        fixed: Batch,
        sizes: tuple[int, int],
        tolerance: Tensor,
        limit: int,
    ) -> Tensor:
        """The best points [C·n, V] for the mean of a function of the rows.

        `sizes` are how many of the first variables the rows share, and the elements of the
        function's largest temporary for one row. A row's own variables are divided by √n, so that
        the mean bends as much in them as in the shared ones.
        """
        (shared, elements), count, root = sizes, self.size, math.sqrt(self.size)

        def in_rows(variables: Tensor) -> Tensor:
            own = variables[:, shared:].reshape(len(variables) * count, start.shape[1] - shared)
            return torch.cat((self.spread(variables[:, :shared]), own * root), 1)

        def mean(variables: Tensor, folded: Batch, shares: Tensor) -> tuple[Tensor, Tensor]:
            rows = map_tensors(folded, lambda each: each.flatten(0, 1))
            value, slopes = in_pieces(function, elements, in_rows(variables), rows)
            slopes = slopes.unflatten(0, shares.shape) * shares[..., None]
            parts = slopes[..., :shared].sum(1), slopes[..., shared:].flatten(1) * root
            return (value.view_as(shares) * shares).sum(1), torch.cat(parts, 1)

        def climb(variables: Tensor, given: Any) -> tuple[Tensor, Tensor]:
            if self.shares is None:
                return in_pieces(function, elements, variables, given)
            return mean(variables, *given)

        if self.shares is None:
            return quasi_newton.maximise(climb, start, fixed, tolerance=tolerance, limit=limit)[0]
        folded = map_tensors(fixed, lambda each: each.unflatten(0, (len(start) // count, count)))
        own = start[:, shared:].reshape(len(start) // count, count * (start.shape[1] - shared))
        first = torch.cat((self.first(start[:, :shared]), own / root), 1)
        given, least = (folded, self.shares.view(-1, count)), self.first(self.mean(tolerance))
        return in_rows(quasi_newton.maximise(climb, first, given, tolerance=least, limit=limit)[0])
