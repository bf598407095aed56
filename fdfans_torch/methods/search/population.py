"""The starts on their way through the search, and how they are scored."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import normalize

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.plan import Freedom
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.floats import TINY

_MORE_DAMPING, _LESS_DAMPING = 4.0, 0.5  # after a loss, and after a gain
_SAME_PHASES = 0.72  # the squared cosine between two patterns of the users' phases


@dataclass(frozen=True, eq=False)
class Population(Batch):
    """S starts of each of B instances, each instance's side by side, as the rows of a `Pool`."""

    problem: Problem
    field: Field
    point: Point
    feasible: Point  # the last point that surely kept the spacing
    overrating: Tensor  # in ln(merit), which the point owes to the limits that it bends
    damping: Tensor  # of a `TrustRegion`
    region: Region
    scheme: Scheme
    free: Freedom
    pool: Pool
    scheduled: Scheduled | None = None  # the last rough schedule

    def repaired(self) -> Layout:
        """The points as feasible layouts."""
        wavelength = self.problem.wavelength
        layout, feasible = self.point.layout(wavelength), self.feasible.layout(wavelength)
        both = map(self.pool.first, (layout.positions, feasible.positions))
        return layout.replace(positions=self.pool.spread(self.region.repaired(*both)))

    def scored(self, smoothing: float) -> tuple[Self, Candidate]:
        """Time and power follow each point roughly. The merits are net of any overrating."""
        problem, layout = self.problem, self.point.layout(self.problem.wavelength)
        gains = self.field.gains(problem, layout, self.point.channel)
        found = evaluate(
            problem, layout, self.scheme, Effort.ROUGH, self.scheduled, smoothing, gains
        )
        merit = found.merit * (-self.overrating * found.merit.sign()).exp()
        return self.replace(scheduled=found.scheduled), found.replace(merit=merit)

    def accepted(self, smoothing: float) -> tuple[Self, Candidate]:
        """As `scored`, at the end of a round."""
        return self.scored(smoothing)

    def settled(self, smoothing: float) -> Self:
        """At the end of the last round, whose points get the exact schedule anyway."""
        return self

    def with_feasible(self, point: Point) -> Self:
        """At a point that keeps the spacing."""
        return self.replace(point=point, feasible=point)

    @property
    def proximal_weight(self) -> Tensor | None:
        """[C, 1] of the next local model, if it has such a term."""
        return None

    def after_sharing(self, merits: Tensor, instances: int, sharing: float) -> Tensor:
        """The merits [B·S] after fitness sharing, as in `SearchPlan.sharing`.

        Two starts have the same beam if they give the users the same phases against each other.
        """
        if not (sharing and self.free.beams):
            return merits
        amplitudes = self.pool.first(self.point.channel @ self.point.beams.mT)
        amplitudes = normalize(amplitudes, dim=2, eps=TINY)
        phases = normalize((amplitudes @ amplitudes.mH).flatten(1), eps=TINY)
        phases, tx, merits = (
            each.unflatten(0, (instances, -1))
            for each in (phases, self.pool.first(self.point.tx), merits)
        )
        alike = ((phases @ phases.mH).real > _SAME_PHASES) & (tx @ (1 - tx).mT == 0)
        better = (alike & (merits[:, None] > merits[..., None])).sum(2)
        return (merits * (-sharing * better * merits.sign()).exp()).flatten()


class TrustRegion(Population):
    """A round that loses is undone, and the next is damped. `feasible` is the last accepted."""

    def accepted(self, smoothing: float) -> tuple[Self, Candidate]:
        """The points are repaired, and the last accepted ones are scored anew beside them."""
        points = self.field.point(self.repaired(), self.problem.wavelength), self.feasible
        exact = torch.zeros_like(self.overrating)
        pair = [self.replace(point=each, feasible=each, overrating=exact) for each in points]
        both, found = self.cat(pair).scored(smoothing)
        lost = self.pool.spread(~torch.ge(*self.pool.standing(found).chunk(2)))
        chosen = torch.arange(len(lost), device=lost.device) + len(lost) * lost
        damping = self.damping * torch.where(lost, _MORE_DAMPING, _LESS_DAMPING)
        return both[chosen].replace(damping=damping), found[chosen]

    def settled(self, smoothing: float) -> Self:
        return self.accepted(smoothing)[0]

    def with_feasible(self, point: Point) -> Self:
        return self.replace(point=point)

    @property
    def proximal_weight(self) -> Tensor:
        return self.damping[:, None]
