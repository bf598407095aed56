"""`fdfans-solve`: draw or read instances, solve them, report, and write the files."""

import shutil
import sys
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from fdfans_torch.cli.app import run_command
from fdfans_torch.cli.outputs import MAT, PLOTS, RECORD, RESULTS, TABLES, Notes, complete, finish
from fdfans_torch.cli.planning import Planning
from fdfans_torch.cli.study import run_study
from fdfans_torch.io.reports.rest import with_rest
from fdfans_torch.io.reports.site_files import SITE_FILES
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.runs.chunks import Chunks, Instances
from fdfans_torch.runs.fingerprints import fingerprints
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.hardware import channel_terms, largest_batch, use_threads
from fdfans_torch.runs.instances import as_read, instances_of
from fdfans_torch.runs.ranks import Ranks, joined
from fdfans_torch.runs.run import open_run
from fdfans_torch.runs.settings_record import CONFIG, SettingsRecord, kept_choices
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.runs.stored import is_stored
from fdfans_torch.solving.foresight import Foresight
from fdfans_torch.solving.solve import settle, solve_batches
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.progress import progress_bar
from fdfans_torch.support.words import counted
from fdfans_torch.warm_start.start import starter_for

_CHUNKS = "chunks"


def main() -> None:
    """The entry point."""
    run_command("solve", SolveSettings, run)


def run(settings: SolveSettings, output: OutputFolder) -> None:
    """One run. Every setting is checked before its folder is made."""
    settings = replace(settings, threads=use_threads(settings.threads))
    with joined(settings.rendezvous) as ranks:
        if ranks.count > 1 and settings.study:
            raise InputError("A study runs in one process. Start it without torchrun.")
        if ranks.count > 1 and (settings.find or settings.stations):
            raise InputError("find and stations run in one process. Start them without torchrun.")
        if settings.study is None:
            _run_instances(settings, output, ranks)
        else:
            run_study(settings, output)


def _files(settings: SolveSettings, is_site: bool) -> list[tuple[str, ...]]:
    tables = (names * settings.tables for names in (SITE_FILES * is_site, TABLES))
    kinds = RECORD + (MAT,) * settings.mat, *tables, PLOTS * settings.plots
    return [names for names in kinds if names]


def _run_instances(asked: SolveSettings, output: OutputFolder, ranks: Ranks) -> None:
    planning = Planning(asked)
    instances, warnings = instances_of(planning.first)
    others, is_site = planning.warnings(instances.sample), instances.from_table or bool(asked.find)
    asked, example = as_read(asked, instances), instances.part(0, 1)
    foresight: dict[str, Foresight] = defaultdict(Foresight)

    def settled() -> SolveSettings:
        terms = channel_terms(example, largest_batch(instances.count, asked.solver.batch_size))
        solver, device = kept_choices(
            output, asked.solver, asked.device, terms, resume=asked.resume
        )
        solver = settle(solver, example.to(device), asked.scheme, instances.count)
        return replace(asked, solver=solver, device=device, instances=instances.count)

    settings = ranks.agree(settled)
    if asked.solver.compile is True and not settings.solver.compile:
        others.append("compile=true needs a compiler that torch can use. Running without.")
    how = instances.count, settings.scheme, settings.solver
    starter = starter_for(settings.warm_start, settings.network, instances.sample, *how)
    if settings.warm_start and not starter:
        others.append(f"warm_start is not used: the antennas of {settings.scheme} do not move.")

    def solve(problem: Problem, scheme: str = settings.scheme) -> Solution:
        batches = solve_batches(
            problem.to(ranks.device(settings.device)),
            settings.solver,
            scheme=scheme,
            starter=starter if scheme == settings.scheme else None,
            precision=getattr(torch, settings.dtype),
            foresight=foresight[scheme],
        )
        return Solution.cat(list(batches)).to("cpu")

    def compare(problem: Problem, solution: Solution) -> Solution:
        return with_rest(solution, partial(solve, problem) if settings.baseline else None)

    files = [name for names in _files(settings, is_site) for name in names if name != CONFIG]
    sources = (
        settings.input,
        settings.stations,
        settings.warm_start,
        settings.network,
        settings.scenario.harvester,
    )
    read = fingerprints(settings.solver, *sources, settings.scenario.objective)
    record = SettingsRecord(settings.config(), files, read, scratch=[_CHUNKS, *planning.files])
    with open_run(output, record, ranks) as (folder, finished):
        findings: dict[str, Any] = {}
        if planning.files:
            settings, findings = planning.answered(settings, folder, solve)
            instances, warnings = instances_of(settings)
        notes = Notes([*warnings, *others], is_site, findings)
        chunks = Chunks(folder / _CHUNKS, instances, int(settings.solver.batch_size))
        missing = [] if finished else chunks.missing(ranks)
        solved = finished or (missing and ranks.agree(lambda: is_stored(folder / RESULTS)))
        stale = [name for name in files if missing and not solved and (folder / name).exists()]
        again = [f"The run is solved again, which replaces {', '.join(stale)}."] * bool(stale)
        if ranks.leads:
            for warning in (*notes.warnings, *again):
                print(f"warning: {warning}", file=sys.stderr)
            state = "finished" if finished else "solved. Writing the files that it lacks"
            heading = f"This run is {state}." if solved else _heading(settings, instances, ranks)
            print(heading, end="\n\n", flush=True)
        if not solved:
            if ranks.leads and (done := instances.count - sum(map(chunks.length, missing))):
                print(f"Going on after {counted(done, 'instance')}.", end="\n\n", flush=True)
            unit = "instances" + " of rank 0" * (ranks.count > 1)
            bar = partial(progress_bar, unit=unit, shown=ranks.leads)
            chunks.solve(missing, solve, ranks, bar, compare)
        if ranks.leads:
            if not solved:
                finish(settings, folder, chunks, notes)
            elif not finished:
                complete(settings, folder, files, notes, compare)
            shutil.rmtree(chunks.folder, ignore_errors=True)
    if ranks.leads:
        print(f"Written to {folder}")
        for names in filter(None, (*_files(settings, is_site), planning.files)):
            print(f"  {', '.join(name for name in names if (folder / name).exists())}")


def _heading(settings: SolveSettings, instances: Instances, ranks: Ranks) -> str:
    problem = instances.sample
    fewest, most = (int(count) for count in problem.user_mask.sum(-1).aminmax())
    users = ("" if fewest == most else f"{fewest} to ") + counted(most, "user")
    how = [settings.dtype, settings.device]
    how += [counted(ranks.count, "rank")] * (ranks.count > 1)
    how += [counted(torch.get_num_threads(), "thread")] * (settings.device == "cpu")
    how += ["compiled"] * (settings.solver.compile is True)
    return (
        f"Solving {counted(instances.count, 'instance')} of {users} and "
        f"{problem.array.nx}×{problem.array.nz} antennas: {settings.scheme} ({', '.join(how)})"
    )
