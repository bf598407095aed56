"""`warm_start.pt`: a network's tensors, with plain values that say what it was trained on."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from fdfans_torch.model.problem import Problem
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError, require_number
from fdfans_torch.support.files import FilePath, naming, reading, replacing
from fdfans_torch.support.version import __version__
from fdfans_torch.warm_start.aim import Aim
from fdfans_torch.warm_start.features import Features
from fdfans_torch.warm_start.network import PriceNetwork
from fdfans_torch.warm_start.setting import Setting

WEIGHTS_VERSION = 2
_INPUTS = {1: 10, 2: 20}  # of each user, by format
_KIND = "fdfans-torch warm start"
_MOST_LAYERS = 64
_MOST_BYTES = 2**30


@dataclasses.dataclass(frozen=True)
class Trained:
    """A network, and the scenario and the setting that it learned on."""

    network: PriceNetwork
    scenario: Scenario
    setting: Setting

    def shares(self, problem: Problem, aim: Aim) -> Tensor:
        """The network as a `ShareRule`."""
        return self.network.to(problem.device)(Features.of(problem, aim)).exp()

    def save(self, path: FilePath) -> None:
        content = {
            "kind": _KIND,
            "format_version": WEIGHTS_VERSION,
            "release": __version__,
            "scenario": dataclasses.asdict(self.scenario),
            "setting": dataclasses.asdict(self.setting),
            "width": self.network.width,
            "layers": self.network.layers,
            "weights": {name: value.cpu() for name, value in self.network.state_dict().items()},
        }
        with replacing(path) as file:
            torch.save(content, file)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        with naming(path):
            content = _read(Path(path).expanduser())
            if not isinstance(content, dict) or content.get("kind") != _KIND:
                raise InputError("not a warm start. train.py writes one as warm_start.pt.")
            version = content.get("format_version")
            require_number("format_version", version, 1, whole=True)
            if content["format_version"] > WEIGHTS_VERSION:
                raise InputError(
                    f"its format_version is {version}, and this release reads up to "
                    f"{WEIGHTS_VERSION}. Upgrade fdfans-torch."
                )
            try:
                scenario = _scenario(content["scenario"])
                return cls(_network(content), scenario, _setting(content, scenario))
            except (AttributeError, KeyError, RuntimeError, TypeError):
                raise InputError("damaged: its weights do not fit its description.") from None


def _read(path: Path) -> Any:
    with reading(path, "a file of tensors and plain values") as file:
        # torch's reader skips the checksums, and would pass over a changed byte.
        with zipfile.ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > _MOST_BYTES or archive.testzip():
                raise zipfile.BadZipFile
        file.seek(0)
        return torch.load(file, map_location="cpu", weights_only=True)


def _scenario(values: dict[str, Any]) -> Scenario:
    """Without the keys that name files: a network needs none, and they may be gone."""
    files = {name for name, key in declared(Scenario).items() if key.form == "path"}
    usable = {
        name: value
        for name, value in values.items()
        if name not in files or value in declared(Scenario)[name].words
    }
    return Scenario().replace(**usable)


def _setting(content: dict[str, Any], scenario: Scenario) -> Setting:
    """Format 1 knows one number of users and one power, which are its scenario's."""
    if content["format_version"] == 1:
        return Setting.of(scenario.sample(1))
    setting = Setting(**content["setting"])
    for ends in (setting.users, setting.p_avg_dbm):
        for end in (*ends, None, None)[:2]:
            require_number("An end of a range", end)
    return setting


def _network(content: dict[str, Any]) -> PriceNetwork:
    require_number("width", content["width"], 2, whole=True)
    require_number("layers", content["layers"], 0, _MOST_LAYERS, whole=True)
    with torch.device("meta"):  # takes no memory, whatever the file claims
        network = PriceNetwork(
            content["width"], content["layers"], _INPUTS[content["format_version"]]
        )
    network.load_state_dict(content["weights"], assign=True)
    return network.float().eval()
