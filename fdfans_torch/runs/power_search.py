"""`find=power`: the least mean power at which every sensor runs.

Each trial is the run that this power would give. The powers lie on a grid, and the search ends with
one that passes next to one that does not, so both hold however unsteady the solver is.
"""

import math
from collections.abc import Callable

from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import eirp_gain
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.support.errors import InputError

STEP_DB = 0.5
_LOWEST_DBM, _HIGHEST_DBM = -200.0, 60.0  # the latter without an EIRP limit
_FIRST_STRIDE = 6  # steps, which doubles until the answer lies between two trials


def require_needs(problem: Problem) -> None:
    """Refuse sensors that would run at any power."""
    needs = problem.required_rates + problem.standby_power + problem.harvester.sensitivity
    if not needs[problem.user_mask].any():
        raise InputError(
            "find=power needs a required rate, a standby power or a harvester with a floor. "
            "Without one, every sensor runs at any power."
        )


def highest_power(problem: Problem, scheme: str) -> float:
    """The first dBm of the grid from which on the limit leaves nothing to gain."""
    if problem.eirp_limit is None:
        return _HIGHEST_DBM
    most = watts_to_dbm(problem.eirp_limit / eirp_gain(problem, find_scheme(scheme)))
    return math.ceil(most / STEP_DB) * STEP_DB


def least_power(passes: Callable[[float], bool], first: float, highest: float) -> float | None:
    """In dBm, by a galloping search from the `first` and then a bisection. None if none passes."""
    top, bottom = round(highest / STEP_DB), round(_LOWEST_DBM / STEP_DB)
    failed, passed = bottom - 1, top + 1
    trial, stride = max(min(round(first / STEP_DB), top), bottom), _FIRST_STRIDE
    while passed - failed > 1:
        failed, passed = (failed, trial) if passes(trial * STEP_DB) else (trial, passed)
        if passed > top:
            trial = min(failed + stride, top)
        elif failed < bottom:
            trial = max(passed - stride, bottom)
        else:
            trial = (failed + passed) // 2
        stride *= 2
    return passed * STEP_DB if passed <= top else None
