"""Running a saved `config.yaml` again, as Hydra's `--config-path` and `--config-name` ask."""

from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from fdfans_torch.runs.schema import GROUPS
from fdfans_torch.runs.settings_record import CONFIG, MADE_FROM, read_record
from fdfans_torch.support.presets import presets_behind

_FLAGS = {
    **dict.fromkeys(("--config-path", "-cp", "--config-dir", "-cd"), "folder"),
    **dict.fromkeys(("--config-name", "-cn"), "name"),
}


def with_saved(words: list[str], command: str) -> list[str]:
    """The words, with a saved file put between the command's defaults and the other words.

    By itself Hydra would take that file in place of the schema, the presets and its own settings.
    """
    found, others, remaining = {"folder": "."}, [], iter(words)
    for word in remaining:
        flag, _, value = word.partition("=")
        if flag in _FLAGS:
            found[_FLAGS[flag]] = value or next(remaining, "")
        else:
            others.append(word)
    name = found.get("name", "").removesuffix(".yaml")
    saved = read_record(Path(found["folder"], f"{name}.yaml").expanduser())
    if saved is None or "defaults" in saved:  # Hydra's to find, or to compose
        return words
    given = dict(word.lstrip("+").partition("=")[::2] for word in others)
    for key in (MADE_FROM, "resume"):
        saved.pop(key, None)
    folder, going_on = saved.pop("output_dir", None), given.get("resume", "").lower() == "true"
    if folder and "output_dir" not in given and (going_on or not Path(folder, CONFIG).exists()):
        others.insert(0, f"output_dir={folder}")
    for group in GROUPS:
        if group in given and isinstance(saved.get(group), dict):
            saved[group] = _without_presets(group, saved[group])
    presets = [{"scenario": "paper"}, {"solver": "default"}]  # which change nothing
    logging = {"override hydra/job_logging": "stdout"}
    saved["defaults"] = [f"{command}_schema", "command", "_self_", *presets, logging]
    ConfigStore.instance().store(name="saved", node=saved)
    return [*others, "--config-name=saved"]


def _without_presets(group: str, values: dict[str, Any]) -> dict[str, Any]:
    """A new preset replaces the saved one, and keeps the other keys."""
    presets = [item for preset in presets_behind(group, values) for item in preset.items()]
    return {key: value for key, value in values.items() if (key, value) not in presets}
