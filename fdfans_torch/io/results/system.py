"""A problem's array and choices as a results file holds them."""

import dataclasses
from collections.abc import Container, Iterable, Mapping
from typing import Any

from fdfans_torch.io.results.antennas import antennas_of, stored_antennas
from fdfans_torch.io.results.arrays import HARVESTER_PREFIX, NEUTRAL
from fdfans_torch.model.problem import Problem
from fdfans_torch.physics.harvesters import STORED_HARVESTERS
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.support.errors import InputError, require_choice

_PAPER = {"objective": "wsr", "enforce_rates": False, "beam": "ideal", "harvester": "linear"}


def stored_system(problem: Problem) -> dict[str, Any]:
    """The arrays that say which system the problem is."""
    harvester = problem.harvester.stored()
    kinds = {kind: name for name, kind in STORED_HARVESTERS.items()}
    if type(harvester) not in kinds:
        raise InputError(f"A results file cannot hold the harvester {harvester!r}.")
    choices = {name: getattr(problem, name) for name in _PAPER} | {
        "harvester": kinds[type(harvester)]
    }
    return {
        **choices,
        **NEUTRAL,
        **{HARVESTER_PREFIX + name: value for name, value in dataclasses.asdict(harvester).items()},
        **stored_antennas(problem.array),
    }


def system_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Problem` that `stored_system` gave these values for."""
    _require_modelled(stored)
    choices = {name: stored.get(name, usual) for name, usual in _PAPER.items()}
    harvester = _harvester(choices["harvester"], stored)
    return choices | {"harvester": harvester, "array": antennas_of(stored)}


def require_arrays(stored: Container[str], needed: Iterable[str]) -> None:
    if missing := [name for name in needed if name not in stored]:
        raise InputError(f"not a results file: it lacks {', '.join(missing)}.")


def _require_modelled(stored: Mapping[str, Any]) -> None:
    """Scoring such a file as if it had the neutral values would give other figures than its own."""
    if other := [name for name, usual in NEUTRAL.items() if stored.get(name, usual) != usual]:
        found, known = (
            ", ".join(f"{name}={values[name]}" for name in other) for values in (stored, NEUTRAL)
        )
        raise InputError(f"it was solved with {found}, and this release models only {known}.")


def _harvester(name: str, stored: Mapping[str, Any]) -> Harvester:
    require_choice("harvester", name, STORED_HARVESTERS)
    kind = STORED_HARVESTERS[name]
    arrays = {HARVESTER_PREFIX + field.name: field.name for field in dataclasses.fields(kind)}
    require_arrays(stored, arrays)
    return kind(**{field: stored[array].tolist() for array, field in arrays.items()})
