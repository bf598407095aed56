"""What the figures assume of the hardware, which a planner must check against the real one."""

import math
from typing import Any

from fdfans_torch.io.reports.readable import antennas_move
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.gains import coupling_at
from fdfans_torch.model.link import power_budget, unit_link
from fdfans_torch.model.metrics import Metrics
from fdfans_torch.model.problem import Problem, beam_of, element_of
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.physics.array import shares_one_box
from fdfans_torch.physics.units import to_db


class Hardware:
    """The beam, the boxes, the range of β, and the highest τ at any instance's layout."""

    def __init__(self) -> None:
        self._fixed: dict[str, Any] = {}
        self._efficiency = math.inf, -math.inf
        self._tau = 0.0

    def add(self, problem: Problem, solution: Solution, metrics: Metrics) -> None:
        self._fixed = {
            "beam": problem.beam,
            "phase_bits": problem.phase_bits if beam_of(problem).levels else None,
            "element": problem.element,
            "element_gain_dbi": to_db(element_of(problem).peak_gain),
            "antennas_move": antennas_move(problem, solution),
            "box_side_wavelengths": problem.array.box_side / problem.wavelength,
            "box_sides_wavelengths": [
                side / problem.wavelength for side in problem.array.box_sides
            ],
            "shared_region": shares_one_box(problem.array),
            "port_step_wavelengths": problem.array.port_step / problem.wavelength or None,
            "designed_on_estimate": bool(solution.provenance.get("design")),
        }
        efficiency = problem.conversion_efficiency[problem.user_mask]
        known = efficiency[efficiency.isfinite()].tolist()
        self._efficiency = min([self._efficiency[0], *known]), max([self._efficiency[1], *known])
        if not find_scheme(solution.scheme).half_duplex:
            inr = unit_link(problem).inr * coupling_at(problem, solution.allocation.layout)
            tau = inr * problem.noise / power_budget(problem)
            self._tau = max(self._tau, float(tau.nan_to_num(0.0, 0.0).max()))

    def summary(self) -> dict[str, Any]:
        return self._fixed | {
            "least_conversion_efficiency": self._efficiency[0],
            "most_conversion_efficiency": self._efficiency[1],
            "net_self_interference_db": to_db(self._tau),
        }
