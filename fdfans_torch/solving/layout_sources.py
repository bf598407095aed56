"""Where a batch's positions and roles come from: a search on its own channel, or an earlier one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from fdfans_torch.methods.settings import Solver, at_fixed_layout, without_thorough_plan
from fdfans_torch.model.allocation import Allocation, Layout, Proposals
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem, of_users
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, Index, put, where
from fdfans_torch.solving.admission import Admitted, admitted_at, among, only, ranks_at
from fdfans_torch.solving.alternation import Alternation, Convergence
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.solving.task import Task

_SEARCHES = 3  # of a layout, for ever more users


class LayoutSource(ABC):
    """For the B instances of a task. Each `problem` is as `Task.assumed` makes it."""

    @abstractmethod
    def __getitem__(self, index: Index) -> Self:
        """For some of the instances."""

    @abstractmethod
    def solved(self, task: Task, problem: Problem) -> tuple[Alternation, Convergence]:
        """The alternation at its end."""

    @abstractmethod
    def admitted(self, task: Task, problem: Problem) -> tuple[Admitted, "Foreseen"]:
        """The most users who can run together, and how the search for their layout went."""


def _neighbours(blocks: Blocks) -> list[Allocation]:
    """The answers under the objective's neighbours, which the built-in search must not miss."""
    found, is_built_in = [], blocks.in_order == [Blocks.search]
    for name in goal_of(blocks.problem).objective.neighbours if is_built_in else ():
        problem = blocks.problem.replace(objective=name)
        search = Alternation(Blocks.of(problem, blocks.scheme, blocks.solver))
        search.run_all()
        found.append(search.incumbent.allocation(problem))
    return found


@dataclass(frozen=True)
class FromStarts(LayoutSource):
    """The whole search, from the scheme's home layout and any starts [B]."""

    starts: Sequence[Layout | Allocation]

    def __getitem__(self, index: Index) -> Self:
        return replace(self, starts=[start[index] for start in self.starts])

    def solved(self, task: Task, problem: Problem) -> tuple[Alternation, Convergence]:
        starts, blocks = self.starts, Blocks.of(problem, task.scheme, task.solver)
        if problem.beam != (task.design or task.problem).beam:
            starts = [start.replace(beams=None, beam_shares=None) for start in starts]
        search = Alternation(blocks, [*starts, *_neighbours(blocks)])
        return search, search.run_all()

    def admitted(self, task: Task, problem: Problem) -> tuple[Admitted, "Foreseen"]:
        """Admission takes turns with a search for more users than have run so far.

        If n have run and m may yet, it is for the min((n + m + 1)/2, 3n/2 + 2) cheapest.
        """
        starts = [each.layout if isinstance(each, Allocation) else each for each in self.starts]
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


@dataclass(frozen=True, eq=False)
class Foreseen(Batch, LayoutSource):
    """Layouts without beams that stay as they are, and how their search went."""

    layout: Layout
    proposals: Proposals
    converged: Tensor  # [B]
    plans: Mapping[str, Any]  # for the provenance

    @classmethod
    def of(cls, search: Alternation) -> Self:
        """Run a search to its end."""
        converged, found = search.run_all().converged, search.incumbent.layout
        layout = Layout(found.positions, found.tx, found.rx)
        return cls(layout, search.proposals, converged, search.plans)

    def solved(self, task: Task, problem: Problem) -> tuple[Alternation, Convergence]:
        """Beams, time and power alone. The history is the true channel's, at this layout."""
        blocks = Blocks.of(problem, task.scheme, at_fixed_layout(task.solver))
        search = Alternation(blocks, [self.layout], imposed=True)
        rounds = search.run()
        search.proposals, search.plans = self.proposals, dict(self.plans)
        return search, replace(rounds, converged=rounds.converged & self.converged)

    def admitted(self, task: Task, problem: Problem) -> tuple[Admitted, "Foreseen"]:
        knowledge = knowledge_of(problem)
        typical = knowledge.known(problem) if knowledge.knows_site else None
        return admitted_at(problem, task.scheme, task.solver, self.layout, typical), self


def _searched_for(
    problem: Problem, scheme: Scheme, solver: Solver, users: Tensor, starts: Sequence[Layout]
) -> Foreseen:
    problem = only(problem, users)
    solver = without_thorough_plan(solver)  # only the count matters

    def search(index: Tensor, chosen: Tensor) -> Foreseen:
        blocks = Blocks.of(of_users(problem[index], chosen), scheme, solver)
        return Foreseen.of(Alternation(blocks, [start[index] for start in starts]))

    return among(users, search)
