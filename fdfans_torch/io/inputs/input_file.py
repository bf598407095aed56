"""`input=`: a file gives the users, and the scenario gives all else."""

import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from fdfans_torch.io.inputs.cautions import cautions
from fdfans_torch.io.inputs.matlab import read_mat
from fdfans_torch.io.inputs.paths import holds_paths, path_arrays
from fdfans_torch.io.inputs.users import user_arrays
from fdfans_torch.io.npz import read_npz
from fdfans_torch.model.estimate import has_errors
from fdfans_torch.model.problem import CONSUMPTION, PER_USER, Problem
from fdfans_torch.model.traits import consumes
from fdfans_torch.scenarios.arrays import (
    ARRAY_NAMES,
    NEEDS,
    USER_ARRAYS,
    Arrays,
    problem_from,
    require_instances,
)
from fdfans_torch.scenarios.instances import FIELDS, problem_around
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.sheets.table_file import open_table
from fdfans_torch.support.errors import InputError, require_number, require_type
from fdfans_torch.support.files import FilePath, naming, reading
from fdfans_torch.support.limits import LARGEST_SEED, MOST_INSTANCES, require_within

_MOST_LISTED = 12
_SITE_DRAWS = 20  # by default, so that a share of 95 % can be told


@dataclass(frozen=True)
class Input:
    """The instances of a file, the names of the arrays that it supplied, and remarks on it."""

    sites: Problem  # the file's own instances, which are the first draw
    supplied: frozenset[str]
    notes: list[str]
    draws: int
    scenario: Scenario = field(repr=False)
    seed: int
    is_table: bool

    def __len__(self) -> int:
        return len(self.sites) * self.draws

    def warnings(self) -> list[str]:
        return [*self.notes, *cautions(self.scenario, self.sites, self.supplied)]

    def part(self, start: int, stop: int) -> Problem:
        """The instances from `start` to before `stop`, without drawing the others.

        Draw follows draw, each with ids beyond the last, so more draws only add instances.
        """
        if self.draws == 1:
            return self.sites[start:stop]
        places = torch.arange(start, min(stop, len(self)), device=self.sites.device)
        require_instances(len(places), self.sites.users, self.sites.paths, self.scenario)
        sites = self.sites[places % len(self.sites)]
        ids = sites.instance_id + places // len(self.sites) * _id_span(self.sites)
        own = (*PER_USER, "user_mask", "user_names", "antenna_gains")
        given = {name: getattr(sites, name) for name in own}
        given["site_id"] = sites.instance_id
        given["_consumes"] = consumes(sites)  # so that all parts are solved alike
        return problem_around(
            self.scenario, sites.source_positions[:, :, 0], ids, self.seed, **given
        )


def read(
    path: FilePath,
    scenario: Scenario | None = None,
    *,
    seed: int = 0,
    first: int = 0,
    draws: int | str = "auto",
) -> Problem:
    """The instances of any file that `input=` reads: a table of users or paths, .npz or .mat.

    The scenario gives all that the file does not. `seed` keys the scatterers, of which each
    instance gets `draws` sets: by default 20 for a table of positions whose layout does not see
    them, and otherwise one. Instances without ids are numbered from `first`. What the command
    would warn of comes as Python warnings. The result is float64 on the CPU.
    """
    require_type("path", path, str, os.PathLike)
    require_type("scenario", scenario := scenario or Scenario(), Scenario)
    require_number("seed", seed, 0, LARGEST_SEED, whole=True)
    given = read_input(path, scenario, seed=seed, first=first, draws=draws)
    for warning in given.warnings():
        warnings.warn(warning, stacklevel=2)
    return given.part(0, len(given))


