"""One batch from start to finish: the stages of the search, then the score and the bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from fdfans_torch.bounds.upper import upper_bound, within_reach
from fdfans_torch.methods.candidate import Candidate, access_of, evaluate
from fdfans_torch.methods.plain_beams import matched_beams
from fdfans_torch.methods.registry import TIME_POWER
from fdfans_torch.methods.settings import Solver, solver_record
from fdfans_torch.model.allocation import STATUSES, Allocation, Layout, Solution
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, repeated
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.solving.alternation import Alternation, Rounds
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.support.version import __version__

# Rounding a result to float32 must leave its required rates met.
_RATE_MARGINS = {torch.float64: 0.0, torch.float32: 2e-5}


@dataclass(frozen=True, eq=False)
class Task(Batch):
    """What is asked for B instances. The problems are in float64."""

    problem: Problem  # on which the result is scored
    design: Problem | None  # an estimate, on which everything is then chosen
    scheme: Scheme
    solver: Solver
    precision: torch.dtype  # to which the result will be rounded
    origin: Mapping[str, str | None]  # of the design and the start, for the provenance

    def aimed_at(self) -> Problem:
        """The known problem without the users out of reach, so that the others are still served."""
        problem = self.design or self.problem
        goal = goal_of(problem)
        if goal.required is None and not goal.objective.needs_every_user:
            return problem
        reach, margin = within_reach(problem, self.scheme), _RATE_MARGINS[self.precision]
        if not margin and (reach | ~problem.user_mask).all():
            return problem
        required = problem.required_rates.where(reach, 0.0) * (1 + margin)
        return problem.replace(weights=problem.weights.where(reach, 0.0), required_rates=required)

    def scored(self, found: Candidate) -> Candidate:
        """With the true channel's link and rates, under the same schedule."""
        if self.design is None:
            return found
        gains = gains_of(self.problem, found.layout)
        link = access_of(self.problem).link(self.problem, found.layout, self.scheme, gains)
        return found.replace(link=link, rates=link.rates(found.scheduled.schedule))


def _conclude(task: Task, search: Alternation, rounds: Rounds, rest: Candidate) -> Solution:
    """Score the incumbent and the point at `rest` on the true problem, and bound the value."""
    problem, solver, goal = task.problem, task.solver, goal_of(task.problem)
    best, rest = task.scored(search.incumbent), task.scored(rest)
    link, bound = best.link.replace(goal=goal), best.scheduled.bound
    raised = goal.required is not None and _RATE_MARGINS[task.precision]
    if task.design or raised or link.harvest is not None or search.blocks.free.beams:
        # The search's own bound is for another channel, higher rates or one power level, or loose.
        bound = access_of(problem).bound(link.harmless(link.valid()), start=best.scheduled)
    upper = upper_bound(problem, task.scheme, thorough=solver.thorough, near=best)
    # The search leaves out users who are out of reach. If the value needs one of them, it is 0.
    hopeless = upper <= 0
    figures = {
        "value": goal.merit(best.rates, best.scheduled.schedule.spent),
        "wsr": (problem.weights * best.rates).sum(-1),
        "time_power_bound": bound.masked_fill(hopeless, 0.0),
        "upper_bound": upper,
        "rest_value": goal.merit(rest.rates, rest.scheduled.schedule.spent),
        "rest_wsr": (problem.weights * rest.rates).sum(-1),
    }
    failed = ~(torch.stack((best.merit, *figures.values())).isfinite().all(0) & link.valid())
    status = torch.where(failed, 2, torch.where(figures["value"] < 0, 3, ~rounds.converged))
    figures = {key: at.clamp(min=0).masked_fill(failed, torch.nan) for key, at in figures.items()}
    history = rounds.history.masked_fill(hopeless[:, None], 0.0).clamp(min=0)
    found, idle = best.allocation(problem), best.merit.isnan()[:, None]
    time, power = found.time.masked_fill(idle, 0.0), found.power.masked_fill(idle, 0.0)
    settings = {"seed": solver.seed, "solver": solver_record(solver), **search.plans}
    return Solution(
        allocation=found.replace(time=time, power=power),
        rates=best.rates,
        **figures,
        history=history.masked_fill(failed[:, None], torch.nan),
        iterations=rounds.iterations,
        status=np.array(STATUSES)[status.cpu().numpy()],
        proposals=search.proposals,
        scheme=task.scheme.name,
        provenance={"release": __version__, **settings, **task.origin},
    )


def solve_batch(task: Task, starts: Sequence[Layout | Allocation]) -> Solution:
    """The whole search, from the scheme's home layout and any starts [B]."""
    known, scheme, solver = task.aimed_at(), task.scheme, task.solver
    wavefront = scheme.wavefront or solver.wavefront
    assumed = known if wavefront == "exact" else known.replace(wavefront=wavefront)
    if solver.beams == "search" and (beam := BEAMS[known.beam].stand_in(known.users)):
        assumed = assumed.replace(beam=beam)
        starts = [start.replace(beams=None, beam_shares=None) for start in starts]
    search = Alternation(Blocks.of(assumed, scheme, solver), starts)
    rounds, rest = search.run_all(), search.home
    if scheme.parted:
        rest = search.blocks.follow(replace(scheme, parted=False).home(known))
    if assumed is not known:
        # Time and power are solved again on the true wavefront, and with the true beams.
        both = Candidate.cat([rest, search.incumbent])
        effort, copies = TIME_POWER[solver.time_power].run, repeated(known, 2, known.device)
        layout = both.layout if assumed.beam == known.beam else matched_beams(copies, both.layout)
        both = evaluate(copies, layout, scheme, effort).with_schedule(both.scheduled.schedule)
        rest, search.incumbent = both[: len(known)], both[len(known) :]
    return _conclude(task, search, rounds, rest)


def allocate_batch(task: Task, layout: Layout) -> Solution:
    """Time and power for a layout that stays as it is, feasible or not, and with its own beams."""
    search = Alternation(Blocks.of(task.aimed_at(), task.scheme, task.solver))
    search.incumbent = search.blocks.as_given(layout)
    solution = _conclude(task, search, search.run(), search.home)
    feasible = layout_feasible(task.problem, layout, task.scheme).cpu().numpy()
    return solution.replace(status=np.where(feasible, solution.status, "failed"))
