"""A trained start against the cold solver and the controls, on instances that it never saw."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.io.reports.figures import shown
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.solving.solve import allocate, solve
from fdfans_torch.warm_start.proposer import Rule
from fdfans_torch.warm_start.start import starts_by

COLD, TRAINED, UNTRAINED = "cold", "trained network", "untrained network"
_FIRST_RUN, _LONGEST_RUN = 4, 250  # instances
_GROWTH = 8
DRAWS, _DRAWS_SEED = 8, -1  # which no solver has


class Way(NamedTuple):
    """A solver, and the rule for its start if it has one."""

    solver: Solver
    rule: Rule | None = None

    @classmethod
    def started(cls, solver: Solver, rule: Rule) -> Self:
        """The start in place of the solver's global search, which could only add to its time."""
        if solver.positions == "search":
            solver = solver.replace(positions="gradient", thorough=False)
        return cls(solver, rule)


@dataclass(frozen=True)
class Trial:
    """How one way did."""

    start_value: Tensor  # [B] before the polish, in the objective's unit; NaN where that has none
    value: Tensor  # [B] likewise, at the end
    merit: Tensor  # [B] the objective's own value, of which more is always better
    wsr: Tensor  # [B] bit/s/Hz
    seconds: float  # an instance, with the start's own time, in the largest batches


class _Run(NamedTuple):
    """One batch, with the fields of `Trial`."""

    start_value: Tensor
    value: Tensor
    merit: Tensor
    wsr: Tensor
    seconds: float  # of the whole batch


def _run(part: Problem, way: Way, scheme: str) -> _Run:
    started = time.perf_counter()
    start = None if way.rule is None else starts_by(way.rule, part, scheme, way.solver)
    solution = solve(part, way.solver, scheme=scheme, start=start)
    solution.value.cpu()  # waits for the device
    seconds, count = time.perf_counter() - started, len(part)
    if knowledge_of(part).is_partial:
        part, solution = _on_draws(part, solution.allocation, scheme)
    values = (
        shown(part, solution.history[:, 0]),
        shown(part, solution.value),
        solution.value,
        solution.wsr,
    )
    first, last, merit, wsr = (each.cpu().view(count, -1).mean(1) for each in values)
    return _Run(first, last, merit, wsr, seconds)


def _on_draws(part: Problem, found: Allocation, scheme: str) -> tuple[Problem, Solution]:
    """A layout that was chosen blind is scored on several channels. On one, luck would decide."""
    knowledge, rows = knowledge_of(part), torch.arange(len(part), device=part.device)
    draws = knowledge.samples(knowledge.known(part), DRAWS, _DRAWS_SEED).replace(
        knowledge="channel"
    )
    layout = Layout(found.positions, found.tx, found.rx)[rows.repeat_interleave(DRAWS)]
    solution = allocate(draws, layout, scheme=scheme)
    return draws, solution.replace(history=solution.history * torch.nan)  # no start was scored


def compare(
    problem: Problem,
    ways: Mapping[str, Way],
    scheme: str,
    seconds: float,
    advance: Callable[[int], object],
) -> dict[str, Trial]:
    """On the first few instances, and on as many more as fit in the `seconds`.

    The ways take turns, so that all meet the same machine. A batch costs no more for each instance
    than the smaller one before it, which tells how large it may be.
    """
    deadline, runs = time.perf_counter() + seconds, defaultdict(list)
    first, size = 0, _FIRST_RUN
    while size >= min(first, _LONGEST_RUN) // 2 and first < len(problem):
        part, started = problem[first : first + size], time.perf_counter()
        for name, way in ways.items():
            runs[name].append(_run(part, way, scheme))
            advance(len(part))
        now, first = time.perf_counter(), first + len(part)
        size = min(int((deadline - now) / (now - started) * size), _GROWTH * size, _LONGEST_RUN)
    trials = {}
    for name, parts in runs.items():
        # The first, small batches warm up, and mostly time Python.
        largest = max(len(run.value) for run in parts)
        timed = [run for run in parts if 2 * len(run.value) > largest]
        each = sum(run.seconds for run in timed) / sum(len(run.value) for run in timed)
        start, value, merit, wsr = map(torch.cat, list(zip(*parts, strict=True))[:-1])
        trials[name] = Trial(start, value, merit, wsr, each)
    return trials
