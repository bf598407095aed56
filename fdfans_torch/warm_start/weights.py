"""`warm_start.pt`: a network's tensors, with plain values that say what it was trained on."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any, Self

import torch

from fdfans_torch.model.problem import Problem
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError, require_number
from fdfans_torch.support.files import FilePath, naming, reading, replacing
from fdfans_torch.support.user_code import is_import_path
from fdfans_torch.support.version import __version__
from fdfans_torch.warm_start.layouts.proposer import Layouts
from fdfans_torch.warm_start.prices.proposer import Prices
from fdfans_torch.warm_start.proposer import Proposer
from fdfans_torch.warm_start.setting import Geometry, Setting

NETWORKS: dict[str, type[Proposer]] = {"prices": Prices, "layouts": Layouts}
WEIGHTS_VERSION = 3
_INPUTS = {1: 10, 2: 20}  # of each user, in the formats that hold only networks of prices
_KIND = "fdfans-torch warm start"
_MOST_BYTES = 2**30
_SIZES = {"width": (2, _MOST_BYTES), "layers": (0, 64)}  # the least and the most


def new_proposer(name: str, array: AntennaArray, **sizes: int) -> Proposer:
    """An untrained one for `network=name`. A user's own class proposes layouts."""
    return NETWORKS.get(name, Layouts).new(name, array, **sizes)


@dataclasses.dataclass(frozen=True)
class Trained:
    """A network, and the scenario and the setting that it learned on."""

    proposer: Proposer
    scenario: Scenario
    setting: Setting

    def misfit(self, problem: Problem) -> str | None:
        """Why it cannot run on the problem's array, as words that follow "it is"."""
        theirs, ours = (
            Geometry.of(each.array, each.wavelength) for each in (self.scenario, problem)
        )
        if not theirs.matches(ours):
            return f"for {theirs}, not for {ours}"
        if self.proposer.knows_groups and self.scenario.groups != problem.array.groups:
            return f"for {self.scenario.groups} groups, not for {problem.array.groups}"
        return None

    def save(self, path: FilePath) -> None:
        weights = self.proposer.network.state_dict()
        content = {
            "kind": _KIND,
            "format_version": WEIGHTS_VERSION,
            "release": __version__,
            "scenario": dataclasses.asdict(self.scenario),
            "setting": dataclasses.asdict(self.setting),
            **self.proposer.description(),
            "weights": {name: value.cpu() for name, value in weights.items()},
        }
        with replacing(path) as file:
            torch.save(content, file)

    @classmethod
    def load(cls, path: FilePath, network: str | None = None) -> Self:
        """A user's own class is imported only if `network` names it, whatever the file says."""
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
                proposer = _proposer(content, scenario.array, network)
                return cls(proposer, scenario, _setting(content, scenario))
            except (AttributeError, KeyError, RuntimeError, TypeError):
                whose = "damaged: its weights do not fit its description"
                whose = f"its weights do not fit network={network}" if network else whose
                raise InputError(f"{whose}.") from None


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
    """Without the keys that name files or code. A network needs neither, and must not run any."""
    files = {name for name, key in declared(Scenario).items() if key.form == "path" or key.piece}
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


def _proposer(content: dict[str, Any], array: AntennaArray, named: str | None) -> Proposer:
    if inputs := _INPUTS.get(content["format_version"]):
        sizes = {"width": content["width"], "layers": content["layers"], "inputs": inputs}
        content = content | {"network": "prices", "sizes": sizes}
    for key, size in content["sizes"].items():
        require_number(key, size, *_SIZES.get(key, (1, _MOST_BYTES)), whole=True)
    if (name := content["network"]) not in NETWORKS:
        if named is None or not is_import_path(named):
            raise InputError(
                f"it holds the weights of {name!r}, and loading a file runs no code that you did "
                "not name. If you trust that class, give it as network=package.module:Class."
            )
        name = named
    # On `meta` ours take no memory, whatever the file claims.
    with torch.device("meta" if name in NETWORKS else "cpu"), torch.random.fork_rng(devices=[]):
        proposer = new_proposer(name, array, **content["sizes"])
    proposer.network.load_state_dict(content["weights"], assign=True)
    proposer.network.float().eval()
    return proposer
