"""Solved instances to learn from: drawn and solved here, or a user's own results."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.io.results.merge import SECONDS
from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Allocation, Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import Batch, indices
from fdfans_torch.scenarios.declaration import as_text
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError

Results = Sequence[tuple[Problem, Solution]]
_PARTS = 10  # of a user's data, one part each goes to validation and to the test


@dataclasses.dataclass(frozen=True, eq=False)
class Examples(Batch):
    """Instances with their teacher's answers."""

    problem: Problem
    allocation: Allocation
    value: Tensor  # [B] of the problem's objective

    @classmethod
    def of(cls, results: Results) -> Self:
        """From results on one array. Failed instances are left out."""
        problem = Problem.cat([problem for problem, _ in results])
        scheme = results[0][1].scheme
        solution = Solution.cat([solution.replace(scheme=scheme) for _, solution in results])
        solved = torch.as_tensor(solution.status != "failed", device=problem.device)
        return cls(problem, solution.allocation, solution.value)[solved]


class Data(NamedTuple):
    """Three sets that have no instance in common."""

    training: Examples
    validation: Examples
    test: Problem
    seconds: float  # that the teacher took, in this run or an earlier one
    unsolved: Callable[[], Problem]  # for training that needs no answers


def _seconds(results: Results) -> float:
    return sum(float(solution.provenance.get(SECONDS, 0)) for _, solution in results)


def from_teacher(
    training: Results, validation: Results, test: Problem, unsolved: Callable[[], Problem]
) -> Data:
    seconds = _seconds([*training, *validation])
    return Data(Examples.of(training), Examples.of(validation), test, seconds, unsolved)


def from_results(paths: Sequence[str], scenario: Scenario) -> Data:
    """A user's results, split by site, so that one solved at several powers stays in one set."""
    results = [load(path) for path in paths]
    for path, (problem, solution) in zip(paths, results, strict=True):
        if (problem.array, problem.wavelength) != (scenario.array, scenario.wavelength):
            raise InputError(
                f"{path} is for {problem.array} at a wavelength of {problem.wavelength:g} m. "
                "Give the scenario that it was solved with."
            )
        for key in ("objective", "enforce_rates", "beam", "access", "users_per_slot", "causal"):
            if (theirs := getattr(problem, key)) != getattr(scenario, key):
                raise InputError(
                    f"{path} was solved with scenario.{key}={as_text(theirs)}. Give that too."
                )
        if problem.harvester.stored() != scenario.sample(1).harvester.stored():
            raise InputError(f"{path} was solved with another scenario.harvester. Give that too.")
        if not find_scheme(solution.scheme).moves:
            raise InputError(
                f"{path} is a result of {solution.scheme}, whose antennas do not move."
            )
    examples = Examples.of(results)
    _, site = examples.problem.source_positions[:, 0, 0].unique(dim=0, return_inverse=True)
    if (sites := len(site.unique())) < _PARTS:
        raise InputError(
            f"data has {sites} different solved instances, and needs {_PARTS} or more."
        )
    part = site % _PARTS
    training, validation, test = (
        examples[indices(mask)] for mask in (part > 1, part == 1, part == 0)
    )
    return Data(training, validation, test.problem, _seconds(results), lambda: training.problem)
