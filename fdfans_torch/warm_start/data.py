"""Solved instances to learn from: drawn and solved here, or a user's own results."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.io.results.merge import SECONDS
from fdfans_torch.io.results.results_file import load
from fdfans_torch.methods.appraisal import gain_prices, multipliers_at
from fdfans_torch.methods.positions.peaks import Aim
from fdfans_torch.methods.settings import Solver, decisive_settings
from fdfans_torch.model.allocation import Allocation, Solution
from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import link_of, schedule_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import Batch, indices
from fdfans_torch.numerics.keyed_random import uniform
from fdfans_torch.runs.chunks import Chunks, Instances
from fdfans_torch.runs.fingerprints import fingerprints
from fdfans_torch.runs.stored import digest
from fdfans_torch.scenarios.instances import draw_instances
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.solve import solve
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.version import __version__
from fdfans_torch.warm_start.features import Features, shares_of

Results = Sequence[tuple[Problem, Solution]]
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
_PARTS = 10  # of a user's data, one part each goes to validation and to the test


@dataclasses.dataclass(frozen=True, eq=False)
class Examples(Batch):
    """Instances with their teacher's answers."""

    problem: Problem
    allocation: Allocation
    wsr: Tensor  # [B] bit/s/Hz
    value: Tensor  # [B] of the problem's objective
    features: Features
    target: Tensor  # [B, K] the users' shares at the teacher's layout

    @classmethod
    def of(cls, results: Results) -> Self:
        """From results on one array. Failed instances are left out."""
        problem = Problem.cat([problem for problem, _ in results])
        scheme = results[0][1].scheme  # sets the first aim, for all
        solution = Solution.cat([solution.replace(scheme=scheme) for _, solution in results])
        solved = torch.as_tensor(solution.status != "failed", device=problem.device)
        problem, solution = problem[solved], solution[solved]
        # The teacher saw only the estimate, and so will the network.
        allocation, seen = solution.allocation, estimated(problem)
        gains, schedule = gains_of(seen, allocation.layout), schedule_of(seen, allocation)
        link = link_of(seen, allocation, gains)
        multipliers = multipliers_at(link, find_scheme(scheme))
        prices, _ = gain_prices(link, schedule, multipliers, gains.transmitted + gains.uplink)
        aim = Aim.at_peak_gains(seen, find_scheme(scheme))
        target = shares_of(seen, prices).float()
        features = Features.of(seen, aim)
        return cls(problem, allocation, solution.wsr, solution.value, features, target)


class Data(NamedTuple):
    """Three sets that have no instance in common."""

    training: Examples
    validation: Examples
    test: Problem
    seconds: float  # that the teacher took, in this run or an earlier one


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
        name = digest(
            scenario, solver, self.scheme, __version__, *read, *[self.ranges] * any(self.ranges)
        )
        instances, files = Instances(count, part, part(0, 1)), stream + "_{first}_{length}.npz"
        return Chunks(folder / name[:16], instances, _FILE_INSTANCES, files)

    def solve(self, problem: Problem, device: str) -> Solution:
        return solve(problem.to(device), self.solver, scheme=self.scheme)


def _naming(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    changed = sorted(key for key in values if values[key] != defaults[key])
    return {key: values[key] for key in (*_NAMING_KEYS, *changed) if key in values}


def _seconds(results: Results) -> float:
    return sum(float(solution.provenance.get(SECONDS, 0)) for _, solution in results)


def from_teacher(training: Results, validation: Results, test: Problem) -> Data:
    seconds = _seconds([*training, *validation])
    return Data(Examples.of(training), Examples.of(validation), test, seconds)


def from_results(paths: Sequence[str], scenario: Scenario) -> Data:
    """A user's results, split by site, so that one solved at several powers stays in one set."""
    results = [load(path) for path in paths]
    for path, (problem, solution) in zip(paths, results, strict=True):
        if (problem.array, problem.wavelength) != (scenario.array, scenario.wavelength):
            raise InputError(
                f"{path} is for {problem.array} at a wavelength of {problem.wavelength:g} m. "
                "Give the scenario that it was solved with."
            )
        for key in ("objective", "enforce_rates", "beam"):
            if (theirs := getattr(problem, key)) != getattr(scenario, key):
                raise InputError(
                    f"{path} was solved with scenario.{key}={str(theirs).lower()}. Give that too."
                )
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
    return Data(training, validation, test.problem, _seconds(results))
