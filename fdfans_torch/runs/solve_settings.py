"""The keys of `fdfans-solve`."""

from dataclasses import dataclass, field

from fdfans_torch.io.inputs.input_file import require_draws
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.runs.schema import Settings
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.limits import LARGEST_SEED, MOST_INSTANCES
from fdfans_torch.support.user_code import is_import_path


def require_own_network(name: object) -> None:
    """Refuse what cannot name the class whose weights `warm_start` holds."""
    if name is not None and not is_import_path(name):
        raise InputError(f"network cannot be {name!r}. Allowed: null, package.module:Class.")


@dataclass(frozen=True, kw_only=True)
class SolveSettings(Settings):
    """The keys of this command. docs/settings.md describes them."""

    scheme: str = "fd_fans"
    instances: int = 50
    first_instance: int = 0
    input: str | None = field(default=None, metadata={"path": True})
    draws: int | str = "auto"
    warm_start: str | None = field(default=None, metadata={"path": True})
    network: str | None = None
    study: str | None = field(default=None, metadata={"path": True})
    stations: str | None = field(default=None, metadata={"path": True})
    find: str | None = None
    baseline: bool = True
    tables: bool = True
    plots: bool = True
    mat: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        find_scheme(self.scheme)
        require_number("instances", self.instances, 1, MOST_INSTANCES, whole=True)
        require_draws(self.draws)
        require_own_network(self.network)
        require_number("first_instance", self.first_instance, 0, LARGEST_SEED, whole=True)
        if self.find is not None:
            require_choice("find", self.find, ["power"])
        if self.study and (self.find or self.stations):
            raise InputError("A study takes neither find nor stations. Run them without study.")
        if self.find or self.stations:  # both ask who can run, which no objective alone answers
            vars(self)["scenario"] = self.scenario.replace(serve_most=True)
