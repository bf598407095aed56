"""One batch from start to finish: the stages of the search, then the score and the bounds."""

from collections.abc import Sequence
from dataclasses import replace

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
from fdfans_torch.model.problem import Problem, has_beams
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import choose, repeated
from fdfans_torch.solving.alternation import Alternation, Rounds
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.support.version import __version__

# Rounding a result to float32 must leave its required rates met.
_RATE_MARGINS = {torch.float64: 0.0, torch.float32: 2e-5}


def _conclude(
    problem: Problem, search: Alternation, rounds: Rounds, rest: Candidate, **origin: str | None
) -> Solution:
    """Score the incumbent and the point at `rest` on the true problem, and bound the value."""
    blocks, best, access = search.blocks, search.incumbent, access_of(problem)
    scheme, solver, goal = blocks.scheme, blocks.solver, goal_of(problem)
    link, rates, rest_rates, bound = best.link, best.rates, rest.rates, best.scheduled.bound
    if origin.get("design"):
        link, at_rest = (
            access.link(problem, each.layout, scheme, gains_of(problem, each.layout))
            for each in (best, rest)
        )
        rates, rest_rates = (
            link.rates(best.scheduled.schedule),
            at_rest.rates(rest.scheduled.schedule),
        )
    if (
        origin.get("design")
        or link.harvest is not None
        or blocks.free.beams
        or blocks.problem is not problem
    ):
        # The search's own bound is for another channel, one power level or fewer users, or loose.
        link = link.replace(goal=goal)
        bound = access.bound(link.harmless(link.valid()), start=best.scheduled)
    figures = {
        "value": goal.merit(rates, best.scheduled.schedule.spent),
        "wsr": (problem.weights * rates).sum(-1),
        "time_power_bound": bound,
        "upper_bound": upper_bound(problem, scheme, thorough=solver.thorough, near=best),
        "rest_value": goal.merit(rest_rates, rest.scheduled.schedule.spent),
        "rest_wsr": (problem.weights * rest_rates).sum(-1),
    }
    failed = ~(torch.stack((best.merit, *figures.values())).isfinite().all(0) & link.valid())
    status = torch.where(failed, 2, torch.where(figures["value"] < 0, 3, ~rounds.converged))
    # The search leaves out users who are out of reach, and the value does not.
    history = rounds.history.where(figures["upper_bound"][:, None] > 0, 0.0).clamp(min=0)
    allocation = best.allocation(problem)
    idle = torch.zeros_like(allocation.time)
    settings = {"seed": solver.seed, "solver": solver_record(solver), "plan": vars(blocks.plan)}
    return Solution(
        allocation=allocation.replace(
            time=choose(best.merit.isnan(), idle, allocation.time),
            power=choose(best.merit.isnan(), idle, allocation.power),
        ),
        rates=rates,
        **{
            name: part.clamp(min=0).masked_fill(failed, torch.nan) for name, part in figures.items()
        },
        history=history.masked_fill(failed[:, None], torch.nan),
        iterations=rounds.iterations,
        status=np.array(STATUSES)[status.cpu().numpy()],
        proposals=search.proposals,
        scheme=scheme.name,
        provenance={"release": __version__, **settings, "design": None, **origin},
    )


def _aimed_at(problem: Problem, scheme: Scheme, precision: torch.dtype) -> Problem:
    """The problem without the users who are out of reach, so that the others are still served."""
    goal = goal_of(problem)
    if goal.required is None and not goal.objective.needs_every_user:
        return problem
    reach, margin = within_reach(problem, scheme), _RATE_MARGINS[precision]
    if not margin and (reach | ~problem.user_mask).all():
        return problem
    required = problem.required_rates.where(reach, 0.0) * (1 + margin)
    return problem.replace(weights=problem.weights.where(reach, 0.0), required_rates=required)


def solve_batch(
    problem: Problem,
    design: Problem | None,
    starts: Sequence[Layout | Allocation],
    scheme: Scheme,
    solver: Solver,
    precision: torch.dtype,
) -> Solution:
    known = _aimed_at(problem if design is None else design, scheme, precision)
    wavefront = scheme.wavefront or solver.wavefront
    assumed = known if wavefront == "exact" else known.replace(wavefront=wavefront)
    if solver.beams == "search" and has_beams(problem) and problem.users == 1:
        # One user's best beam is the ideal one, which needs no search.
        assumed = assumed.replace(beam="ideal")
        starts = [start.replace(beams=None, beam_shares=None) for start in starts]
    search = Alternation(Blocks.of(assumed, scheme, solver), starts)
    rounds, rest = search.run_all(), search.home
    if scheme.parted:
        rest = search.blocks.follow(replace(scheme, parted=False).home(problem))
    if assumed is not known:
        # Time and power are solved again on the true wavefront, and with the true beams.
        both = Candidate.cat([rest, search.incumbent])
        effort, copies = TIME_POWER[solver.time_power].run, repeated(known, 2, problem.device)
        layout = both.layout if assumed.beam == known.beam else matched_beams(copies, both.layout)
        both = evaluate(copies, layout, scheme, effort).with_schedule(both.scheduled.schedule)
        rest, search.incumbent = both[: len(problem)], both[len(problem) :]
    origin = {
        "start": f"{len(starts)} given" if starts else None,
        "design": "given" if design is not None else None,
    }
    return _conclude(problem, search, rounds, rest, **origin)


def allocate_batch(
    problem: Problem,
    design: Problem | None,
    layout: Layout,
    scheme: Scheme,
    solver: Solver,
    precision: torch.dtype,
) -> Solution:
    """Time and power for a layout that stays as it is, feasible or not, and with its own beams."""
    known = _aimed_at(problem if design is None else design, scheme, precision)
    search = Alternation(Blocks.of(known, scheme, solver))
    search.incumbent = search.blocks.as_given(layout)
    origin = {"start": "allocate", "design": None if design is None else "estimate"}
    solution = _conclude(problem, search, search.run(), search.home, **origin)
    feasible = layout_feasible(problem, layout, scheme).cpu().numpy()
    return solution.replace(status=np.where(feasible, solution.status, "failed"))
