"""A user's own functions: their names, finding them, and where they failed."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from traceback import walk_tb
from typing import Any

from fdfans_torch.support.errors import InputError


def method_name(choice: str | Callable[..., Any]) -> str:
    """A method as text, for messages and records."""
    if isinstance(choice, str):
        return choice
    named = choice if hasattr(choice, "__qualname__") else type(choice)
    return f"{named.__module__}:{named.__qualname__}"


def imported(setting: str, path: str) -> Callable[..., Any]:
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
        raise InputError(f"{setting}: {module} has no function {name!r}.")
    return found


def cause_of(error: Exception) -> str:
    """The error, and the line of the user's code that it last passed through."""
    place = ""
    for frame, line in walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("fdfans_torch", "torch", "numpy", "importlib", "pkgutil"):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
