"""The `conf/` folder and its presets, which the commands and the Python interface share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from fdfans_torch.support.errors import require_choice

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ and examples/ inside the package; a checkout holds them beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
EXAMPLES = CONF.with_name("examples")


def preset_names(group: str) -> list[str]:
    """The presets under `conf/<group>/`."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def preset_values(group: str, name: str) -> dict[str, Any]:
    """What a preset changes from its dataclass's defaults."""
    require_choice(group, name, preset_names(group))
    values = yaml.safe_load((CONF / group / f"{name}.yaml").read_text(encoding="utf-8")) or {}
    return {key: value for key, value in values.items() if key != "defaults"}


def presets_behind(group: str, values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The presets that some values may have come from, and that a new preset takes back.

    Users often limit the rounds themselves, so a preset that does so counts only as a whole.
    """
    presets = (preset_values(group, name) for name in preset_names(group))
    return [each for each in presets if "rounds" not in each or each.items() <= values.items()]
