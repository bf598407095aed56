"""The files of a finished run."""

import shutil
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fdfans_torch.cli.plain_warnings import raised_warnings
from fdfans_torch.cli.report import report
from fdfans_torch.io.reports.summary import Tally
from fdfans_torch.io.reports.tables import write_tables
from fdfans_torch.io.results.mat_file import write_mat
from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.plots.plot import PICTURES
from fdfans_torch.runs.chunks import Chunks
from fdfans_torch.runs.settings_record import CONFIG
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.runs.stored import is_stored, write_json
from fdfans_torch.scenarios.keys import measured_curve

Parts = Iterable[tuple[Problem, Solution]]
RESULTS, MAT, SUMMARY = "results.npz", "results.mat", "summary.json"
RECORD = (RESULTS, SUMMARY, CONFIG)
TABLES = ("instances.csv", "users.csv")
PLOTS = (*(f"{name}.png" for name in PICTURES), "tensorboard")


def finish(settings: SolveSettings, folder: Path, chunks: Chunks, warnings: list[str]) -> None:
    """The results come first, so that no later failure can lose them."""
    chunks.merge(folder / RESULTS)
    tally = _tallied(chunks)
    summary = _summary(settings, tally, warnings)
    write_json(folder / SUMMARY, summary, allow_nan=False)
    print(report(summary), end="\n\n", flush=True)
    settings = replace(settings, output_dir=str(folder))
    if settings.tables:
        write_tables(folder, chunks, settings.scenario)
    if settings.plots:
        _write_plots(settings, folder, chunks, tally, summary)
    if settings.mat:
        write_mat(folder / RESULTS, folder / MAT)


def complete(
    settings: SolveSettings,
    folder: Path,
    files: Collection[str],
    warnings: list[str],
    compare: Callable[[Problem, Solution], Solution],
) -> None:
    """Make the lacking files from the results. The others stay, as a user may have edited them.

    `compare` adds the baseline, which the results of an earlier release lack.
    """
    lacking = {name for name in files if not is_stored(folder / name)}
    if MAT in lacking:
        write_mat(folder / RESULTS, folder / MAT)
    if not (lacking := lacking - {MAT}):
        return
    (problem, solution), size = load(folder / RESULTS), int(settings.solver.batch_size)
    spans = (slice(first, first + size) for first in range(0, len(problem), size))
    parts = [(problem[span], compare(problem[span], solution[span])) for span in spans]
    tally = _tallied(parts)
    summary = _summary(settings, tally, warnings) | {"solve_seconds": None}  # only chunks know
    with TemporaryDirectory(prefix=".", dir=folder) as name:
        drafts = Path(name)
        write_json(drafts / SUMMARY, summary, allow_nan=False)
        if lacking.intersection(TABLES):
            write_tables(drafts, parts, settings.scenario)
        if lacking.intersection(PLOTS):
            _write_plots(replace(settings, output_dir=str(folder)), drafts, parts, tally, summary)
        for draft in list(drafts.iterdir()):
            if draft.name in lacking:
                draft.replace(folder / draft.name)


def _summary(settings: SolveSettings, tally: Tally, warnings: list[str]) -> dict[str, Any]:
    measured = measured_curve(settings.scenario)
    return tally.summary() | {
        "harvester_carrier_hz": measured.carrier_hz if measured else None,
        "warnings": [*raised_warnings(), *warnings],
    }


def _tallied(parts: Parts) -> Tally:
    tally = Tally()
    for problem, solution in parts:
        tally.add(problem, solution)
    return tally


def _write_plots(
    settings: SolveSettings, folder: Path, parts: Parts, tally: Tally, summary: dict[str, Any]
) -> None:
    """Pictures of the run's first chunk, and TensorBoard's events. Both are slow to import."""
    from fdfans_torch.io.reports.events import write_events
    from fdfans_torch.plots.pictures import write_pictures

    (problem, solution), count = next(iter(parts)), summary["instances"]
    pictures = write_pictures(folder, problem, solution, settings.scenario, instances=count)
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)  # of an interrupted attempt
    write_events(folder / "tensorboard", tally, summary, settings.config(), pictures)
