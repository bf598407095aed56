"""The solving that a study needs: each distinct point once, in batches, kept on disk."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import torch
from torch import Tensor

from fdfans_torch.io.results.results_file import load, save
from fdfans_torch.methods.registry import LAYOUT_BLOCKS
from fdfans_torch.methods.settings import Solver, decisive_settings, solver_record
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import columns_of
from fdfans_torch.numerics.counting import OperationCount
from fdfans_torch.numerics.kernels import fused
from fdfans_torch.runs.fingerprints import method_files
from fdfans_torch.runs.hardware import channel_terms, largest_batch
from fdfans_torch.runs.stored import digest, is_stored, write_json
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.alternation import Alternation
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.solving.refusals import require_solvable
from fdfans_torch.solving.solve import settle, solve_batches
from fdfans_torch.studies.labels import COUNTED, TIMED
from fdfans_torch.studies.own import designed
from fdfans_torch.studies.point import Point
from fdfans_torch.support.user_code import method_name
from fdfans_torch.support.version import __version__
from fdfans_torch.warm_start.start import starter_for

REPEATS = 4  # of a timed round, after one that warms up
# Jobs are timed in turn, so that a busy moment widens their intervals and shifts no one mean.
_IN_TURN = 16
# Batches of a study stay this small on a CPU, so that an interruption loses little.
_CPU_INSTANCES = 1000


@dataclass(frozen=True)
class Job:
    """A point to solve or to cost. Its file is named after all that decides the answer."""

    file: str
    point: Point
    problem: Problem
    cost: str | None  # the metric of its first round, if it is not to be solved
    batch: str  # jobs with the same one can be solved together
    rest: str | None = None  # the file of its baseline, for a figure of the gain over that


class Work:
    """The jobs of a study. `instances` gives a scenario's, in float64 on the CPU.

    The `device` may depend on the jobs, so it is set once they are all added.
    """

    def __init__(self, instances: Callable[[Scenario], Problem], precision: torch.dtype) -> None:
        self._instances, self._precision = instances, precision
        self.device = "cpu"
        self._problems: dict[Scenario, tuple[Problem, str]] = {}
        self._run = uuid4().hex
        self.jobs: dict[str, Job] = {}

    def problem(self, scenario: Scenario) -> Problem:
        if scenario not in self._problems:
            problem = self._instances(scenario)
            self._problems[scenario] = problem, digest(vars(problem))
        return self._problems[scenario][0]

    def add(self, point: Point, *, cost: str | None = None) -> Job:
        """Ask for a point. What the solver would refuse fails here."""
        problem = self.problem(point.scenario)
        require_solvable(problem, point.solver, find_scheme(point.scheme))
        starter = starter_for(
            point.warm_start, point.network, problem, len(problem), point.scheme, point.solver
        )
        columns = columns_of(problem)
        shared = {name: value for name, value in vars(problem).items() if name not in columns}
        how = [__version__, point.scheme, _recipe(point), self._precision]
        # A function that was passed itself may share its name, and has no file that shows an edit.
        methods = (point.design, *(getattr(point.solver, block) for block in LAYOUT_BLOCKS))
        how += [(self._run, id(method)) for method in methods if callable(method)]
        if starter:
            weights = Path(starter.name).expanduser()
            how.append(weights.read_bytes() if weights.is_file() else starter.name)
        batch = digest(how, shared, problem.users, problem.paths)
        machine = [torch.get_num_threads(), solver_record(point.solver)]
        measured = {None: [], TIMED: machine}.get(cost, [cost, point.solver.batch_size])
        name = digest(batch, self._problems[point.scenario][1], measured)
        file = f"{point.scheme}_{name}.{'json' if cost else 'npz'}"
        return self.jobs.setdefault(file, Job(file, point, problem, cost, batch))

    def batch_terms(self) -> float:
        """The channel terms in the mean batch, were every job still to be done."""
        jobs = list(self.jobs.values())
        sizes = []
        for batch in (*_batches(jobs), *([job] for job in jobs if job.cost)):
            count = sum(len(job.problem) for job in batch)
            together = largest_batch(count, batch[0].point.solver.batch_size)
            sizes.append(channel_terms(batch[0].problem, together))
        return sum(sizes) / max(1, len(sizes))

    def missing(self, folder: Path) -> list[Job]:
        """The jobs without a sound file in the folder. A cost must be that of this device."""
        jobs, read = self.jobs.values(), (load, lambda path: _measured(path)[0] == self.device)
        return [job for job in jobs if not is_stored(folder / job.file, read[bool(job.cost)])]

    def do(self, folder: Path, jobs: list[Job]) -> Iterator[int]:
        """Store each job's answer in the folder, and count them as they are done."""
        for batch in _batches(jobs):
            solver, size = self._settled(batch), len(batch[0].problem)
            most = int(solver.batch_size)
            step = max(1, (min(most, _CPU_INSTANCES) if self.device == "cpu" else most) // size)
            for first in range(0, len(batch), step):
                yield from self._solve(folder, batch[first : first + step], solver)
        for job in (job for job in jobs if job.cost == COUNTED):
            write_json(folder / job.file, [self.device, [self._count(job)]])
            yield 1
        timed = [job for job in jobs if job.cost == TIMED]
        for first in range(0, len(timed), _IN_TURN):
            part = timed[first : first + _IN_TURN]
            passes = [[self._time(job) for job in part] for _ in range(1 + REPEATS)]
            for job, *milliseconds in zip(part, *passes[1:], strict=True):
                write_json(folder / job.file, [self.device, milliseconds])
                yield 1

    def _settled(self, jobs: list[Job]) -> Solver:
        point, like = jobs[0].point, jobs[0].problem[:1].to(self.device)
        return settle(point.solver, like, point.scheme, sum(len(job.problem) for job in jobs))

    def _solve(self, folder: Path, jobs: list[Job], solver: Solver) -> Iterator[int]:
        problem = Problem.cat([job.problem for job in jobs]).to(self.device)
        scheme, size = jobs[0].point.scheme, len(jobs[0].problem)
        starter = starter_for(
            jobs[0].point.warm_start, jobs[0].point.network, problem, size, scheme, solver
        )
        parts = solve_batches(
            problem, solver, scheme=scheme, starter=starter, precision=self._precision
        )
        if jobs[0].point.design:
            parts = (designed(job.point, job.problem.to(self.device)) for job in jobs)
        solution = Solution.cat([part.to("cpu") for part in parts])
        for index, job in enumerate(jobs):
            save(folder / job.file, job.problem, solution[index * size : (index + 1) * size])
            yield 1

    def _first_round(self, job: Job, solver: Solver) -> int:
        """Time and power and then each block once, from rest. Returns the batch's size."""
        solver, scheme = solver.replace(rounds=1), find_scheme(job.point.scheme)
        problem = job.problem[: int(solver.batch_size)].to(self.device)
        with torch.no_grad(), fused(solver.compile is True):
            course = Alternation(Blocks.of(problem, scheme, solver)).run()
        return len(course.history.cpu())  # waits for the device

    def _time(self, job: Job) -> float:
        """Milliseconds an instance."""
        solver, started = self._settled([job]), time.perf_counter()
        instances = self._first_round(job, solver)
        return 1e3 * (time.perf_counter() - started) / instances

    def _count(self, job: Job) -> float:
        """Operations an instance."""
        solver = self._settled([job]).replace(compile=False)
        with OperationCount() as count:
            instances = self._first_round(job, solver)
        return count.total / instances


def _batches(jobs: list[Job]) -> list[list[Job]]:
    """The jobs that are to be solved, with those together that can be."""
    batches = defaultdict(list)
    for job in jobs:
        if not job.cost:
            batches[job.batch].append(job)
    return list(batches.values())


def own_methods(solver: Solver) -> list[str]:
    """The user's methods, as `package.module:function`."""
    return [name for block in LAYOUT_BLOCKS if ":" in (name := solver_record(solver)[block])]


def _recipe(point: Point) -> list[Any]:
    """What decides a point's answers. That includes the files of a user's own pieces."""
    files = method_files(point.solver, point.design, point.scenario.objective).values()
    design = [method_name(point.design)] if point.design else []
    return [decisive_settings(point.solver), [file.read_bytes() for file in files], *design]


def _measured(path: Path) -> tuple[str, list[float]]:
    """The device that a job was measured on, and its figures."""
    device, costs = json.loads(path.read_text(encoding="utf-8"))
    return device, costs


def read_costs(path: Path) -> Tensor:
    """A job's timings [REPEATS] in milliseconds an instance, or its count [1]."""
    return torch.tensor(_measured(path)[1], dtype=torch.float64, device="cpu")
