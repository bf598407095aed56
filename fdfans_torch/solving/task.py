"""What is asked for one batch, and the problem that the search is given for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch

from fdfans_torch.bounds.upper import within_reach
from fdfans_torch.methods.candidate import Candidate, access_of
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.beams import BEAMS

# Rounding a result to float32 must leave its required rates met.
_RATE_MARGINS = {torch.float64: 0.0, torch.float32: 2e-5}


@dataclass(frozen=True, eq=False)
class Task(Batch):
    """For B instances. The problems are in float64."""

    problem: Problem  # on which the result is scored
    design: Problem | None  # an estimate, on which everything is then chosen
    scheme: Scheme
    solver: Solver
    precision: torch.dtype  # to which the result will be rounded
    origin: Mapping[str, str | None]  # of the design and the start, for the provenance

    @property
    def rate_margin(self) -> float:
        """The multiple of the required rates that the search aims at."""
        return self.problem.rate_margin * (1 + _RATE_MARGINS[self.precision])

    def aimed_at(self, problem: Problem | None = None) -> Problem:
        """The known problem without the users out of reach, so that the others are still served."""
        problem = problem or self.design or self.problem
        goal = goal_of(problem)
        if goal.required is None and not goal.objective.needs_every_user:
            return problem
        reach = within_reach(problem, self.scheme)
        if self.rate_margin == 1 and (reach | ~problem.user_mask).all():
            return problem
        required = problem.required_rates.where(reach, 0.0) * self.rate_margin
        return problem.replace(weights=problem.weights.where(reach, 0.0), required_rates=required)

    def assumed(self, problem: Problem) -> Problem:
        """With any simpler wavefront, and any beam that is as good and quicker to search with."""
        if (wavefront := self.scheme.wavefront or self.solver.wavefront) != "exact":
            problem = problem.replace(wavefront=wavefront)
        if self.solver.beams == "search" and (beam := BEAMS[problem.beam].stand_in(problem.users)):
            problem = problem.replace(beam=beam)
        return problem

    def scored(self, found: Candidate) -> Candidate:
        """With the true channel's link and rates, under the same schedule."""
        if self.design is None:
            return found
        gains = gains_of(self.problem, found.layout)
        link = access_of(self.problem).link(self.problem, found.layout, self.scheme, gains)
        return found.replace(link=link, rates=link.rates(found.scheduled.schedule))
