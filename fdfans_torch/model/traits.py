"""What kind of problem a batch is, as far as that decides how it is scored and searched."""

import math

from fdfans_torch.model.problem import CONSUMPTION, Problem
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.receivers import RECEIVERS


def is_coupled(problem: Problem) -> bool:
    """Whether τ depends on the layout."""
    return problem.si_model == "coupled"


def has_beams(problem: Problem) -> bool:
    """Whether beams are chosen, and so are part of a layout."""
    return BEAMS[problem.beam].is_chosen


def slot_limit(problem: Problem, antennas: float = math.inf) -> int:
    """How many users may share a slot, with so many RX antennas."""
    most = RECEIVERS[problem.access].most_users(antennas)
    return int(min(problem.users_per_slot or problem.users, most))


def shares_slots(problem: Problem) -> bool:
    """Whether several users may send at once."""
    return min(slot_limit(problem), problem.users) > 1


def consumes(problem: Problem) -> bool:
    """Whether some user draws power itself."""
    return bool(vars(problem)["_consumes"])


def assigns_slots(problem: Problem) -> bool:
    """Whether it matters who sends in which slot. Otherwise user k sends in slot k."""
    return shares_slots(problem) or problem.causal or consumes(problem)


def has_phases(problem: Problem) -> bool:
    """Whether the channel's phase counts, and not its power alone."""
    return has_beams(problem) or shares_slots(problem)


def has_peaks(problem: Problem) -> bool:
    """Whether fields interfere: a user's own sources, or several users in one beam or slot."""
    return problem.paths > 1 or (has_phases(problem) and problem.users > 1)


def with_plain_uplink(problem: Problem) -> Problem:
    """The problem under the paper's uplink: one user a slot, no causality and nothing drawn."""
    if not assigns_slots(problem):
        return problem
    draws = dict.fromkeys(CONSUMPTION, 0.0)
    return problem.replace(access="tdma", users_per_slot=None, causal=False, **draws)
