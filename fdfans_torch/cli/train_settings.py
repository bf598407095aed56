"""The keys of `fdfans-train`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.runs.schema import Settings
from fdfans_torch.support.errors import InputError, require_choice, require_number


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """The keys of this command. docs/warm-start.md describes them."""

    scheme: str = "fd_fans"
    instances: int = 4000
    validation_instances: int = 500
    test_instances: int = 1000
    data: str | Sequence[str] | None = field(default=None, metadata={"path": True, "many": True})
    data_dir: str = field(default="outputs/training_data", metadata={"path": True})
    epochs: int = 40
    patience: int = 12
    learning_rate: float = 4e-3
    width: int = 48
    plots: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("scheme", self.scheme, [name for name in SCHEMES if SCHEMES[name].moves])
        for name in ("instances", "validation_instances", "test_instances", "patience"):
            require_number(name, getattr(self, name), 1, 10**7, whole=True)
        require_number("epochs", self.epochs, 0, whole=True)
        require_number("width", self.width, 2, 4096, whole=True)
        require_number("learning_rate", self.learning_rate, 0, 1, above=True)
        if self.dtype != "float64":
            raise InputError("dtype cannot be set for training. Allowed: float64.")

    @property
    def data_files(self) -> list[str]:
        return [self.data] if isinstance(self.data, str) else list(self.data or ())
