"""Digests of the files that decide a result, so that work from before an edit is not reused."""

import ast
import hashlib
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

from fdfans_torch.methods.registry import LAYOUT_BLOCKS
from fdfans_torch.methods.settings import Solver, layout_methods, solver_record
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.support.user_code import is_import_path

CONTENT, SOURCE = "the content of ", "the source of "
_LIBRARIES = (
    str(Path(__file__).parents[1]),
    sysconfig.get_path("stdlib"),
    site.getusersitepackages(),
    *site.getsitepackages(),
)


def fingerprints(solver: Solver, *names: str | None) -> dict[str, str]:
    """Of the user's own methods, and of the names that are files or code. Keys suit a message."""
    files = {CONTENT + name: Path(name).expanduser() for name in names if name}
    files |= {SOURCE + module: file for module, file in method_files(solver, *names).items()}
    return {key: _digest(file) for key, file in files.items() if file.is_file()}


def method_files(solver: Solver, *pieces: object) -> dict[str, Path]:
    """By module: the files of the user's methods, and all that they import but for libraries.

    So too for those `pieces` that are named as `module:name`, and have been imported.
    """
    layout_methods(solver, find_scheme("fd_fans"))  # imports them
    methods = [solver_record(solver)[block] for block in LAYOUT_BLOCKS]
    methods += filter(is_import_path, pieces)
    named = [name.partition(":")[0] for name in methods if ":" in name]
    modules, files = list(named), {}
    for name in modules:  # which grows
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        if file.is_file() and (name in named or not any(map(file.is_relative_to, _LIBRARIES))):
            files[name] = file
            with suppress(SyntaxError, ValueError):  # a compiled module
                modules += sorted(_imported(sys.modules[name], file.read_bytes()) - set(modules))
    return files


def _imported(module: ModuleType, source: bytes) -> set[str]:
    """The dotted names in a module's import statements. Not all of them are modules."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), module.__package__)
                names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return names


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]
