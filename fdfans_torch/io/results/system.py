"""A problem's array and choices as a results file holds them."""

import dataclasses
from collections.abc import Container, Iterable, Mapping
from typing import Any

from fdfans_torch.io.results.antennas import antennas_of, stored_antennas
from fdfans_torch.io.results.arrays import HARVESTER_PREFIX
from fdfans_torch.model.problem import Problem, beam_of, element_of
from fdfans_torch.model.ranges import ELEMENT_EXPONENT
from fdfans_torch.objectives import name_of
from fdfans_torch.physics.elements import ELEMENTS
from fdfans_torch.physics.harvesters import STORED_HARVESTERS
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.support.errors import InputError, require_choice

_PAPER = {"objective": "wsr", "enforce_rates": False, "beam": "ideal", "harvester": "linear"}
_PAPER |= {"element": "isotropic", "serve_most": False}
_OPTIONAL = ("eirp_limit", "antenna_gains")


def stored_system(problem: Problem) -> dict[str, Any]:
    """The arrays that say which system the problem is."""
    harvester = problem.harvester.stored()
    kinds = {kind: name for name, kind in STORED_HARVESTERS.items()}
    if type(harvester) not in kinds:
        raise InputError(f"A results file cannot hold the harvester {harvester!r}.")
    choices = {name: getattr(problem, name) for name in _PAPER} | {
        "objective": name_of(problem.objective),
        "harvester": kinds[type(harvester)],
    }
    return {
        **choices,
        "element_exponent": problem.element_exponent * element_of(problem).is_directive,
        "phase_bits": problem.phase_bits if beam_of(problem).levels else 0,
        **{name: value for name in _OPTIONAL if (value := getattr(problem, name)) is not None},
        **{HARVESTER_PREFIX + name: value for name, value in dataclasses.asdict(harvester).items()},
        **stored_antennas(problem.array),
    }


def system_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Problem` that `stored_system` gave these values for."""
    choices = {name: stored.get(name, usual) for name, usual in _PAPER.items()}
    harvester = _harvester(choices["harvester"], stored)
    require_choice("element", choices["element"], ELEMENTS)
    if ELEMENTS[choices["element"]].is_directive:
        require_arrays(stored, ["element_exponent"])
        ELEMENT_EXPONENT.require("element_exponent", stored["element_exponent"])
        choices["element_exponent"] = stored["element_exponent"]
    choices |= {name: stored.get(name) for name in _OPTIONAL}
    choices["phase_bits"] = stored.get("phase_bits") or None
    return choices | {"harvester": harvester, "array": antennas_of(stored)}


def require_arrays(stored: Container[str], needed: Iterable[str]) -> None:
    if missing := [name for name in needed if name not in stored]:
        raise InputError(f"not a results file: it lacks {', '.join(missing)}.")


def _harvester(name: str, stored: Mapping[str, Any]) -> Harvester:
    require_choice("harvester", name, STORED_HARVESTERS)
    kind = STORED_HARVESTERS[name]
    arrays = {HARVESTER_PREFIX + field.name: field.name for field in dataclasses.fields(kind)}
    require_arrays(stored, arrays)
    return kind(**{field: stored[array].tolist() for array, field in arrays.items()})
