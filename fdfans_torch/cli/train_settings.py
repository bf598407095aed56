"""The keys of `fdfans-train`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.runs.schema import Settings
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.files import naming
from fdfans_torch.support.user_code import is_import_path
from fdfans_torch.warm_start.teacher import Ranges
from fdfans_torch.warm_start.weights import NETWORKS


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """The keys of this command. docs/warm-start.md describes them."""

    scheme: str = "fd_fans"
    network: str = "prices"
    instances: int = 4000
    unsolved_instances: int = 16_000
    validation_instances: int = 500
    test_instances: int = 1000
    test_seconds: float | None = None
    users_range: Sequence[int] | None = None
    p_avg_dbm_range: Sequence[float] | None = None
    data: str | Sequence[str] | None = field(default=None, metadata={"path": True, "many": True})
    data_dir: str = field(default="outputs/training_data", metadata={"path": True})
    epochs: int = 40
    patience: int = 12
    learning_rate: float | None = None
    width: int | None = None
    heads: int | None = None
    plots: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("scheme", self.scheme, [name for name in SCHEMES if SCHEMES[name].moves])
        if not is_import_path(self.network):
            require_choice("network", self.network, [*NETWORKS, "package.module:Class"])
        sets = "instances", "unsolved_instances", "validation_instances", "test_instances"
        for name in (*sets, "patience"):
            require_number(name, getattr(self, name), 1, 10**7, whole=True)
        require_number("epochs", self.epochs, 0, whole=True)
        for name, size in self.sizes.items():
            require_number(name, size, 2 if name == "width" else 1, 4096, whole=True)
        if self.heads is not None and self.network == "prices":
            raise InputError("heads is for a network of layouts. Add network=layouts.")
        if self.learning_rate is not None:
            require_number("learning_rate", self.learning_rate, 0, 1, above=True)
        if self.test_seconds is not None:
            require_number("test_seconds", self.test_seconds, 0)
        for key in ("users", "p_avg_dbm"):
            if (ends := getattr(self, f"{key}_range")) is not None:
                self._require_range(key, ends)
        if self.dtype != "float64":
            raise InputError("dtype cannot be set for training. Allowed: float64.")

    def _require_range(self, key: str, ends: Any) -> None:
        if self.data is not None:
            raise InputError(f"{key}_range is for drawn instances, and data has its own.")
        if isinstance(ends, list | tuple) and len(ends) == 2:
            with naming(f"{key}_range"):
                for end in ends:
                    self.scenario.replace(**{key: end}).sample(1)
            if ends[0] <= ends[1]:
                return
        raise InputError(f"{key}_range cannot be {ends!r}. Allowed: null, or as in [4, 20].")

    @property
    def sizes(self) -> dict[str, int]:
        """Those of the network's that the user has set."""
        given = {"width": self.width, "heads": self.heads}
        return {name: size for name, size in given.items() if size is not None}

    @property
    def ranges(self) -> Ranges:
        return Ranges(self.users_range, self.p_avg_dbm_range)

    @property
    def data_files(self) -> list[str]:
        return [self.data] if isinstance(self.data, str) else list(self.data or ())
