"""`fdfans-train`: gather solved instances, fit the warm start, and test it against its controls."""

import json
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from fdfans_torch.cli.app import run_command
from fdfans_torch.cli.monitor import Monitor
from fdfans_torch.cli.train_settings import TrainSettings
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.kernels import own_modes
from fdfans_torch.runs.fingerprints import fingerprints
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.hardware import channel_terms, largest_batch, use_threads
from fdfans_torch.runs.ranks import Ranks, joined
from fdfans_torch.runs.run import open_run
from fdfans_torch.runs.settings_record import SettingsRecord, kept_choices, warn_of_damage
from fdfans_torch.runs.stored import is_stored, write_json
from fdfans_torch.solving.solve import settle
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.progress import progress_bar
from fdfans_torch.support.words import counted
from fdfans_torch.warm_start import report
from fdfans_torch.warm_start.data import Data, from_results, from_teacher
from fdfans_torch.warm_start.proposer import Proposer, Rule
from fdfans_torch.warm_start.report_text import report_text
from fdfans_torch.warm_start.setting import Setting
from fdfans_torch.warm_start.teacher import FILE_INSTANCES, Teacher, drawn
from fdfans_torch.warm_start.trials import TRAINED, UNTRAINED
from fdfans_torch.warm_start.weights import Trained, new_proposer

_WEIGHTS, _REPORT, _PLOT = "warm_start.pt", "report.json", "report.png"
_CHECKPOINTS = "checkpoints"
_FILES = (_WEIGHTS, _REPORT, _PLOT, _CHECKPOINTS, "tensorboard")
# A teacher's files count only directly in a folder, since `data_dir` holds those of any scenario.
_DATA_FILES = ("**/results.npz", "training_*_*.npz", "validation_*_*.npz")


def main() -> None:
    """The entry point."""
    run_command("train", TrainSettings, run)


def run(asked: TrainSettings, output: OutputFolder) -> None:
    """One training run. Every setting and data file is checked before its folder is made."""
    asked = replace(asked, threads=use_threads(asked.threads))
    example, sources = drawn(asked.scenario, "training", 1), _results_files(asked.data_files)
    _new_proposer(asked).require_trainable(example, find_scheme(asked.scheme))
    given = from_results(sources, asked.scenario) if sources else None

    def settled() -> TrainSettings:
        terms = _batch_terms(asked, given)
        solver, device = kept_choices(
            output, asked.solver, asked.device, terms, resume=asked.resume
        )
        solver = settle(solver, example.to(device), asked.scheme, asked.instances)
        return replace(asked, solver=solver, device=device)

    with joined(asked.rendezvous) as ranks:
        settings = ranks.agree(settled)
        read = fingerprints(
            settings.solver, *sources, settings.scenario.harvester, settings.network
        )
        files = [_WEIGHTS, _REPORT, *[_PLOT] * settings.plots]
        record = SettingsRecord(settings.config(), files, read, scratch=_FILES)
        with open_run(output, record, ranks) as (folder, finished):
            if not ranks.agree(lambda: all(is_stored(folder / name) for name in files[:2])):
                _train(settings, given or _own_data(settings, ranks), folder, ranks)
            if ranks.leads and settings.plots and not is_stored(folder / _PLOT):
                _draw(folder)
    if ranks.leads:
        written = ", ".join(name for name in _FILES if (folder / name).exists())
        print(f"{'This run is finished. ' * finished}Written to {folder}\n  {written}")


def _batch_terms(settings: TrainSettings, given: Data | None) -> int:
    """The size of the teacher's batches, or of the test's where the data is given.

    Solving takes most of a run's time, so it decides the device.
    """
    if given:
        like, count = given.test, len(given.test)
    else:
        like = drawn(settings.scenario, "training", 1, ranges=settings.ranges)
        count = min(settings.instances, FILE_INSTANCES)
    return channel_terms(like, largest_batch(count, settings.solver.batch_size))


def _train(settings: TrainSettings, data: Data, folder: Path, ranks: Ranks) -> None:
    untrained = _new_proposer(settings)
    rules = {UNTRAINED: untrained.starts, **untrained.controls(data, find_scheme(settings.scheme))}
    started = time.perf_counter()
    if not ranks.agree(lambda: is_stored(folder / _WEIGHTS)):
        _fit(settings, data, rules, folder, ranks)
    if ranks.leads:
        _test(settings, data, rules, folder, data.seconds + time.perf_counter() - started)


