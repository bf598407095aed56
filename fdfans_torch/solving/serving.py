"""One batch in which as many users as possible are to run, before the objective counts.

Where the usual answer lets all run, it stands. Elsewhere the users are chosen by `admission.py`, in
turns with a layout that is searched for more of them than have run so far.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import ADMISSION, Allocation, Layout, Solution
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.problem import Problem, of_users
from fdfans_torch.model.running import running
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices, put, rejoined, where
from fdfans_torch.solving.admission import Admitted, admitted_at, among, only, ranks_at
from fdfans_torch.solving.alternation import Alternation
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.solving.foresight import Foreseen
from fdfans_torch.solving.stages import solve_batch
from fdfans_torch.solving.task import Task

_SEARCHES = 3  # of a layout, each for up to half as many more users, by bisection

Starts = Sequence[Layout | Allocation] | Foreseen


def _searched_for(
    problem: Problem, scheme: Scheme, solver: Solver, users: Tensor, starts: Sequence[Layout]
) -> Foreseen:
    problem = only(problem, users)
    solver = solver.replace(plan={"sensitivity": 1.0, **solver.plan})  # only the count matters

    def search(index: Tensor, chosen: Tensor) -> Foreseen:
        blocks = Blocks.of(of_users(problem[index], chosen), scheme, solver)
        return Foreseen.of(Alternation(blocks, [start[index] for start in starts]))

    return among(users, search)


def _with_layouts(
    task: Task, problem: Problem, starts: Sequence[Layout]
) -> tuple[Admitted, Foreseen]:
    """The most users that any layout served, and how the first search went."""
    rules, home = (task.scheme, task.solver), task.scheme.home(problem)
    best, most = admitted_at(problem, *rules, home), (problem.required_rates > 0).sum(1)
    index, record = torch.arange(len(problem), device=problem.device), None
    for _ in range(_SEARCHES):
        some, before = problem[index], best[index]
        count = (before.count + most[index] + 1).minimum(3 * before.count + 4) // 2
        users = ranks_at(some, before.layout)[0] < count[:, None]
        given = [before.layout, *(start[index] for start in starts)]
        searched = _searched_for(some, *rules, users, given)
        found, record = admitted_at(some, *rules, searched.layout), record or searched
        best = put(best, index, where(found.count >= before.count, found, before))
        most[index] = most[index].where(found.count >= count, count - 1)
        if len(index := index[(best.count < most)[index]]) == 0:
            break
    assert record is not None
    return best, record


def _with_admission(task: Task, starts: Starts) -> Solution:
    problem = task.assumed(task.enforcing())
    if isinstance(starts, Foreseen):
        knowledge = knowledge_of(problem)
        typical = knowledge.known(problem) if knowledge.knows_site else None
        best = admitted_at(problem, task.scheme, task.solver, starts.layout, typical)
        record = starts
    else:
        layouts = [each.layout if isinstance(each, Allocation) else each for each in starts]
        best, record = _with_layouts(task, problem, layouts)
    record = record.replace(layout=best.layout, plans={**record.plans, ADMISSION: True})
    return solve_batch(task.replace(admitted=best.users), record)


def _of(starts: Starts, index: Tensor) -> Starts:
    return starts[index] if isinstance(starts, Foreseen) else [start[index] for start in starts]


def serve_most(task: Task, starts: Starts) -> Solution:
    """As `solve_batch`. With a user out of reach, the usual answer is not even tried."""
    known, parts = task.design or task.problem, []
    wanted = known.user_mask & (known.weights + known.required_rates > 0)
    left = (wanted & (task.enforcing().required_rates == 0)).any(1)
    if len(index := indices(~left)):
        found, aim = solve_batch(task[index], _of(starts, index)), task[index].enforcing()
        rates = task[index].known_rates(found)
        left[index] = (wanted[index] & ~running(aim, rates)).any(1) & found.value.isfinite()
        parts.append(found[~left[index]])
    if len(index := indices(left)):
        parts.append(_with_admission(task[index], _of(starts, index)))
    return rejoined(parts, left)
