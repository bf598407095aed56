"""A study from its definition to its files, for the command and for `fd.run_study`."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch

from fdfans_torch.io.reports.chart import Chart, columns_of_chart
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import repeated
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.hardware import choose_device, require_device
from fdfans_torch.runs.instances import instances_of, limit_warnings
from fdfans_torch.runs.ranks import Ranks
from fdfans_torch.runs.run import open_run
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.runs.stored import digest
from fdfans_torch.runs.study_record import POINTS, StudyRecord, kept_device
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.studies.definition import read_study
from fdfans_torch.studies.measure import chart, plan
from fdfans_torch.studies.outputs import study_files, write_study
from fdfans_torch.studies.point import Point
from fdfans_torch.studies.work import Job, Work
from fdfans_torch.support.errors import require_choice, require_type
from fdfans_torch.support.files import FilePath
from fdfans_torch.support.progress import asked_bar
from fdfans_torch.support.version import __version__
from fdfans_torch.support.words import counted

_OF_THE_SOLVER = ("seed", "compile", "batch_size")
_OF_THE_RUN = (
    *("scheme", "instances", "first_instance", "input", "draws", "warm_start", "network"),
    *("device", "dtype", "resume", "tables", "plots"),
)


class StudyRun:
    """Every point, method, label and results file is checked before a folder is made."""

    def __init__(self, source: str | Mapping[str, Any], settings: SolveSettings) -> None:
        self._settings = settings
        base = Point(
            settings.scenario,
            settings.solver,
            settings.scheme,
            settings.warm_start,
            settings.network,
        )
        self.study = read_study(source, base)
        self.warnings: dict[str, None] = {}
        curves = (curve for figure in self.study.figures for curve in figure.curves)
        points = [point for curve in curves for point in curve.points]
        scenarios = dict.fromkeys(point.scenario for point in points)
        self._draws = 1
        if settings.input is not None:  # points are compared in pairs, so all need as many draws
            read = (instances_of(replace(settings, scenario=each))[0] for each in scenarios)
            self._draws = max(each.count // len(each.sample) for each in read)
            if settings.draws == "auto":
                self._settings = replace(settings, draws=self._draws)
        self.work = Work(self._instances, getattr(torch, settings.dtype))
        self._plans = [(figure, plan(figure, self.work)) for figure in self.study.figures]
        for point in points:
            found = limit_warnings(point.scenario, self.work.problem(point.scenario), point.scheme)
            self.warnings |= dict.fromkeys(found)
        self.work.device = choose_device(settings.device, self.work.batch_terms())
        self._count = len(self.work.problem(points[0].scenario))
        self.size = f"{counted(len(self.work.jobs), 'point')} of {counted(self._count, 'instance')}"

    def _instances(self, scenario: Scenario) -> Problem:
        every, found = instances_of(replace(self._settings, scenario=scenario))
        self.warnings |= dict.fromkeys(found)
        problem = every.part(0, every.count)
        if self._settings.input is None or every.count > len(every.sample):
            return problem
        return repeated(problem, self._draws, problem.device)  # which would all be alike

    @contextmanager
    def opened(self, output: OutputFolder) -> Iterator[tuple[Path, list[Job]]]:
        """The study's folder, and the jobs that it lacks."""
        settings = self._settings
        names = digest(settings.study), digest(settings.study, *self.work.jobs)
        files, automatic = study_files(self.study, settings), settings.device == "auto"
        record = StudyRecord(*names, files, settings.resume, self.work.device, automatic)
        with open_run(output, record, Ranks()) as (folder, _):
            self.work.device = kept_device(folder)
            # Points that are all there can be drawn again on a machine without their device.
            if missing := self.work.missing(folder / POINTS):
                require_device(self.work.device)
            yield folder, missing

    def solve(self, folder: Path, jobs: list[Job], progress: Callable[[int], Any]) -> list[Chart]:
        """Do the jobs under the bar `progress(jobs)`, and measure every figure."""
        with progress(len(jobs)) as bar:
            for step in self.work.do(folder / POINTS, jobs):
                bar.update(step)
        looks = self.study.looks
        return [chart(figure, sources, folder / POINTS, looks) for figure, sources in self._plans]

    def write(self, folder: Path, charts: list[Chart]) -> None:
        settings = replace(
            self._settings, instances=self._count, device=self.work.device, output_dir=str(folder)
        )
        lead = f"{self.size}, from seed {settings.solver.seed}, by fdfans-torch {__version__}."
        write_study(folder, self.study, lead, charts, settings)


def run_study(
    study: FilePath | Mapping[str, Any],
    *,
    output_dir: FilePath | None = None,
    scenario: Scenario | str = "paper",
    solver: Solver | str = "default",
    progress: bool = False,
    **settings: Any,
) -> dict[str, dict[str, np.ndarray]]:
    """Run a study as `study=` does, and return each figure's CSV as NumPy columns by name.

    `study` is a shipped study's name, the path of a YAML file, or a dict with such a file's keys,
    in which a method of your own may be the function itself. Without `output_dir` no file is kept.
    `scenario` and `solver`, or their presets' names, are what the study changes. The `settings`
    are the command's: scheme, instances, first_instance, seed, input, draws, warm_start, device,
    dtype, compile, batch_size, resume, tables and plots.
    """
    require_type("study", study, str, os.PathLike, Mapping)
    for key in settings:
        require_choice("A keyword of run_study", key, (*_OF_THE_RUN, *_OF_THE_SOLVER))
    scenario = Scenario.preset(scenario) if isinstance(scenario, str) else scenario
    solver = Solver.preset(solver) if isinstance(solver, str) else solver
    require_type("scenario", scenario, Scenario)
    require_type("solver", solver, Solver)
    source = study if isinstance(study, Mapping) else os.fspath(study)
    keys: dict[str, Any] = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in settings.items()
    }
    solver = solver.replace(**{key: keys.pop(key) for key in _OF_THE_SOLVER if key in keys})
    keys |= {"tables": False, "plots": False} if output_dir is None else {}
    name = source if isinstance(source, str) else None
    run = StudyRun(source, SolveSettings(scenario=scenario, solver=solver, study=name, **keys))
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=2)
    with ExitStack() as held:
        path = held.enter_context(TemporaryDirectory()) if output_dir is None else output_dir
        folder, missing = held.enter_context(run.opened(OutputFolder(Path(path))))
        charts = run.solve(folder, missing, partial(asked_bar, unit="points", shown=progress))
        run.write(folder, charts)
    return {each.name: columns_of_chart(each) for each in charts}
