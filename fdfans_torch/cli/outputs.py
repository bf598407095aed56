"""The files of a finished run."""

import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from fdfans_torch.cli.plain_warnings import raised_warnings
from fdfans_torch.cli.report import report
from fdfans_torch.io.inputs.cautions import power_lowered
from fdfans_torch.io.reports.site_files import SITE_FILES, write_site_files
from fdfans_torch.io.reports.summary import Tally
from fdfans_torch.io.reports.tables import write_tables
from fdfans_torch.io.reports.verdict import Verdict
from fdfans_torch.io.results.mat_file import write_mat
from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.physics.exposure import public_limit, safe_distance
from fdfans_torch.physics.units import SPEED_OF_LIGHT, dbm_to_watts
from fdfans_torch.plots.names import PICTURES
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


class Notes(NamedTuple):
    """What a run's files say beside its results."""

    warnings: list[str]
    is_site: bool  # whether it gets a verdict, and the files for an installer
    findings: Mapping[str, Any]  # of `stations` and `find`, for the summary


def finish(settings: SolveSettings, folder: Path, chunks: Chunks, notes: Notes) -> None:
    """The results come first, so that no later failure can lose them."""
    chunks.merge(folder / RESULTS)
    tally, verdict = _tallied(chunks), Verdict.of(chunks) if notes.is_site else None
    summary = _summary(settings, tally, verdict, notes)
    write_json(folder / SUMMARY, summary, allow_nan=False)
    print(report(summary), end="\n\n", flush=True)
    settings = replace(settings, output_dir=str(folder))
    if settings.tables:
        _write_tables(settings, folder, chunks, verdict)
    if settings.plots:
        _write_plots(settings, folder, chunks, tally, verdict, summary)
    if settings.mat:
        write_mat(folder / RESULTS, folder / MAT)


def complete(
    settings: SolveSettings,
    folder: Path,
    files: Collection[str],
    notes: Notes,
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
    tally, verdict = _tallied(parts), Verdict.of(parts) if notes.is_site else None
    summary = _summary(settings, tally, verdict, notes) | {
        "solve_seconds": None
    }  # only chunks know
    with TemporaryDirectory(prefix=".", dir=folder) as name:
        drafts, settings = Path(name), replace(settings, output_dir=str(folder))
        write_json(drafts / SUMMARY, summary, allow_nan=False)
        if lacking.intersection(TABLES + SITE_FILES):
            _write_tables(settings, drafts, parts, verdict)
        if lacking.intersection(PLOTS):
            _write_plots(settings, drafts, parts, tally, verdict, summary)
        for draft in list(drafts.iterdir()):
            if draft.name in lacking:
                draft.replace(folder / draft.name)


def _summary(
    settings: SolveSettings, tally: Tally, verdict: Verdict | None, notes: Notes
) -> dict[str, Any]:
    scenario, summary = settings.scenario, tally.summary()
    measured, eirp = measured_curve(scenario), summary["peak_eirp_dbm"]
    density = scenario.exposure_limit_w_per_m2 or public_limit(SPEED_OF_LIGHT / scenario.wavelength)
    return {
        **notes.findings,
        **(verdict.summary() if verdict else {}),
        **summary,
        "power_lowered": power_lowered(scenario, summary["p_avg_dbm"], summary["p_peak_dbm"]),
        "exposure_limit_w_per_m2": density,
        "exposure_distance_m": 0.0 if eirp is None else safe_distance(dbm_to_watts(eirp), density),
        "harvester_carrier_hz": measured.carrier_hz if measured else None,
        "warnings": [*raised_warnings(), *notes.warnings],
    }


def _write_tables(
    settings: SolveSettings, folder: Path, parts: Parts, verdict: Verdict | None
) -> None:
    write_tables(folder, parts, settings.scenario)
    if verdict:
        write_site_files(folder, parts, verdict, settings.scenario)


def _tallied(parts: Parts) -> Tally:
    tally = Tally()
    for problem, solution in parts:
        tally.add(problem, solution)
    return tally


def _write_plots(
    settings: SolveSettings,
    folder: Path,
    parts: Parts,
    tally: Tally,
    verdict: Verdict | None,
    summary: dict[str, Any],
) -> None:
    """Pictures of the run's first chunk, and TensorBoard's events. Both are slow to import."""
    from fdfans_torch.io.reports.events import write_events
    from fdfans_torch.plots.pictures import write_pictures

    (problem, solution), count = next(iter(parts)), summary["instances"]
    pictures = write_pictures(
        folder, problem, solution, settings.scenario, instances=count, verdict=verdict
    )
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)  # of an interrupted attempt
    write_events(folder / "tensorboard", tally, summary, settings.config(), pictures)
