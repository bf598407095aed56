"""The same instances with the antennas at rest, which the gain from moving is measured against."""

import math
from collections.abc import Callable

import torch

from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.schemes import find_scheme

_FIXED = find_scheme("fd_fixed")
# In the provenance: the scheme whose solution gave `rest_value` and `rest_wsr`.
_REST = "rest"


def rest_scheme(scheme: str) -> str | None:
    """The scheme that has the same hardware at rest, and chooses its roles there.

    Half duplex and the other splits of the array have none. Their roles are given, so their own
    solution already holds their value at rest.
    """
    own = find_scheme(scheme)
    alike = (own.half_duplex, own.transmitters) == (_FIXED.half_duplex, _FIXED.transmitters)
    return _FIXED.name if alike else None


def against(solution: Solution, rest: Solution) -> Solution:
    """The solution, with another one of the same instances as its figures at rest."""
    provenance = {**solution.provenance, _REST: rest.scheme}
    return solution.replace(rest_value=rest.value, rest_wsr=rest.wsr, provenance=provenance)


def with_rest(solution: Solution, solve: Callable[[str], Solution] | None) -> Solution:
    """The solution against the antennas at rest. `solve` solves its instances under a scheme.

    A solver knows only the first roles at rest, and against those the choice of roles would count
    as a gain from moving. So without `solve` the figures at rest are unknown.
    """
    scheme = rest_scheme(solution.scheme)
    if scheme is None or _REST in solution.provenance:
        return solution
    if scheme == solution.scheme:
        return against(solution, solution)
    if solve is None:
        unknown = torch.full_like(solution.value, math.nan)
        return solution.replace(rest_value=unknown, rest_wsr=unknown)
    return against(solution, solve(scheme))
