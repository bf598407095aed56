"""The folder that a run writes into."""

import errno
import itertools
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from fdfans_torch.support.errors import InputError

_LOCK = ".lock"


class FolderInUseError(InputError):
    """Another run, which is still alive, has claimed the folder."""


@dataclass(frozen=True)
class OutputFolder:
    """A folder that may not exist yet. `dated` says that the user did not choose its name."""

    path: Path
    dated: bool = False

    @contextmanager
    def claimed(self) -> Iterator[Path]:
        """Make the folder and lock it for one run. Remove it again if it stays empty."""
        path, made = self.path.expanduser(), []
        try:
            try:
                made = [parent for parent in path.parents if not parent.exists()]
                if self.dated:
                    path = _unused(path)
                if self.dated or not path.exists():
                    made.insert(0, path)
                path.mkdir(parents=True, exist_ok=True)
                # Find out now, not after an hour of solving.
                tempfile.TemporaryFile(dir=path).close()
            except OSError as error:
                reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
                raise InputError(f"output_dir cannot be {str(path)!r}: {reason}.") from None
            with _locked(path):
                yield path
        finally:
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system's lock ends with its process, so the file that a killed run leaves is harmless."""
    with ExitStack() as held:
        try:
            # A soft lock is only a file, and that of a killed run would keep the next one out.
            held.enter_context(FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise FolderInUseError(
                f"{folder} is in use by another run. Wait for it, or choose another output_dir."
            ) from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP):
                raise
            print(f"warning: {folder} cannot be locked. Start no other run in it.", file=sys.stderr)
        try:
            yield
        finally:
            # While it is held, so that it cannot be the next run's. On Windows the lock does this.
            with suppress(OSError):
                (folder / _LOCK).unlink()


def how_to_go_on(folder: Path, key: str = "output_dir") -> str:
    """The advice after an interruption, in words that a shell and Hydra take as they stand."""
    path = folder.as_posix()
    if not re.fullmatch(r"[\w./-]+", path, re.ASCII):
        path = '"' + path.replace('"', r"\"") + '"'
    return f"To go on, repeat the command with resume=true {shlex.quote(f'{key}={path}')}"


def require_absent(folder: Path, *outputs: str) -> None:
    """Refuse to write over an earlier run, or over a user's file of the same name."""
    if found := [name for name in outputs if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {found[0]}. Choose another output_dir, or move it away."
        )


def _unused(path: Path) -> Path:
    """Runs that start in the same second each get a folder."""
    for number in itertools.count(1):
        folder = path.with_name(f"{path.name}_{number}") if number > 1 else path
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder
