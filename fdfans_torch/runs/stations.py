"""`stations=`: places for the station, ranked by the verdict on each."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

from fdfans_torch.io.inputs.paths import holds_paths
from fdfans_torch.io.inputs.places import CARTESIAN
from fdfans_torch.io.inputs.stations import read_stations
from fdfans_torch.io.reports.readable import PLACE
from fdfans_torch.io.reports.verdict import Verdict
from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.runs.chunks import Instances
from fdfans_torch.runs.instances import instances_of
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.sheets.cells import quoted
from fdfans_torch.sheets.table_file import open_table
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import naming

_VECTORS = {
    "station_position_m": PLACE,
    **{
        f"station_{name}": tuple(f"{name}_{axis}" for axis in CARTESIAN)
        for name in ("facing", "up")
    },
}


def with_scenario(settings: SolveSettings, **keys: Any) -> SolveSettings:
    return replace(settings, scenario=settings.scenario.replace(**keys))


def station_keys(row: dict[str, Any]) -> dict[str, Any]:
    """Those of a scenario, from a row of the ranking."""
    return {key: [row[column] for column in columns] for key, columns in _VECTORS.items()}


class Stations(NamedTuple):
    """The input's instances as each station sees them."""

    names: list[str]
    keys: list[dict[str, Any]]
    instances: list[Instances]
    notes: list[str]

    @classmethod
    def of(cls, settings: SolveSettings) -> Self:
        """Refuses whatever any of them would."""
        stations, notes = read_stations(
            Path(str(settings.stations)).expanduser(), settings.scenario
        )
        instances = []
        for name, keys in stations:
            with naming(f"station {quoted(name)}"):
                instances.append(instances_of(with_scenario(settings, **keys))[0])
            if len(instances) == 1:
                _require_places(settings, instances[0])
        notes = [f"{settings.stations}: {note}" for note in notes]
        return cls([name for name, _ in stations], [keys for _, keys in stations], instances, notes)

    def ranked(self, solve: Callable[[Problem], Solution]) -> list[dict[str, Any]]:
        """By the sensors that run, then by how many do in the mean draw, and then by the value."""
        problems = [each.part(0, each.count) for each in self.instances]
        problem, solution = as_stored(whole := Problem.cat(problems), solve(whole))
        rows, size = [], len(problems[0])
        for number, (name, keys) in enumerate(zip(self.names, self.keys, strict=True)):
            span = slice(number * size, (number + 1) * size)
            verdict = Verdict.of([(problem[span], solution[span])])
            rows.append(
                {
                    "name": name,
                    "sensors_running": int(verdict.runs.sum()),
                    "sensors": int(verdict.sites.user_mask.sum()),
                    "mean_sensors_running": round(float(verdict.share.sum()), 9),
                    "mean_value": float(solution.value[span].nan_to_num(0.0).mean()),
                    **{
                        column: value
                        for key, columns in _VECTORS.items()
                        for column, value in zip(columns, keys[key], strict=True)
                    },
                }
            )
        rows.sort(
            key=itemgetter("sensors_running", "mean_sensors_running", "mean_value"), reverse=True
        )
        return [{"rank": rank, **row} for rank, row in enumerate(rows, 1)]


def _require_places(settings: SolveSettings, instances: Instances) -> None:
    """Angles, paths and arrays are given as one station sees them."""
    table = open_table(Path(str(settings.input)).expanduser()) if instances.from_table else None
    if table is None or holds_paths(table) or not table.has(*CARTESIAN):
        raise InputError(
            "stations needs an input that is a table of sensors with x, y and z. Angles, paths "
            "and arrays hold for one station alone."
        )