def read_input(
    path: FilePath, scenario: Scenario, *, seed: int = 0, first: int = 0, draws: int | str = "auto"
) -> Input:
    """Instances without ids of their own are numbered from `first`."""
    require_draws(draws)
    require_number("first_instance", first, 0, LARGEST_SEED - MOST_INSTANCES, whole=True)
    with naming(path):
        arrays, notes, is_table = _read(Path(path).expanduser(), scenario)
        arrays = _without_filler(arrays, scenario)
        # No real site has the scatterers that we draw for it, so its layout must not see them.
        is_site = is_table and "user_positions" in arrays and scenario.scatterers > 0
        if unseen := is_site and scenario.knowledge == "auto":
            scenario = scenario.replace(knowledge="users")
        draws = (_SITE_DRAWS if unseen else 1) if draws == "auto" else int(draws)
        sites = problem_from(arrays, scenario, seed, first)
        if draws > 1 and "source_gains" in arrays:
            notes.append(f"draws={draws} is not used: the input has its own channels.")
            draws = 1
        elif draws > 1 and not (scenario.scatterers or has_errors(sites)):
            notes.append(f"draws={draws} is not used: with scenario.scatterers=0 all are alike.")
            draws = 1
        require_within("instances × draws", len(sites) * draws, MOST_INSTANCES)
        if int(sites.instance_id.max()) + (draws - 1) * _id_span(sites) > LARGEST_SEED:
            raise InputError(f"its instance ids lie too far apart to number {draws} draws.")
    return Input(sites, frozenset(arrays), notes, draws, scenario, seed, is_table)


def require_draws(draws: int | str) -> None:
    if draws != "auto":
        require_number("draws", draws, 1, MOST_INSTANCES, whole=True)


def _without_filler(arrays: Arrays, scenario: Scenario) -> Arrays:
    """Our own files hold zeros where nothing was asked for or drawn, which must not cancel a key.

    A rate of 0 always means none. A user's own draws of 0 are a statement, and are kept.
    """
    optional = ("required_rates", *(CONSUMPTION if "format_version" in arrays else ()))
    asked = [name for key, name in FIELDS.items() if np.any(getattr(scenario, key))]
    return {
        name: values
        for name, values in arrays.items()
        if not (name in optional and name in asked and values.dtype.kind in "iuf") or values.any()
    }


def _id_span(sites: Problem) -> int:
    return int(sites.instance_id.max()) - int(sites.instance_id.min()) + 1


def read_table(path: FilePath, scenario: Scenario) -> tuple[Arrays, list[str]]:
    """A table's arrays, in SI units and the array's own frame, and notes for its author."""
    table = open_table(path)
    with np.errstate(all="ignore"):  # what overflows is refused by its row
        arrays = (path_arrays if holds_paths(table) else user_arrays)(table, scenario)
    return arrays, table.final_notes()


def _read(path: Path, scenario: Scenario) -> tuple[Arrays, list[str], bool]:
    """An input's arrays and notes, and whether it is a table, by its content or its suffix."""
    with reading(path, "an input") as file:
        start, kind = file.read(128), path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        raise InputError("holds one array with no name. Use np.savez(path, user_positions=...).")
    if start.startswith(b"PK\3\4") and b".npy" in start:
        kind = ".npz"
    elif start.startswith((b"MATLAB", b"\x89HDF")) and b"\0" in start:
        kind = ".mat"
    if kind not in (".npz", ".mat"):
        return *read_table(path, scenario), True
    arrays, stored = (read_npz if kind == ".npz" else read_mat)(path, ARRAY_NAMES)
    others = [name for name in stored if name.lower() not in arrays]
    listed = ", ".join(map(repr, others[:_MOST_LISTED])) + ", ..." * (len(others) > _MOST_LISTED)
    if others and not arrays.keys() & USER_ARRAYS:
        raise InputError(f"{NEEDS} It has {listed}.")
    # A results file has many more arrays, and none of them is a slip.
    notes = [f"Ignored arrays: {listed}."] if others and "format_version" not in arrays else []
    if station_of(scenario).placed:
        notes.append(
            "Arrays are in the array's own frame: the station's position and facing "
            "change only users.csv and site.png."
        )
    return arrays, notes, False
