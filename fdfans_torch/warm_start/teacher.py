"""Instances that are drawn for training, and the stored results of their teacher."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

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
FILE_INSTANCES = 500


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

        settings = vars(self.scenario), decisive_settings(self.solver), self.scheme, self.ranges
        read = fingerprints(self.solver, self.scenario.harvester).values()
        name = digest(*settings, __version__, *read)
        instances, files = Instances(count, part, part(0, 1)), stream + "_{first}_{length}.npz"
        return Chunks(folder / name[:16], instances, FILE_INSTANCES, files)

    def solve(self, problem: Problem, device: str) -> Solution:
        return solve(problem.to(device), self.solver, scheme=self.scheme)
