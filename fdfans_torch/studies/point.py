"""One point of a curve: a scenario, a solver and a scheme, and how a study changes them."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.runs.solve_settings import require_own_network
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError, require_choice
from fdfans_torch.support.presets import preset_values, presets_behind

_GROUPS: dict[str, Any] = {"scenario": Scenario(), "solver": Solver()}
_OF_THE_RUN = ("seed", "compile", "batch_size")
KEYS = (
    "scheme",
    *_GROUPS,
    "warm_start",
    "network",
    *(
        f"{group}.{name}"
        for group, usual in _GROUPS.items()
        for name in vars(usual)
        if name not in _OF_THE_RUN
    ),
)
_MAPPINGS = ("solver.options", "solver.plan")  # whose keys the solver checks itself
_WITHIN = tuple(f"{name}." for name in _MAPPINGS)


@dataclasses.dataclass(frozen=True)
class Point:
    """What is solved on the study's instances."""

    scenario: Scenario
    solver: Solver
    scheme: str
    warm_start: str | None = None
    network: str | None = None
    design: Any = None  # a user's function or its name, in place of the solver

    def changed(self, *layers: Mapping[str, Any]) -> "Point":
        """Apply keys named as on the command line: presets first, then the later layer wins."""
        changes = {key: value for layer in layers for key, value in dotted(layer).items()}
        values = {group: dict(vars(getattr(self, group))) for group in _GROUPS}
        for group in _GROUPS.keys() & changes.keys():
            values[group] |= _undone(group, values[group]) | preset_values(group, changes[group])
        for key, value in changes.items():
            group, _, name = key.partition(".")
            if key in _MAPPINGS:  # `dotted` has spelt out any mapping
                raise InputError(f"{key} cannot be {value!r}. Allowed: a mapping.")
            if key.startswith(_WITHIN):
                name, _, inner = name.partition(".")
                values[group][name] = {**values[group][name], inner: value}
            elif name:
                values[group][name] = value
        scheme = find_scheme(changes.get("scheme", self.scheme)).name
        warm_start = changes.get("warm_start", self.warm_start)
        if not isinstance(warm_start, str | None):
            raise InputError(
                f"warm_start cannot be {warm_start!r}. Allowed: a path, pretrained, null."
            )
        require_own_network(network := changes.get("network", self.network))
        return Point(
            Scenario(**values["scenario"]), Solver(**values["solver"]), scheme, warm_start, network
        )


def dotted(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Checked keys, with `scenario: {users: 4}` spelt as `scenario.users: 4`."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        if key in (*_GROUPS, *_MAPPINGS) and isinstance(value, Mapping):
            flat |= dotted({f"{key}.{name}": item for name, item in value.items()})
            continue
        if key.removeprefix("solver.") in (*_OF_THE_RUN, "instances", "first_instance", "input"):
            raise InputError(f"{key} holds for the whole study. Set it on the command line.")
        if key not in KEYS and not key.startswith(_WITHIN):
            if homes := [known for known in KEYS if known.endswith(f".{key}")]:
                raise InputError(f"There is no key {key!r}. Did you mean {homes[0]!r}?")
            group = key.partition(".")[0] + "."
            near = [known for known in KEYS if known.startswith(group)]
            require_choice("A key", key, near or [*KEYS[:4], "scenario.<key>", "solver.<key>"])
        flat[key] = value
    return flat


def anchored(changes: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Dotted changes, in which the paths of a scenario start from a study's folder."""
    files = {f"scenario.{name}": key for name, key in declared(Scenario).items()}
    return {
        name: str(folder / Path(value).expanduser())
        if name in files and files[name].names_file(value)
        else value
        for name, value in changes.items()
    }


def _undone(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that take back an earlier preset, and any earlier choice of methods."""
    undone: list[str] = []
    for preset in presets_behind(group, values):
        held = [
            key
            for key, value in preset.items()
            if group == "solver"
            or values[key] == (tuple(value) if isinstance(value, list) else value)
        ]
        # A few keys that happen to have a preset's values are the user's own.
        undone += held if 2 * len(held) >= len(preset) else []
    return {key: getattr(_GROUPS[group], key) for key in undone}
