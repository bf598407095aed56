"""Instances that are drawn for training, and the stored results of their teacher."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from fdfans_torch.methods.settings import Solver, decisive_settings
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.keyed_random import uniform
from fdfans_torch.runs.chunks import Chunks, Instances
from fdfans_torch.runs.fingerprints import fingerprints
from fdfans_torch.runs.stored import digest
from fdfans_torch.scenarios.instances import draw_instances
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.solve import solve
from fdfans_torch.support.version import __version__

# Negative, so that no seed that a user can give to `solve.py` draws the same instances.
STREAMS = {"training": -1, "validation": -2, "test": -3}
_RANGE_STREAM = 7
_FILE_INSTANCES = 500
# These keys are in the name of every data set. Any other counts only once it leaves its default,
# so that adding a key renames no set that users have.
_NAMING_KEYS = re.findall(
    r"\w+",
    """nx nz groups box_side_m wavelength_m frequency_hz pitch_m min_spacing_m station_position_m
    station_facing station_up users weights conversion_efficiency distance_m azimuth_deg zenith_deg
    p_avg_dbm papr noise_dbm sinr_gap_db bandwidth_hz circuit_power_w si_model si_residual_db
    si_estimation_error_db si_quantization_db reference_loss_db antenna_gain_db pathloss_exponent
    scatterers rician_k_db csi_loss time_power positions roles wavefront thorough options rounds
    tolerance seed compile batch_size""",
)


class Ranges(NamedTuple):
    """What differs from instance to instance. None keeps the scenario's value."""

    users: Sequence[int] | None = None
    p_avg_dbm: Sequence[float] | None = None


_ONE_POINT = Ranges()


def drawn(
    scenario: Scenario, stream: str, instances: int, first: int = 0, ranges: Ranges = _ONE_POINT
) -> Problem:
    """Instances of one of `STREAMS`, spread evenly over the ranges."""
    ids = torch.arange(first, first + instances, device="cpu")
    scenario = scenario.replace(users=ranges.users[1]) if ranges.users else scenario
    problem = draw_instances(scenario, ids, STREAMS[stream])
    by_users, by_power = uniform(ids, (STREAMS[stream], _RANGE_STREAM), (2,)).unbind(-1)
    if ranges.users:
        fewest, most = ranges.users
        users = fewest + (by_users * (most - fewest + 1)).long()
        problem = problem.replace(user_mask=torch.arange(most, device="cpu") < users[:, None])
    if ranges.p_avg_dbm:
        least, highest = ranges.p_avg_dbm
        factor = 10 ** ((least + by_power * (highest - least) - scenario.p_avg_dbm) / 10)
        problem = problem.replace(p_avg=problem.p_avg * factor, p_peak=problem.p_peak * factor)
    return problem


class Teacher(NamedTuple):
    """What solves the drawn instances."""

    scenario: Scenario
    solver: Solver
    scheme: str
    ranges: Ranges = _ONE_POINT

    def chunks(self, stream: str, count: int, folder: Path) -> Chunks:
        """A stream's results files, in a subfolder named after all that decides them."""

        def part(start: int, stop: int) -> Problem:
            return drawn(self.scenario, stream, stop - start, start, self.ranges)

        scenario = _naming(vars(self.scenario), vars(Scenario()))
        solver = _naming(decisive_settings(self.solver), vars(Solver()))
        read = fingerprints(self.solver, self.scenario.harvester).values()
        ranges = [self.ranges] if any(self.ranges) else []
        name = digest(scenario, solver, self.scheme, __version__, *read, *ranges)
        instances, files = Instances(count, part, part(0, 1)), stream + "_{first}_{length}.npz"
        return Chunks(folder / name[:16], instances, _FILE_INSTANCES, files)

    def solve(self, problem: Problem, device: str) -> Solution:
        return solve(problem.to(device), self.solver, scheme=self.scheme)


def _naming(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    changed = sorted(key for key in values if values[key] != defaults[key])
    return {key: values[key] for key in (*_NAMING_KEYS, *changed) if key in values}
