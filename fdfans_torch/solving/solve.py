"""The entry points: `solve` and `allocate`, and the automatic choices that they make."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.estimate import estimated, has_errors
from fdfans_torch.model.fitting import fitted_layout
from fdfans_torch.model.joining import lacks_beams
from fdfans_torch.model.knowledge import knowledge_of, trusts_an_estimate
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.rounding import widened
from fdfans_torch.model.schemes import Scheme, find_scheme
from fdfans_torch.model.validity import checked_design, exact_problem, require_problem
from fdfans_torch.numerics.batch import choose, in_runs, indices, put, where
from fdfans_torch.numerics.kernels import budget_for, compiler_works, own_modes
from fdfans_torch.numerics.tracking import require_untransformed
from fdfans_torch.solving.envelope import stationary_beams, with_slopes
from fdfans_torch.solving.foresight import Candidates, Foresight
from fdfans_torch.solving.layout_sources import FromStarts
from fdfans_torch.solving.one_batch import allocate_batch, solve_batch
from fdfans_torch.solving.refusals import (
    require_differentiable,
    require_everyone_served,
    require_solvable,
)
from fdfans_torch.solving.serving import serve_most
from fdfans_torch.solving.task import Task
from fdfans_torch.support.errors import InputError, require_type
from fdfans_torch.support.progress import asked_bar

Start = Layout | Allocation | Sequence[Layout | Allocation]

# Elements of a batch's largest tensors: enough to hide Python's overhead, and still small.
_BATCH_ELEMENTS = {"cpu": 2**21, "other": 2**27}
_NUMBERS_A_PATH = 4  # in as many copies of the sources as are alive at once
# Compiling takes a minute or two cold, which a run of this many elements wins back.
_COMPILE_FROM_ELEMENTS = 3e9
_PASSES_WITH_SCATTERERS = 4  # times as many over the elements, for scans and a longer polish


class Starter(NamedTuple):
    """Start candidates that are made a batch at a time."""

    name: str  # for the provenance
    candidates: Candidates


def settle(solver: Solver, problem: Problem, scheme: str, instances: int | None = None) -> Solver:
    """Make the solver's automatic choices, for a run of `instances` shaped like the problem."""
    require_solvable(problem, solver, find_scheme(scheme))
    size, device = problem.array.size, problem.device.type
    batch_size, compiled = solver.batch_size, solver.compile
    if batch_size == "auto":
        held = problem.users * (size + _NUMBERS_A_PATH * problem.paths) + problem.array.groups**2
        batch_size = max(1, budget_for(problem.device, _BATCH_ELEMENTS) // held)
    if compiled == "auto":
        moving = size * (size + problem.users * problem.paths) * find_scheme(scheme).moves
        work = (instances or len(problem)) * (moving + problem.users * size)
        work *= _PASSES_WITH_SCATTERERS if problem.paths > 1 else 1
        compiled = work >= _COMPILE_FROM_ELEMENTS
    return solver.replace(batch_size=batch_size, compile=bool(compiled and compiler_works(device)))


def _candidates(problem: Problem, start: Start | None, scheme: Scheme) -> list[Layout | Allocation]:
    given: Any = start if isinstance(start, list | tuple) else [] if start is None else [start]
    for candidate in given:
        if not isinstance(candidate, Allocation | Layout):
            kind = type(candidate).__name__
            raise InputError(f"start takes a Layout, an Allocation or a list of them, not {kind}.")
    return [widened(problem, candidate, scheme) for candidate in given]


def _none(problem: Problem) -> list[Layout]:
    """The candidates without a starter."""
    return []


def _known(problem: Problem, design: Problem | None, scheme: Scheme) -> Problem | None:
    """What the layout knows, if that is less than beams, time and power do."""
    if not (knowledge := knowledge_of(problem)).is_partial:
        return None
    if design is not None:
        problem = design.replace(knowledge=problem.knowledge, prior=problem.prior)
    known = exact_problem(knowledge.known(problem.detach().to(torch.float64)))
    return within_eirp_limit(known, scheme)


def solve_batches(
    problem: Problem,
    solver: Solver,
    *,
    scheme: str,
    start: Start | None = None,
    starter: Starter | None = None,
    design: Problem | None = None,
    precision: torch.dtype = torch.float64,
    foresight: Foresight | None = None,
) -> Iterator[Solution]:
    """One float64 solution for each batch of the problem, in order.

    Calls with one scheme and solver can share a `foresight`, and so the layouts of their sites.
    """
    exact, foresight = exact_problem(problem), foresight or Foresight()
    require_type("solver", solver, Solver)
    if design is None and problem.wavefront != "exact":
        solver = solver.replace(wavefront=problem.wavefront)
    source, definition = None, find_scheme(scheme)
    if design is not None:
        design, source = checked_design(exact, design), "given"
    elif trusts_an_estimate(problem):
        design, source = exact_problem(estimated(problem)), "estimate"
    solver, exact = settle(solver, exact, scheme), within_eirp_limit(exact, definition)
    if design is not None:
        design = design.replace(p_avg=exact.p_avg, p_peak=exact.p_peak)
        require_solvable(design, solver, definition)
    starts, size = _candidates(exact, start, definition), int(solver.batch_size)
    name = starter.name if starter else f"{len(starts)} given" if starts else None
    task = Task(exact, design, definition, solver, precision, {"design": source, "start": name})
    known, more = _known(problem, design, definition), starter.candidates if starter else _none
    solve_one = serve_most if task.serves_most else solve_batch
    for part in (slice(first, first + size) for first in range(0, len(exact), size)):
        some, given = task[part], [start[part] for start in starts]
        with own_modes(exact.device, compiled=solver.compile is True):
            # A starter must not see more of the channel than the search does.
            if known is None:
                solution = solve_one(some, FromStarts([*given, *more(some.design or some.problem)]))
            else:
                solution = solve_one(some, foresight.layouts(some, known[part], given, more))
        yield solution


def _differentiable(
    problem: Problem, found: Solution, size: int, searched: Tensor | bool, own: Layout | None
) -> Solution:
    """With slopes. Where the beams were `searched` [B], they are first taken to their optimum."""
    problem = within_eirp_limit(problem, scheme := find_scheme(found.scheme))
    if not scheme.moves:
        problem = problem.replace(travel_per_block=0.0)
    if found.allocation.beams is None or len(chosen := indices((found.value > 0) & searched)) == 0:
        return with_slopes(problem, found, size, None, own)
    exact, best = exact_problem(problem), found.allocation.to(torch.float64)
    with own_modes(problem.device, compiled=False):
        best = put(best, chosen, in_runs(stationary_beams, size, exact[chosen], best[chosen]))
    again = allocate(problem, best.layout, scheme=found.scheme)
    gains, names = again.value > found.value, ("rates", "wsr", "value", "time_power_bound")
    figures = {name: choose(gains, getattr(again, name), getattr(found, name)) for name in names}
    last = found.history >= found.value[:, None]
    figures["history"] = figures["value"][:, None].where(last, found.history)
    found = found.replace(allocation=where(gains, again.allocation, found.allocation), **figures)
    return with_slopes(problem, found, size, best, own)


def solve(
    problem: Problem,
    solver: Solver | None = None,
    *,
    scheme: str = "fd_fans",
    start: Start | None = None,
    design: Problem | None = None,
    differentiable: bool = False,
    progress: bool = False,
) -> Solution:
    """Maximise each instance's objective over time, power, positions and roles.

    `start` is a `Layout`, an `Allocation` or a list of them. With `design`, an estimate of the
    problem, everything is chosen on the estimate and then scored on the problem. Without one,
    the problem's own estimation errors make it, if it has any. The result is no worse than the
    best feasible start on the channel that the search sees. That is the true one except with an
    estimate, a simpler wavefront, or the scheme `far_field`. The result has the problem's device
    and precision. It is detached, but with `differentiable` its `value` has the optimum's slopes
    in the problem's tensors, and the search's beams are taken closer to their optimum for that.
    `progress` shows a bar, which moves with each batch. Under a `problem.knowledge` other than
    "channel", positions and roles are chosen on samples, and only all else follows the channel.
    """
    require_problem(problem)
    solver, parts = solver or Solver(), []
    if differentiable:
        require_type("solver", solver, Solver)
        wavefronts = {problem.wavefront, solver.wavefront, find_scheme(scheme).wavefront or "exact"}
        designed = design is not None or has_errors(problem) or wavefronts != {"exact"}
        designed |= knowledge_of(problem).is_partial
        require_differentiable(problem, solver, designed=designed)
    batches = solve_batches(
        problem, solver, scheme=scheme, start=start, design=design, precision=problem.dtype
    )
    with asked_bar(len(problem), "instances", shown=progress) as bar:
        for part in batches:
            parts.append(part)
            bar.update(len(part))
    solution = Solution.cat(parts).to(problem.dtype)
    if not differentiable:
        return solution
    require_everyone_served(solution)
    return _differentiable(problem, solution, len(parts[0]), solver.beams == "search", None)


def allocate(
    problem: Problem, layout: Layout, *, scheme: str = "fd_fans", differentiable: bool = False
) -> Solution:
    """The best time and power at a layout of positions [B, M, 2] in metres and masks [B, M].

    An instance whose layout breaks the scheme's rules is scored too, with the status `failed`.
    With estimation errors they are the best on the estimate, and are scored on the true channel.
    `differentiable` is as in `solve`, and gives the slopes in the layout's tensors too.
    """
    definition = find_scheme(scheme)
    exact = within_eirp_limit(exact_problem(problem), definition)
    require_type("layout", layout, Layout)
    require_untransformed("A solver", vars(layout).values())
    estimate = exact_problem(estimated(problem)) if trusts_an_estimate(problem) else None
    estimate = estimate and within_eirp_limit(estimate, definition)
    solver = settle(Solver(positions="none", roles="none", compile=False), exact, scheme)
    if differentiable:
        require_differentiable(problem, solver, designed=estimate is not None)
    origin = {"design": "estimate" if estimate else None, "start": "allocate"}
    task = Task(exact, estimate, definition, solver, problem.dtype, origin)
    wide, size = widened(exact, layout, definition), int(solver.batch_size)
    with own_modes(exact.device, compiled=False):
        solution = in_runs(allocate_batch, size, task, wide).to(problem.dtype)
    if not differentiable:
        return solution
    own, searched = fitted_layout(problem, layout), lacks_beams(wide)
    # Where the solver found the beams, the value does not depend on the caller's.
    unused = own.detach().replace(positions=own.positions, tx=own.tx, rx=own.rx)
    return _differentiable(problem, solution, size, searched, where(searched, unused, own))
