"""What is asked for one batch, and the problem that the search is given for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.bounds.upper import within_reach
from fdfans_torch.methods.access import Multipliers
from fdfans_torch.methods.candidate import Candidate, access_of
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.metrics import metrics_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.physics.beams import BEAMS

# Rounding a result to float32 must leave its required rates met.
_RATE_MARGINS = {torch.float64: 0.0, torch.float32: 2e-5}
_ANY_RATE = 1e-9  # bit/s/Hz, with which a user runs who has no required rate


@dataclass(frozen=True, eq=False)
class Task(Batch):
    """For B instances. The problems are in float64.

    The search is given `assumed(searched())`. The inner step takes the design, if there is one, and
    sets the goal, by `aimed_at` or `enforcing`. The outer one simplifies wavefront and beam.
    """

    problem: Problem  # on which the result is scored
    design: Problem | None  # an estimate, on which everything is then chosen
    scheme: Scheme
    solver: Solver
    precision: torch.dtype  # to which the result will be rounded
    origin: Mapping[str, str | None]  # of the design and the start, for the provenance

    @property
    def serves_most(self) -> bool:
        """Whether it is to choose who runs. Enforced rates are instead shared by all users."""
        return self.problem.serve_most and goal_of(self.problem).required is None

    @property
    def rate_margin(self) -> float:
        """The multiple of the required rates that the search aims at."""
        return self.problem.rate_margin * (1 + _RATE_MARGINS[self.precision])

    def wanted(self, problem: Problem) -> Tensor:
        """[B, K] the users who count."""
        return problem.user_mask & (problem.weights + problem.required_rates > 0)

    def searched(self) -> Problem:
        """The problem that the search is given."""
        return self.aimed_at()

    def enforcing(self, problem: Problem | None = None) -> Problem:
        """As `aimed_at`, but every user who counts must run, and so has a required rate."""
        problem = problem or self.design or self.problem
        wanted = self.wanted(problem)
        required = problem.required_rates.clamp(min=_ANY_RATE * problem.bandwidth) * wanted
        goal = {"weights": problem.weights * wanted, "required_rates": required}
        return self.aimed_at(problem.replace(**goal, enforce_rates=True))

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

    def known_rates(self, solution: Solution) -> Tensor:
        """[B, K] on the channel that it was designed for."""
        return metrics_of(self.design, solution).rates if self.design else solution.rates

    def scored(self, found: Candidate) -> Candidate:
        """With the true channel's link and rates, under the same schedule."""
        if self.design is None:
            return found
        gains = gains_of(self.problem, found.layout)
        link = access_of(self.problem).link(self.problem, found.layout, self.scheme, gains)
        return found.replace(link=link, rates=link.rates(found.scheduled.schedule))

    def searches_own_goal(self, goal: Goal) -> bool:
        """Whether the search has the true channel and goal, and so has a bound that holds."""
        raises_rates = goal.required is not None and self.rate_margin > 1
        return self.design is None and goal.objective.is_exact and not raises_rates

    def history(self, merits: Tensor, value: Tensor) -> Tensor:
        """That of the result [B, T], from the search's own and the final value [B]."""
        return merits


@dataclass(frozen=True, eq=False)
class AdmittedTask(Task):
    """Not all users can run. The search holds the rates of some, and the value is still of all."""

    admitted: Tensor  # [B, K]

    def wanted(self, problem: Problem) -> Tensor:
        return self.admitted

    def searched(self) -> Problem:
        return self.enforcing()

    def scored(self, found: Candidate) -> Candidate:
        """The search's multipliers are those of another program, so only their weights stay."""
        multipliers = Multipliers.linear(found.scheduled.multipliers.weights)
        scheduled = found.scheduled.replace(multipliers=multipliers)
        return super().scored(found).replace(scheduled=scheduled)

    def searches_own_goal(self, goal: Goal) -> bool:
        return False

    def history(self, merits: Tensor, value: Tensor) -> Tensor:
        return value[:, None].expand_as(merits)
