"""What makes a function a command: Hydra before it, and one message for each failure after it."""

import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any, TypeVar

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from fdfans_torch.cli.help import register_help
from fdfans_torch.cli.overrides import prepared
from fdfans_torch.cli.plain_warnings import plain_warnings
from fdfans_torch.cli.saved import with_saved
from fdfans_torch.cli.sweeps import job_of_sweep, sweep_claimed
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.schema import DATED_FOLDER, Settings, structured
from fdfans_torch.support.errors import InputError, require_choice
from fdfans_torch.support.presets import CONF

Kind = TypeVar("Kind", bound=Settings)
_INTERRUPTED = 130
# What torch's allocators and C++ say, on Linux, macOS and Windows.
_EXHAUSTED = re.compile(
    "can't allocate memory|out of memory|not enough memory|bad.alloc|size calculation overflowed"
)


def run_command(name: str, kind: type[Kind], task: Callable[[Kind, OutputFolder], None]) -> None:
    """Run `task` on `conf/<name>.yaml` and the command line: once, or for each job of a sweep."""

    def job(config: DictConfig) -> None:
        _print_any_text()  # a launcher's worker has a console of its own
        if HydraConfig.get().mode != RunMode.MULTIRUN:
            with _one_message():
                _run(config, kind, task, None)
            return
        # An exit here would end the sweep, so Hydra gets the error and raises it after the rest.
        # A launcher's worker has signal handlers of its own, too.
        with _terminating_gently(), job_of_sweep() as folder:
            _run(config, kind, task, folder)

    register_help()
    ConfigStore.instance().store(name=f"{name}_schema", node=structured(name, kind().config()))
    _print_any_text()
    with (
        _one_message(),
        _terminating_gently(),
        sweep_claimed(prepared(with_saved(sys.argv[1:], name), kind)) as words,
        _hydra_arguments(words),
    ):
        hydra.main(config_path=str(CONF), config_name=name, version_base="1.3")(job)()


def _print_any_text() -> None:
    """A console without Unicode still gets the report."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")


def _run(
    config: DictConfig,
    kind: type[Kind],
    task: Callable[[Kind, OutputFolder], None],
    job_folder: Path | None,
) -> None:
    typed: Any = OmegaConf.to_container(config)
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if "output_dir" not in values:
        raise InputError("output_dir cannot be removed. Allowed: a path.")
    dated = job_folder is None and typed["output_dir"] == DATED_FOLDER
    here, home = Path.cwd(), Path(HydraConfig.get().runtime.cwd)
    # hydra.job.chdir moves the output alone: all that is read lies where the command was typed.
    with chdir(home), plain_warnings():
        settings = kind.from_config(values)
        folder = job_folder or Path(settings.output_dir)
        if here != home:
            folder = here / folder.expanduser()
        task(settings, OutputFolder(folder, dated=dated))


@contextmanager
def _hydra_arguments(words: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints errors itself unless told to raise them."""
    arguments, added = sys.argv, "HYDRA_FULL_ERROR" not in os.environ
    sys.argv = [arguments[0], *words]
    os.environ.setdefault("HYDRA_FULL_ERROR", "1")
    try:
        yield
    finally:
        sys.argv = arguments
        if added:
            del os.environ["HYDRA_FULL_ERROR"]


@contextmanager
def _terminating_gently() -> Iterator[None]:
    """SIGTERM ends a run as Ctrl-C does, unless a launcher has its own use for it."""
    ours = current_thread() is main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _one_message() -> Iterator[None]:
    """End with one line for what a user can mend. A fault of the program keeps its traceback."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        print("Interrupted.", *getattr(interruption, "__notes__", ()), file=sys.stderr)
        raise SystemExit(_INTERRUPTED) from None
    except BrokenPipeError:  # as after `--help | head`, where nobody is left to read a message
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        print(f"error: {message}", *getattr(error, "__notes__", ()), file=sys.stderr)
        raise SystemExit(1) from None


def _explain(error: Exception) -> str | None:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        try:
            require_choice(group, name, error.options)
        except InputError as refusal:
            return str(refusal)
    if isinstance(error, HydraException | OmegaConfBaseException):
        parts = (str(part).strip().split("\n")[0] for part in (error, error.__cause__) if part)
        return ": ".join(dict.fromkeys(parts))
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, YAMLError):
        return " ".join(str(error).split())
    if isinstance(error, MemoryError) or _EXHAUSTED.search(str(error).lower()):
        return "Out of memory. Lower instances or batch_size, or use fewer users or antennas."
    return None
