"""The folder that holds the jobs of a sweep, and how to go on in it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import strftime

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser

from fdfans_torch.cli.overrides import is_sweep
from fdfans_torch.runs.folder import OutputFolder, how_to_go_on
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
        record, jobs = folder / "multirun.yaml", set(folder.glob("*/"))
        earlier = record.read_bytes() if record.is_file() else None
        try:
            yield words if named else [f"output_dir='{folder.as_posix()}'", *words]
        except BaseException as error:
            # Hydra writes its record before any job can be refused.
            if earlier is not None and jobs == set(folder.glob("*/")):
                record.write_bytes(earlier)
            # An interruption may come between two jobs, or while other processes run them.
            interrupted = isinstance(error, KeyboardInterrupt) and any(folder.glob("*/*"))
            if interrupted or hasattr(error, "__notes__"):
                error.__notes__ = [how_to_go_on(folder)]
            raise


@contextmanager
def job_of_sweep() -> Iterator[Path]:
    """The present job's folder. Its advice on how to go on becomes that for the whole sweep."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        yield folder
    except BaseException as error:
        if hasattr(error, "__notes__"):
            error.__notes__ = [how_to_go_on(Path(hydra.sweep.dir), key="hydra.sweep.dir")]
        raise
    finally:
        with suppress(OSError):
            folder.rmdir()  # only if the job left it empty
