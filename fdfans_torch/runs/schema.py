"""The commands' keys, derived from the dataclasses that hold their defaults and checks."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

from fdfans_torch.methods.settings import Solver
from fdfans_torch.objectives.own import Own
from fdfans_torch.physics.harvesters.own import Sampled
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.user_code import method_name

_TIME = "%Y-%m-%d_%H-%M-%S"
DATED, DATED_FOLDER = f"outputs/{_TIME}", f"outputs/${{now:{_TIME}}}"  # for strftime, for Hydra
GROUPS = ("scenario", "solver")
# Hydra takes a key that shares its name with a folder of conf/ for a choice among that folder's
# files. These take any path, so they pass through Hydra under another name.
ALIASES = {"study": "study_file"}
# Fields of Solver that concern the whole run, and so are keys of the top level.
_LIFTED = ("seed", "compile", "batch_size")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys that all commands share. A command's own are the fields of a subclass."""

    scenario: Scenario = dataclasses.field(default_factory=Scenario)
    solver: Solver = dataclasses.field(default_factory=Solver)
    device: str = "auto"
    dtype: str = "float64"
    threads: int | None = None
    resume: bool = False
    rendezvous: str = dataclasses.field(default="env://", metadata={"path": True})
    output_dir: str = dataclasses.field(default=DATED_FOLDER, metadata={"path": True})

    def __post_init__(self) -> None:
        require_choice("dtype", self.dtype, ("float64", "float32"))
        if self.threads is not None:
            require_number("threads", self.threads, 1, 4096, whole=True)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(field.default, bool) and not isinstance(value, bool):
                raise InputError(f"{field.name} cannot be {value!r}. Allowed: true, false.")
            unset = value is None and field.default is None
            paths = value if field.metadata.get("many") and isinstance(value, list) else [value]
            named = bool(paths) and all(isinstance(path, str) and path for path in paths)
            if field.metadata.get("path") and not (unset or named):
                raise InputError(f"{field.name} cannot be {value!r}. Allowed: a path.")

    @classmethod
    def path_keys(cls) -> dict[str, bool]:
        """The keys that take a path, and whether each also takes a list of them."""
        fields = (field for field in dataclasses.fields(cls) if field.metadata.get("path"))
        files = (
            f"scenario.{name}" for name, key in declared(Scenario).items() if key.form == "path"
        )
        own = {field.name: field.metadata.get("many", False) for field in fields}
        return own | dict.fromkeys(files, False)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Checked settings from the values that Hydra composed."""
        values, known = dict(config), cls().config()
        values |= {key: values.pop(alias) for key, alias in ALIASES.items() if alias in values}
        for key in values:
            require_key(key, known)
        for group in GROUPS:
            if not isinstance(values.setdefault(group, {}), Mapping):
                raise InputError(f"{group} cannot be {values[group]!r}. Allowed: a preset's name.")
            for key in values[group]:
                require_key(f"{group}.{key}", known)
        lifted = {key: values.pop(key) for key in _LIFTED if key in values}
        values["scenario"] = Scenario(**values["scenario"])
        values["solver"] = Solver(**values["solver"], **lifted)
        return cls(**values)

    def config(self) -> dict[str, Any]:
        """Plain values, arranged as the command line names them."""
        config: dict[str, Any] = _plain(self)
        return config | {key: config["solver"].pop(key) for key in _LIFTED}


def _plain(value: Any) -> Any:
    if isinstance(value, Own | Sampled):
        return value.name
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if callable(value):
        return method_name(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def structured(name: str, defaults: Mapping[str, Any]) -> type:
    """A structured config with these keys and defaults.

    Its fields take any value: OmegaConf has no type for "a number or a list of them", and the
    dataclasses' own checks say what is allowed.
    """

    def field(key: str, value: Any) -> tuple[str, Any, Any]:
        if key in GROUPS:
            group = structured(key, value)
            return key, group, dataclasses.field(default_factory=group)
        return key, Any, dataclasses.field(default_factory=lambda: value)

    return dataclasses.make_dataclass(name, [field(*item) for item in defaults.items()])


def require_key(key: str, known: Mapping[str, Any]) -> bool:
    """Refuse a dotted key that a command lacks. True for one that takes any keys below it."""
    first, *rest = key.split(".")
    group = first if first in GROUPS and rest else None
    name, rest = (rest[0], rest[1:]) if group else (first, rest)
    keys = known[group] if group else known
    if name not in keys:
        homes = [name] if name in known else []
        homes += [f"{other}.{name}" for other in GROUPS if name in known[other]]
        if homes:
            raise InputError(f"There is no key {key!r}. Did you mean {homes[0]!r}?")
        require_choice(f"A key of {group}" if group else "A key", name, keys)
    is_open = name not in GROUPS and isinstance(keys[name], Mapping)
    if rest and not is_open and not isinstance(keys[name], list):
        raise InputError(f"There is no key {key!r}: {name} has no keys below it.")
    return is_open
