"""`stations=` and `find=`: what is chosen before a run, which is then made with that choice."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdfans_torch.io.reports.csv_rows import append
from fdfans_torch.io.reports.verdict import Verdict
from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.runs.instances import instances_of
from fdfans_torch.runs.power_search import highest_power, least_power, require_needs
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.runs.stations import Stations, station_keys, with_scenario
from fdfans_torch.runs.stored import is_stored, write_json
from fdfans_torch.support.files import replacing
from fdfans_torch.support.progress import progress_bar
from fdfans_torch.support.words import counted

Solve = Callable[[Problem], Solution]
FINDINGS, STATIONS = "findings.json", "stations.csv"


class Planning:
    """The questions of one command. Making it checks the table of stations."""

    def __init__(self, settings: SolveSettings) -> None:
        self._stations = Stations.of(settings) if settings.stations else None
        self.files = (FINDINGS,) * bool(settings.find or self._stations) + (STATIONS,) * bool(
            self._stations
        )
        # Until they are ranked, any station will do to describe the run.
        self.first = (
            with_scenario(settings, **self._stations.keys[0]) if self._stations else settings
        )

    def warnings(self, sample: Problem) -> list[str]:
        """Raises an `InputError` where there is nothing to find."""
        if self.first.find:
            require_needs(sample)
        return self._stations.notes if self._stations else []

    def answered(
        self, settings: SolveSettings, folder: Path, solve: Solve
    ) -> tuple[SolveSettings, dict[str, Any]]:
        """The settings of the run to make, and the findings. The folder keeps them for a resume."""
        if not is_stored(folder / FINDINGS):
            write_json(folder / FINDINGS, self._findings(settings, solve))
        findings = json.loads((folder / FINDINGS).read_text(encoding="utf-8"))
        if (rows := findings.get("stations")) and not is_stored(folder / STATIONS):
            with replacing(folder / STATIONS, text=True) as file:
                append(file, {key: np.array([row[key] for row in rows]) for key in rows[0]})
        return with_scenario(settings, **findings.pop("scenario")), findings

    def _findings(self, settings: SolveSettings, solve: Solve) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        findings: dict[str, Any] = {"scenario": keys}
        if self._stations:
            print(f"Ranking {counted(len(self._stations.names), 'station')}", flush=True)
            with progress_bar(len(self._stations.names), "stations"):
                findings["stations"] = self._stations.ranked(solve)
            keys |= station_keys(findings["stations"][0])
        if settings.find:
            settings = with_scenario(settings, **keys)
            highest = highest_power(instances_of(settings)[0].sample, settings.scheme)
            least = least_power(
                partial(_all_run, settings, solve), settings.scenario.p_avg_dbm, highest
            )
            findings["least_power_dbm"], keys["p_avg_dbm"] = (
                least,
                highest if least is None else least,
            )
        return findings


def _all_run(settings: SolveSettings, solve: Solve, p_avg_dbm: float) -> bool:
    instances, _ = instances_of(with_scenario(settings, p_avg_dbm=p_avg_dbm))
    size, parts = int(settings.solver.batch_size), []
    with progress_bar(instances.count, "instances") as bar:
        for first in range(0, instances.count, size):
            problem = instances.part(first, min(first + size, instances.count))
            parts.append(as_stored(problem, solve(problem)))
            bar.update(len(problem))
    verdict = Verdict.of(parts)
    sensors = counted(int(verdict.sites.user_mask.sum()), "sensor")
    print(f"At {p_avg_dbm:g} dBm, {int(verdict.runs.sum()):,} of {sensors} run", flush=True)
    return not verdict.failing.any()
