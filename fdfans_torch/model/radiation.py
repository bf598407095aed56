"""What the station radiates, by the regulators' rule for an array (47 CFR 15.247):

peak EIRP = highest P_i · G(0) · the beam's array gain.
"""

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem, beam_of, element_of
from fdfans_torch.model.schemes import Scheme, find_scheme

_ROUNDING = 1e-12  # so that no product of the factors comes out above the limit


def eirp_gain(problem: Problem, scheme: Scheme) -> float:
    """The peak EIRP over the station's power, linear."""
    array_gain = beam_of(problem).array_gain(scheme.senders(problem.array))
    return element_of(problem).peak_gain * array_gain


def peak_eirp(problem: Problem, solution: Solution) -> Tensor:
    """[B] in watts."""
    return solution.allocation.power.amax(1) * eirp_gain(problem, find_scheme(solution.scheme))


def within_eirp_limit(problem: Problem, scheme: Scheme) -> Problem:
    """The problem with the powers that its limit leaves. Doing this twice changes nothing."""
    if problem.eirp_limit is None or not (gain := eirp_gain(problem, scheme)):
        return problem
    most = problem.p_peak.new_tensor(problem.eirp_limit / gain * (1 - _ROUNDING))
    p_avg = torch.minimum(problem.p_avg, most).where(problem.p_peak > most, problem.p_avg)
    return problem.replace(p_avg=p_avg, p_peak=problem.p_peak.clamp(max=most))
