"""What a problem and its estimate must be for any solver to take them."""

import torch

from fdfans_torch.model.estimate import estimated, without_errors
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.ranges import RANGES, require_box, require_range
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import assigns_slots
from fdfans_torch.numerics.batch import map_tensors
from fdfans_torch.numerics.tracking import require_current, require_untransformed
from fdfans_torch.physics.receivers import require_access
from fdfans_torch.support.errors import InputError, Number, require_type
from fdfans_torch.support.limits import HIGHEST_PAPR, LEAST_CLEARANCE, require_assignable


def require_valid(problem: Problem, scheme: Scheme) -> None:
    """Raise an `InputError` that names the cause. Instances that are not finite pass."""
    for name, allowed in RANGES.items():
        require_range(name, getattr(problem, name), allowed)
    # Float32 may have rounded a ratio at the limit to just beyond it.
    require_range("p_peak/p_avg", problem.p_peak / problem.p_avg, Number(0, 1.001 * HIGHEST_PAPR))
    require_box(problem.array, problem.wavelength)
    if problem.array.size == 1 and not scheme.shares_antennas:
        raise InputError(
            f"One antenna must both send and receive, which {scheme.name} does not allow. "
            "Use scheme=hd_fans_full."
        )
    require_access(problem.access, problem.users_per_slot, scheme.receivers(problem.array))
    if assigns_slots(problem):
        require_assignable(problem.users)
    if scheme.moves:
        _require_clearance(problem)
    goal_of(problem).require_optimum()


def _require_clearance(problem: Problem) -> None:
    """An antenna that could stand on a source would have no highest gain."""
    points = problem.source_positions.detach()
    near = (points[..., 1].abs() < LEAST_CLEARANCE * problem.wavelength) & (
        problem.source_gains != 0
    )
    places, found = near.nonzero().cpu(), points[near].cpu().numpy()
    touching = problem.array.distance_to(found) < LEAST_CLEARANCE * problem.wavelength
    if problem.array.box_side and touching.any():
        instance, user, _ = places[touching.argmax()].tolist()
        point = ", ".join(f"{round(value, 12):g}" for value in found[touching.argmax()].tolist())
        raise InputError(
            f"User {user + 1} of instance {int(problem.instance_id[instance])} has a source at "
            f"({point}) m, where an antenna can be. Move it off the array's area."
        )


def _own_copy(problem: Problem) -> Problem:
    """In float64 and outside the caller's graph. Autograd could not use inference tensors."""
    with torch.inference_mode(False):
        usable = map_tensors(problem, lambda each: each.clone() if each.is_inference() else each)
        return usable.detach().to(torch.float64)


def checked_design(problem: Problem, design: Problem) -> Problem:
    """An estimate whose allocations are all feasible for the problem."""
    require_type("design", design, Problem)
    if design.weights.shape != problem.weights.shape:
        sizes = list(design.weights.shape), list(problem.weights.shape)
        raise InputError(f"design has {sizes[0]} instances and users, but the problem {sizes[1]}.")
    if design.array != problem.array:
        raise InputError(f"design has another array than the problem: {design.array}.")
    for name in ("access", "users_per_slot", "causal", "phase_bits"):
        if getattr(design, name) != getattr(problem, name):
            raise InputError(f"design must have the problem's {name}, {getattr(problem, name)}.")
    design = design.to(problem.device, torch.float64)
    for name in ("p_avg", "p_peak", "user_mask"):
        if not torch.allclose(getattr(design, name), getattr(problem, name), rtol=1e-6, atol=0):
            raise InputError(f"design must have the problem's {name}.")
    return _own_copy(estimated(design).replace(p_avg=problem.p_avg, p_peak=problem.p_peak))


def require_problem(problem: Problem) -> None:
    """Refuse what is no problem, and one whose tensors autograd could not follow."""
    if not isinstance(problem, Problem) or len(problem) == 0:
        raise InputError("Expected a Problem with at least one instance, as Scenario.sample gives.")
    require_untransformed("A solver", vars(problem).values())
    require_current(vars(problem))


def exact_problem(problem: Problem) -> Problem:
    """The problem as results are scored on it."""
    require_problem(problem)
    return _own_copy(without_errors(problem).replace(wavefront="exact"))
