"""A user's own functions and classes: their names, finding them, and where they failed."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from traceback import walk_tb
from typing import Any

from torch import Tensor

from fdfans_torch.support.errors import InputError

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+")


def is_import_path(choice: object) -> bool:
    """Whether it has the form `package.module:name`."""
    return isinstance(choice, str) and bool(_IMPORT_PATH.fullmatch(choice))


def method_name(choice: Any) -> str:
    """A function or an object's class as text, for messages and records."""
    if isinstance(choice, str):
        return choice
    named = choice if hasattr(choice, "__qualname__") else type(choice)
    return f"{named.__module__}:{named.__qualname__}"


def bare_name(path: str) -> str:
    """What `method_name` gave, without the module or any enclosing scope."""
    return path.rpartition(":")[2].rpartition(".")[2]


def returned_text(found: object) -> str:
    """What a user's code returned in place of the tensor that was wanted, for a message."""
    return f"the shape {list(found.shape)}" if isinstance(found, Tensor) else type(found).__name__


def imported(setting: str, path: str, kind: str = "function") -> Callable[..., Any]:
    """The function that a setting names as `package.module:function`."""
    module, _, name = path.partition(":")
    # An installed command, unlike a script, does not look in the working directory by itself.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = resolve_name(path)
    except Exception as error:  # a user's module may fail in any way
        if module not in sys.modules:
            raise InputError(f"{setting}: cannot import {module}: {cause_of(error)}") from error
        found = None
    if not callable(found):
        raise InputError(f"{setting}: {module} has no {kind} {name!r}.")
    return found


@contextmanager
def running_code_of(name: str) -> Iterator[None]:
    """An exception keeps its type and traceback, and says whose code it came from."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This was raised while running {name}.")
        raise


def piece_named(setting: str, path: str, kind: type, *arguments: Any, **keys: Any) -> Any:
    """An object of the class that a setting names as `package.module:Class`."""
    found = imported(setting, path, "class")
    if not (isinstance(found, type) and issubclass(found, kind)):
        home = "torch.nn" if kind.__module__.startswith("torch") else "fd"
        raise InputError(f"{setting}: {path} must be a subclass of {home}.{kind.__name__}.")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{setting}: {path} lacks the method {missing[0]}.")
    with running_code_of(path):
        return found(*arguments, **keys)


def cause_of(error: Exception) -> str:
    """The error, and the line of the user's code that it last passed through."""
    place = ""
    for frame, line in walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("fdfans_torch", "torch", "numpy", "importlib", "pkgutil"):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
