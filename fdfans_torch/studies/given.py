"""Results files as a curve. Only their allocations are trusted, once they are checked."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.constraints import check
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.metrics import evaluate
from fdfans_torch.model.problem import ERRORS, Problem, element_of, padded
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives.goal import RATE_TOLERANCE
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import naming

_SAME = 1e-6  # relative, so that instances which passed through float32 are still recognised
# An allocation fits whatever these are, and is checked and scored under those of the study.
_UNSCORED = ("user_names", "required_rates", "wavefront", "objective", "enforce_rates", *ERRORS)
_UNSCORED += ("users_per_slot", "knowledge", "prior", "site_id", "rate_margin")
_UNSCORED += ("antenna_gains", "eirp_limit", "serve_most", "element_exponent", "phase_bits")


def given_points(
    files: Sequence[Path], problems: Sequence[Problem], scheme: str | None
) -> list[tuple[Problem, Solution]]:
    """Each point's instances and rescored solution, from a file each or from one for all.

    Without a `scheme`, a file is held to the rules of the one that it names.
    """
    points, share = [], len(problems) // len(files)
    for number, file in enumerate(files):
        theirs, solution = load(file)
        wanted, first = problems[number * share : (number + 1) * share], 0
        with naming(file):
            if len(theirs) != sum(map(len, wanted)):
                each = f": {len(wanted[0])} for each of {share} swept values" * (share > 1)
                raise InputError(
                    f"it holds {len(theirs)} instances, and the study needs "
                    f"{sum(map(len, wanted))}{each}."
                )
            for ours in wanted:
                part, first = slice(first, first + len(ours)), first + len(ours)
                # A file that holds a whole sweep is padded to the most users and paths in it.
                ours = padded(ours, max(ours.users, theirs.users), max(ours.paths, theirs.paths))
                ours = within_eirp_limit(ours, find_scheme(scheme or solution.scheme))
                _require_same(ours, theirs[part])
                points.append((ours, _rescored(ours, solution[part], scheme or solution.scheme)))
    return points


def _described(problem: Problem) -> dict[str, Any]:
    """Its fields, with the harvester as a results file holds it: its kind, and then its numbers."""
    harvester = problem.harvester.stored()
    numbers = {
        f"the harvester's {name}": problem.p_avg.new_tensor(value)
        for name, value in vars(harvester).items()
    }
    numbers["the element's gain"] = problem.p_avg.new_tensor(element_of(problem).peak_gain)
    return vars(problem) | vars(problem.array) | {"harvester": type(harvester)} | numbers


def _require_same(ours: Problem, theirs: Problem) -> None:
    wanted, found = _described(ours), _described(theirs)
    for name in (name for name in wanted if name not in (*_UNSCORED, "array") and name[0] != "_"):
        one, other = wanted[name], found[name]
        if isinstance(one, tuple):
            one, other = torch.tensor(one, device="cpu"), torch.tensor(other, device="cpu")
        if not isinstance(one, Tensor | float):
            same = one == other
        else:
            one, other = (torch.as_tensor(value, device="cpu") for value in (one, other))
            slack = _SAME * one.abs() if one.is_floating_point() or one.is_complex() else 0
            same = one.shape == other.shape and bool(
                ((one == other) | ((one + 0.0 - (other + 0.0)).abs() < slack)).all()
            )
        if not same:
            raise InputError(
                f"its instances are not the study's: they differ in {name}. Solve it with the "
                "study's scenario, swept values, seed and first_instance."
            )


def _rescored(problem: Problem, solution: Solution, scheme: str) -> Solution:
    verdict = check(problem, solution.allocation, scheme=scheme)
    if count := int((~verdict.feasible).sum()):
        index = int(verdict.feasible.int().argmin())
        amounts = {name: float(row[index]) for name, row in vars(verdict).items()}
        worst = max(amounts, key=lambda name: amounts[name])
        broken = f"{worst} by {amounts[worst]:.3g}" if amounts[worst] > 0 else "finiteness"
        raise InputError(
            f"{count} of {len(problem)} allocations are infeasible for {scheme}. "
            f"Instance {int(problem.instance_id[index])} breaks {broken}."
        )
    metrics = evaluate(problem, solution.allocation, scheme=scheme)
    missed = goal_of(problem).share(metrics.rates) < 1 - RATE_TOLERANCE
    ended = np.where(solution.status == "iteration_limit", "iteration_limit", "converged")
    return solution.replace(
        value=metrics.value,
        wsr=metrics.wsr,
        rates=metrics.rates,
        status=np.where(missed.numpy(), "infeasible", ended),
        scheme=scheme,
    )
