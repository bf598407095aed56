"""The record of a study, which may go on with other settings: its points are named after them."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdfans_torch.runs.folder import OutputFolder, require_absent
from fdfans_torch.runs.stored import write_json
from fdfans_torch.support.errors import InputError

POINTS = "points"
STATE = Path(POINTS) / "study.json"


@dataclass(frozen=True)
class StudyRecord:
    """Goes on in an unfinished folder, and with `resume` in a finished one too."""

    study: str  # a digest of its name
    command: str  # a digest of all that it solves
    files: Collection[str]  # that it writes
    resume: bool
    device: str = "cpu"
    automatic: bool = False  # whether `auto` chose the device, so that an earlier choice holds

    def choose(self, output: OutputFolder) -> OutputFolder:
        for path in sorted(output.path.parent.glob("*/"), reverse=True) if output.dated else ():
            state = _state(path)
            interrupted = state.get("command") == self.command and not state.get("finished")
            if interrupted or (self.resume and state.get("study") == self.study):
                return OutputFolder(path)
        return output

    @contextmanager
    def kept_in(self, folder: Path) -> Iterator[bool]:
        state, files = _state(folder), (POINTS, *self.files)
        if not state and (folder / STATE).is_file():  # damaged, so it may have been finished
            state = {"finished": True, "files": files}
        elif not state and (folder / POINTS).is_dir():
            # A first write that failed leaves this folder, with a draft at most.
            drafts = all(path.match(".*.partial") for path in (folder / POINTS).iterdir())
            state = {"files": [POINTS] * drafts}
        if state.get("finished") and not self.resume:
            raise InputError(
                f"{folder} holds a finished study. Add resume=true to reuse its points and "
                "draw it again, or choose another output_dir."
            )
        ours = state.get("files", ())
        require_absent(folder, *(name for name in files if name not in ours))
        (folder / POINTS).mkdir(exist_ok=True)
        goes_on = self.automatic and state.get("command") == self.command
        state = {
            "study": self.study,
            "command": self.command,
            "files": sorted({*files, *ours}),
            "device": state.get("device", self.device) if goes_on else self.device,
        }
        write_json(folder / STATE, state | {"finished": False})
        yield False
        write_json(folder / STATE, state | {"finished": True})


def kept_device(folder: Path) -> str:
    """The device of the study that is open in the folder."""
    return str(_state(folder)["device"])


def _state(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / STATE).read_text(encoding="utf-8")))
    except (OSError, TypeError, ValueError):
        return {}