def _results_files(names: list[str]) -> list[str]:
    """A folder stands for every results.npz below it, or for the data set that it is."""
    files: list[str] = []
    for path in (Path(name).expanduser() for name in names):
        within = (file for pattern in _DATA_FILES for file in path.glob(pattern))
        found = sorted(within) if path.is_dir() else [path]
        if not found:
            raise InputError(
                f"data: there is no results.npz in {path} or below it, and it is no data set."
            )
        files += map(str, found)
    return files


def _own_data(settings: TrainSettings, ranks: Ranks) -> Data:
    teacher = Teacher(
        settings.scenario, settings.solver.replace(seed=0), settings.scheme, settings.ranges
    )
    folder, device = Path(settings.data_dir).expanduser(), ranks.device(settings.device)
    training = teacher.chunks("training", settings.instances, folder)
    validation = teacher.chunks("validation", settings.validation_instances, folder)
    bar = partial(progress_bar, unit="instances solved", shown=ranks.leads)
    for chunks in (training, validation):
        chunks.solve(chunks.missing(ranks), partial(teacher.solve, device=device), ranks, bar)
    test = drawn(settings.scenario, "test", settings.test_instances, ranges=settings.ranges)
    unsolved = partial(
        drawn, settings.scenario, "training", settings.unsolved_instances, ranges=settings.ranges
    )
    return from_teacher(list(training), list(validation), test, unsolved)


def _new_proposer(settings: TrainSettings) -> Proposer:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.solver.seed)
        proposer = new_proposer(settings.network, settings.scenario.array, **settings.sizes)
    proposer.network.eval()
    return proposer


def _fit(
    settings: TrainSettings, data: Data, rules: dict[str, Rule], folder: Path, ranks: Ranks
) -> None:
    asked: Any = {key: tuple(ends) for key, ends in settings.ranges._asdict().items() if ends}
    setting, proposer = replace(Setting.of(data.training.problem), **asked), _new_proposer(settings)
    trained, epochs = Trained(proposer, settings.scenario, setting), 0
    if ranks.leads:
        warn_of_damage(*(folder / _CHECKPOINTS).glob("*.ckpt"))
        for name in (_REPORT, _PLOT):  # they speak of the network that this one replaces
            (folder / name).unlink(missing_ok=True)
        sizes = [len(part) for part in (data.training, data.validation, data.test)]
        print(
            "{:,} instances for training, {:,} for validation and {:,} for the test".format(*sizes),
            flush=True,
        )
    if settings.epochs:
        from fdfans_torch.warm_start.training import (  # Lightning is slow to import
            TrainingPlan,
            fit,
        )

        pace = settings.epochs, settings.patience, settings.learning_rate or proposer.learning_rate
        plan = TrainingPlan(*pace, settings.solver.seed, settings.device, ranks.count)
        with own_modes(torch.device("cpu"), compiled=False):
            lessons = proposer.lessons(data, find_scheme(settings.scheme))
        with progress_bar(settings.epochs, "epochs", shown=ranks.leads) as bar:
            monitor = Monitor(settings, data.validation, proposer.starts, rules, bar)
            epochs = fit(proposer.network.train(), lessons, plan, folder, monitor)
    if ranks.leads:
        trained.save(folder / _WEIGHTS)
        early = ", when the validation loss had stopped falling" * (epochs < settings.epochs)
        print(f"Trained for {counted(epochs, 'epoch')}{early}", flush=True)


def _test(
    settings: TrainSettings, data: Data, rules: dict[str, Rule], folder: Path, cost: float
) -> None:
    rules = {TRAINED: Trained.load(folder / _WEIGHTS, settings.network).proposer.starts, **rules}
    test = data.test.to(settings.device)
    planned = report.comparisons(test, rules, settings.solver, settings.scenario, settings.scheme)
    allowed = cost if settings.test_seconds is None else settings.test_seconds
    with progress_bar(sum(each.solves for each in planned.values()), "test solves") as bar:
        findings = report.measure(planned, settings.scheme, cost, allowed, bar.update)
    print(f"\n{report_text(findings)}\n", flush=True)
    write_json(folder / _REPORT, findings)


def _draw(folder: Path) -> None:
    from fdfans_torch.plots.style import house_style, save_png
    from fdfans_torch.plots.warm_start import trials_figure

    findings = json.loads((folder / _REPORT).read_text(encoding="utf-8"))
    with house_style():
        save_png(trials_figure(findings), folder / _PLOT)
