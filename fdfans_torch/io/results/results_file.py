"""`results.npz`: a problem with its solution. docs/results.md describes the format."""

import json
from typing import Any

import numpy as np
import torch

from fdfans_torch.io.npz import FORMAT_VERSION, format_of, read_npz
from fdfans_torch.io.results.arrays import (
    ALL_ARRAYS,
    ALLOCATION_ARRAYS,
    BEAM_ARRAYS,
    ORDER_ARRAYS,
    PROBLEM_ARRAYS,
    PROPOSAL_COUNTS,
    SOLUTION_ARRAYS,
    checked_arrays,
    needed_arrays,
)
from fdfans_torch.io.results.foresight import stored_foresight, with_stored_foresight
from fdfans_torch.io.results.precision import in_float64
from fdfans_torch.io.results.system import require_arrays, stored_system, system_of
from fdfans_torch.io.results.uplink import stored_uplink, with_stored_uplink
from fdfans_torch.model.allocation import Allocation, Proposals, Solution
from fdfans_torch.model.fitting import fitted_allocation
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import ERRORS, Problem
from fdfans_torch.model.traits import has_beams
from fdfans_torch.physics.receivers import RECEIVERS
from fdfans_torch.support.errors import InputError, require_type
from fdfans_torch.support.files import FilePath, naming, replacing

# A solution always has these, and a file may lack them.
_FIGURES = ("value", "rest_value", "rest_wsr")


def save(path: FilePath, problem: Problem, solution: Solution) -> None:
    """Write a problem and its solution to one .npz file, which appears whole or not at all.

    Numbers are stored as float64. A float32 solution is first moved onto its constraints, by no
    more than a rounding error, and scored again.
    """
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        raise InputError("save takes a path, a Problem and a Solution, in that order.")
    problem, solution = as_stored(problem, solution)
    values = {
        "format_version": FORMAT_VERSION,
        **{name: getattr(problem, name) for name in (*PROBLEM_ARRAYS, "rest_positions", "group")},
        **{name: errors for name in ERRORS if (errors := getattr(problem, name)) is not None},
        **stored_system(problem),
        **stored_uplink(problem, solution.allocation.rx),
        **stored_foresight(problem),
        "slot": solution.allocation.slot,
        **{name: getattr(solution.allocation, name) for name in _allocation_arrays(problem)},
        **{name: getattr(solution, name) for name in (*SOLUTION_ARRAYS, *_FIGURES)},
        **{name: getattr(solution.proposals, field) for name, field in PROPOSAL_COUNTS.items()},
        "wavefront": problem.wavefront,
        "provenance": json.dumps(dict(solution.provenance), default=_plain),
    }
    arrays: dict[str, Any] = checked_arrays({name: _array(value) for name, value in values.items()})
    with replacing(path) as file:
        np.savez(file, **arrays)


def as_stored(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """A caller's pair as a results file holds it: checked, detached, in float64 on the CPU."""
    require_type("problem", problem, Problem)
    require_type("solution", solution, Solution)
    if solution.rates.shape != problem.weights.shape:
        raise InputError(
            f"The solution is for {list(solution.rates.shape)} instances and users, "
            f"but the problem has {list(problem.weights.shape)}."
        )
    solution = solution.replace(allocation=_with_slots(problem, solution.allocation))
    return in_float64(problem.detach().to("cpu"), solution.detach().to("cpu"))


def load(path: FilePath) -> tuple[Problem, Solution]:
    """The problem and solution of a results file, in float64 on the CPU."""
    with naming(path):
        arrays, _ = read_npz(path, ALL_ARRAYS)
        if "wsr" not in arrays and "format_version" not in arrays:
            raise InputError("not a results file. The command reads tables and arrays as input=.")
        require_arrays(arrays, needed_arrays(format_of(arrays)))
        stored = {name: _value(array) for name, array in checked_arrays(arrays).items()}
        problem = Problem(
            **{name: stored[name] for name in PROBLEM_ARRAYS},
            **{name: stored[name] for name in ERRORS if name in stored},
            **system_of(stored),
            wavefront=stored.get("wavefront", "exact"),
        )
        problem = with_stored_foresight(with_stored_uplink(problem, stored), stored)
        require_arrays(stored, chosen := _allocation_arrays(problem))
        allocation = Allocation(**{name: stored[name] for name in chosen}, slot=stored.get("slot"))
        none, unknown = (
            torch.zeros_like(problem.instance_id),
            torch.full_like(stored["wsr"], torch.nan),
        )
        if goal_of(problem).is_weighted_sum:
            # The first files of format 1 hold only the WSR, which is their value.
            stored.setdefault("value", stored["wsr"])
            stored.setdefault("rest_value", stored.get("rest_wsr", unknown))
        return problem, Solution(
            **{name: stored[name] for name in SOLUTION_ARRAYS},
            **{name: stored.get(name, unknown) for name in _FIGURES},
            allocation=_with_slots(problem, allocation),
            proposals=Proposals(
                **{key: stored.get(name, none) for name, key in PROPOSAL_COUNTS.items()}
            ),
            provenance=_provenance(stored["provenance"]),
        )


def _allocation_arrays(problem: Problem) -> list[str]:
    beams = BEAM_ARRAYS if has_beams(problem) else ()
    order = ORDER_ARRAYS if RECEIVERS[problem.access].is_ordered else ()
    return [*ALLOCATION_ARRAYS, *beams, *order]


def _with_slots(problem: Problem, allocation: Allocation) -> Allocation:
    """With the slots and the order spelt out. An allocation for another problem is refused."""
    fitted = fitted_allocation(problem, allocation)
    return allocation.replace(slot=fitted.slot, decoding_order=fitted.decoding_order)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _array(value: Any) -> np.ndarray:
    return value.numpy(force=True) if isinstance(value, torch.Tensor) else np.asarray(value)


def _value(array: np.ndarray) -> Any:
    if array.ndim == 0:
        return array.item()
    return array if array.dtype.kind == "U" else torch.from_numpy(array)


def _provenance(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (TypeError, ValueError):
        raise InputError("provenance is not a JSON object.") from None
