"""One batch from start to finish: the search, then the score and the bounds."""

from dataclasses import replace

import numpy as np
import torch

from fdfans_torch.bounds.upper import upper_bound
from fdfans_torch.methods.candidate import Candidate, access_of, evaluate
from fdfans_torch.methods.plain_beams import matched_beams
from fdfans_torch.methods.registry import TIME_POWER
from fdfans_torch.methods.settings import solver_record
from fdfans_torch.methods.time_budget import bound_in_time_budget
from fdfans_torch.model.allocation import STATUSES, Layout, Solution
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.link import goal_of
from fdfans_torch.numerics.batch import repeated
from fdfans_torch.solving.alternation import Alternation, Convergence
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.solving.layout_sources import LayoutSource
from fdfans_torch.solving.task import Task
from fdfans_torch.support.version import __version__

_CODES = {name: code for code, name in enumerate(STATUSES)}


def _conclude(task: Task, search: Alternation, rounds: Convergence, rest: Candidate) -> Solution:
    """Score the incumbent and the point at `rest` on the true problem, and bound the value."""
    problem, solver, resting = task.problem, task.solver, goal_of(task.problem)
    best, rest = task.scored(search.incumbent), task.scored(rest)
    link = best.link.replace(goal=resting)
    link = link.after_moving(problem, best.layout.positions, task.scheme)
    goal, bound = link.goal, best.scheduled.bound
    # The search's own bound is for one power level under a curved harvester, and loose under beams.
    if not task.searches_own_goal(goal) or link.harvest is not None or search.blocks.free.beams:
        bound = bound_in_time_budget(
            access_of(problem), link.harmless(link.valid()), best.scheduled
        )
    upper = upper_bound(problem, task.scheme, thorough=solver.thorough, near=best)
    # The search leaves out users who are out of reach. If the value needs one of them, it is 0.
    hopeless = upper <= 0
    figures = {
        "value": goal.merit(best.rates, best.scheduled.schedule.spent),
        "wsr": (problem.weights * best.rates).sum(-1),
        "time_power_bound": bound.masked_fill(hopeless, 0.0),
        "upper_bound": upper,
        "rest_value": resting.merit(rest.rates, rest.scheduled.schedule.spent),
        "rest_wsr": (problem.weights * rest.rates).sum(-1),
    }
    finite = (at for key, at in figures.items() if goal.objective.is_exact or "bound" not in key)
    failed = ~(torch.stack((best.merit, *finite)).isfinite().all(0) & link.valid())
    status = torch.where(rounds.converged, _CODES["converged"], _CODES["iteration_limit"])
    status = status.masked_fill(figures["value"] < 0, _CODES["infeasible"])
    status = status.masked_fill(failed, _CODES["failed"])
    figures = {key: at.clamp(min=0).masked_fill(failed, torch.nan) for key, at in figures.items()}
    history = rounds.history.masked_fill(hopeless[:, None], 0.0).clamp(min=0)
    history = task.history(history, figures["value"])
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


def solve_batch(task: Task, source: LayoutSource) -> Solution:
    """The best allocations with layouts from the source."""
    searched, scheme, solver = task.searched(), task.scheme, task.solver
    search, rounds = source.solved(task, assumed := task.assumed(searched))
    rest = search.home
    if scheme.parted:
        rest = search.blocks.follow(replace(scheme, parted=False).home(searched))
    if assumed is not searched:
        # Time and power are solved again on the true wavefront, and with the true beams.
        both = Candidate.cat([rest, search.incumbent])
        effort, copies = TIME_POWER[solver.time_power].run, repeated(searched, 2, searched.device)
        layout = (
            both.layout if assumed.beam == searched.beam else matched_beams(copies, both.layout)
        )
        both = evaluate(copies, layout, scheme, effort).with_schedule(both.scheduled.schedule)
        rest, search.incumbent = both[: len(searched)], both[len(searched) :]
    return _conclude(task, search, rounds, rest)


def allocate_batch(task: Task, layout: Layout) -> Solution:
    """Time and power for a layout that stays as it is, feasible or not, and with its own beams."""
    search = Alternation(Blocks.of(task.aimed_at(), task.scheme, task.solver))
    search.incumbent = search.blocks.as_given(layout)
    solution = _conclude(task, search, search.run(), search.home)
    feasible = layout_feasible(task.problem, layout, task.scheme).cpu().numpy()
    return solution.replace(status=np.where(feasible, solution.status, "failed"))
