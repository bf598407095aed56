"""The record of a solve or a training, which may go on only with the settings it began with."""

import json
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fdfans_torch.io.reports.summary import flattened
from fdfans_torch.methods.settings import Solver
from fdfans_torch.runs.fingerprints import CONTENT, SOURCE
from fdfans_torch.runs.folder import OutputFolder, how_to_go_on, require_absent
from fdfans_torch.runs.hardware import choose_device
from fdfans_torch.runs.stored import is_stored
from fdfans_torch.runs.study_record import STATE
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import replacing
from fdfans_torch.support.version import __version__

CONFIG = "config.yaml"
MADE_FROM = "made_from"  # the one key of that file that is no setting: the fingerprints
# Marks a run as unfinished, and holds what the settings alone do not show.
_UNFINISHED = ".unfinished.yaml"
# These change where or how fast a run goes, or what else it writes, but not its results.
_FREE = ("output_dir", "resume", "rendezvous", "threads", "plots", "tables", "mat", "data_dir")


@dataclass(frozen=True)
class SettingsRecord:
    """With `resume`, a folder that is empty or missing starts the run, as a requeued job needs."""

    config: Mapping[str, Any]  # the settings as plain values, `resume` among them
    files: Collection[str]  # that the finished run has
    fingerprints: Mapping[str, str]  # of the files that it reads
    scratch: Collection[str] = ()  # that it writes too, but can be finished without

    @property
    def resume(self) -> bool:
        return self.config["resume"]

    def choose(self, output: OutputFolder) -> OutputFolder:
        if self.resume and output.dated:
            raise InputError("resume=true needs the output_dir of the run to go on with.")
        return output

    @contextmanager
    def kept_in(self, folder: Path) -> Iterator[bool]:
        """Yields whether the run is finished: it came to its end, and all its files are whole."""
        stored, begun = read_record(folder / CONFIG), read_record(folder / _UNFINISHED)
        written, marks = [*self.files, *self.scratch], {"the release": __version__}
        marks |= self.fingerprints
        if stored is not None and self.resume:
            ours = begun.pop("files", written) if begun else written
            before = {**stored.pop(MADE_FROM, {}), **stored, **(begun or {})}
            _require_same(folder, before, {**self.config, **marks})
            require_absent(folder, *(name for name in written if name not in ours))
        elif stored and begun:
            raise InputError(
                f"{folder} holds an unfinished run. "
                "Add resume=true to go on with it, or choose another output_dir."
            )
        else:
            ours = written
            require_absent(folder, *written, CONFIG, str(STATE))
        lacking = [name for name in self.files if not is_stored(folder / name)]
        warn_of_damage(*(folder / name for name in lacking))
        finished = stored is not None and begun is None and not lacking
        try:
            if not finished:
                _write(folder / _UNFINISHED, {**marks, "files": sorted({*written, *ours})})
            if stored is None:
                made_from = {MADE_FROM: dict(self.fingerprints)} if self.fingerprints else {}
                write_config(folder, {**self.config, **made_from})
            yield finished
        except BaseException as error:
            if any((folder / name).exists() for name in written):
                error.add_note(how_to_go_on(folder))
            elif stored is None:  # nothing was done, so let the mended command start afresh
                for name in (CONFIG, _UNFINISHED):
                    (folder / name).unlink(missing_ok=True)
            raise
        for leftover in (*folder.glob(".*.partial"), folder / _UNFINISHED):
            leftover.unlink(missing_ok=True)


def warn_of_damage(*paths: Path) -> None:
    """Name those files that are there but not whole, before the run replaces them."""
    for path in paths:
        if path.exists() and not is_stored(path):
            print(f"warning: {path} is damaged or cut short, and is made again.", file=sys.stderr)


def kept_choices(
    output: OutputFolder, solver: Solver, device: str, terms: int, *, resume: bool
) -> tuple[Solver, str]:
    """The solver, and the device for batches of so many channel terms.

    In a run that goes on, `auto` is what it chose at its start.
    """
    stored = (resume and not output.dated and read_record(output.path.expanduser() / CONFIG)) or {}
    automatic = (key for key in ("batch_size", "compile") if getattr(solver, key) == "auto")
    device = choose_device(stored.get("device", "auto") if device == "auto" else device, terms)
    return solver.replace(**{key: stored.get(key, "auto") for key in automatic}), device


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    _write(folder / CONFIG, {**config, "output_dir": str(folder)})


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path, text=True) as file:
        yaml.safe_dump(content, file, sort_keys=False, allow_unicode=True)


def read_record(path: Path) -> dict[str, Any] | None:
    """The mapping in a YAML file, or None if there is no such file."""
    if not path.is_file():
        return None
    content = yaml.safe_load(path.read_text(encoding="utf-8", errors="replace"))
    if not isinstance(content, dict):
        raise InputError(f"{path} is not the record of a run. Move it away, or choose another.")
    return content


def _require_same(folder: Path, stored: Mapping[str, Any], config: Mapping[str, Any]) -> None:
    # A key that a later release added had its default.
    defaults = json.loads(json.dumps({"scenario": vars(Scenario()), "solver": vars(Solver())}))
    now = flattened(config)
    before = {key: value for key, value in flattened(defaults).items() if key in now}
    if before.get("scenario.knowledge") != now.get("scenario.knowledge"):
        before["scenario.knowledge"] = "channel"  # which is all that such a run could see
    before |= flattened(stored)
    # A method's imports may be loaded in one process and not in the next.
    keys = [key for key in before if key in now or not key.startswith(SOURCE)]
    added = (
        "solver.options.",
        "solver.plan.",
        *(CONTENT for key in before if key.startswith(CONTENT)),
    )
    keys += [key for key in now if key.startswith(added) and key not in before]
    changes = [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in keys
        if key not in _FREE and before.get(key) != now.get(key)
    ]
    if changes:
        raise InputError(
            f"Cannot resume {folder}: {'; '.join(changes)}. "
            "Use the same settings, or another output_dir."
        )
