"""The folder that holds the jobs of a sweep."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import strftime

from hydra.core.override_parser.overrides_parser import OverridesParser

from fdfans_torch.cli.overrides import is_sweep
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.schema import DATED


@contextmanager
def sweep_claimed(words: list[str]) -> Iterator[list[str]]:
    """Keep other sweeps out of this one's folder, and give the words that send Hydra there.

    Each job also claims its own folder, which is all that a folder of Hydra's choosing gets.
    """
    named = [word for word in words if re.match(r"\+*output_dir=", word)]
    path = OverridesParser.create().parse_overrides(named)[-1].value() if named else strftime(DATED)
    ours = isinstance(path, str) and "${" not in path and "RANK" not in os.environ
    if not (ours and is_sweep(words)) or any("hydra.sweep." in word for word in words):
        yield words
        return
    with OutputFolder(Path(str(path)), dated=not named).claimed() as folder:
        yield words if named else [f"output_dir='{folder.as_posix()}'", *words]
