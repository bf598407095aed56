"""A user's own position or role method: finding it, and running it safely."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from traceback import walk_tb
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.fitting import fitted_layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import map_tensors
from fdfans_torch.numerics.kernels import fused
from fdfans_torch.support.errors import InputError

LayoutMethod = Callable[[Problem, Allocation, Context], Layout]


def method_name(choice: str | Callable[..., Any]) -> str:
    """A method as text, for messages and records."""
    if isinstance(choice, str):
        return choice
    named = choice if hasattr(choice, "__qualname__") else type(choice)
    return f"{named.__module__}:{named.__qualname__}"


def _imported(setting: str, path: str) -> LayoutMethod:
    module, _, name = path.partition(":")
    # An installed command, unlike a script, does not look in the working directory by itself.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = resolve_name(path)
    except Exception as error:  # a user's module may fail in any way
        if module not in sys.modules:
            raise InputError(f"{setting}: cannot import {module}: {_cause(error)}") from error
        found = None
    if not callable(found):
        raise InputError(f"{setting}: {module} has no function {name!r}.")
    return found


def _cause(error: Exception) -> str:
    """The error, and the line of the user's code that it last passed through."""
    place = ""
    for frame, line in walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("fdfans_torch", "torch", "numpy", "importlib", "pkgutil"):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"


def guarded(setting: str, choice: str | LayoutMethod) -> LayoutMethod:
    """A user's method that may use autograd, cannot harm the loop, and fails with its name."""
    method = choice if callable(choice) else _imported(setting, choice)

    def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
        problem_copy = map_tensors(problem, Tensor.clone)
        try:
            with torch.enable_grad(), fused(False):
                layout = method(problem_copy, map_tensors(allocation, Tensor.clone), context)
            if not isinstance(layout, Layout | Allocation):
                raise InputError(f"it must return an fd.Layout, not a {type(layout).__name__}.")
            return fitted_layout(problem, layout).detach()
        except InputError as error:
            raise InputError(f"{setting}: {error}") from error
        except Exception as error:  # as above; Python callers still get the whole chain
            raise InputError(f"{setting} failed with {_cause(error)}") from error

    return propose
