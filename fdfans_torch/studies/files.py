"""Finding a study's YAML file, and reading it so that names and labels stay as typed."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from fdfans_torch.sheets.decoding import decoded
from fdfans_torch.support.errors import InputError, require_choice
from fdfans_torch.support.presets import CONF, preset_names

_TEXTS = ("title", "note", "x_label", "y_label", "reference")


class _Loader(yaml.SafeLoader):
    """Keys are text, so a curve may be called `no` or `0.10`, and none may come twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {key.start_mark.line + 1}: put this name in quotes.")
            if key.value in seen:
                raise InputError(f"line {key.start_mark.line + 1}: {key.value!r} comes twice.")
            seen.add(key.value)
        self.flatten_mapping(node)
        return {
            key.value: value.value
            if key.value in _TEXTS and isinstance(value, yaml.ScalarNode)
            else self.construct_object(value, deep=True)
            for key, value in node.value
        }


# YAML 1.1 reads 1e6 as text, where the command line reads a number.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def find_study(name: Any, folder: Path) -> Path:
    """A shipped study by its name, or a file by its path from `folder`."""
    if isinstance(name, str) and name not in preset_names("study"):
        for path in (folder / Path(name + suffix).expanduser() for suffix in ("", ".yaml")):
            if path.is_file():
                return path
        if Path(name).suffix or len(Path(name).parts) > 1:
            raise InputError(f"There is no study file {str(folder / name)!r}.")
    require_choice("study", name, [*preset_names("study"), "the path of a YAML file"])
    return CONF / "study" / f"{name}.yaml"


def read_yaml(path: Path) -> Any:
    """The file's content."""
    try:
        return yaml.load(decoded(path.read_bytes())[0], _Loader)
    except UnicodeError:
        raise InputError("not text, or text that is damaged or cut short.") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}.") from None


def plain(value: Any) -> Any:
    """A study that is given in Python, in the types that its file would have."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
