import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import fdfans_torch

PACKAGE = Path(fdfans_torch.__file__).parent
# From the bottom up. A module may import from its own room and from those before it.
ROOMS = [
    *("support", "numerics", "physics", "objectives", "model", "sheets", "scenarios", "methods"),
    *("bounds", "solving", "io", "plots", "runs", "warm_start", "studies", "cli"),
]
HEAVY = {
    "hydra": "cli",
    "omegaconf": "cli",
    "matplotlib": "plots",
    "lightning": "warm_start",
    "cvxpy": None,
    "casadi": None,
}


def imported(source, package):
    """Every dotted name that a module of the package imports, wherever the statement stands."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{name.name}" for name in node.names)


def faults(source, package):
    room = package.split(".")[1]
    for name in imported(source, package):
        top, *rest = name.split(".")
        if top == "fdfans_torch":
            allowed = ROOMS[: ROOMS.index(room) + 1]
            private = any(part.startswith("_") and not part.endswith("__") for part in rest)
            if not rest or rest[0] not in allowed or private:
                yield name
        elif HEAVY.get(top, room) != room:
            yield name


def test_every_module_has_a_room():
    assert [path.name for path in PACKAGE.glob("*.py")] == ["__init__.py"]
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} <= set(ROOMS)


def test_imports_run_downward():
    for path in PACKAGE.glob("*/**/*.py"):
        package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
        assert not list(faults(path.read_text(encoding="utf-8"), package)), path


def test_no_module_imports_itself_by_way_of_others():
    graph = {}
    for path in PACKAGE.glob("*/**/*.py"):
        *package, name = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names = set(imported(path.read_text(encoding="utf-8"), ".".join(package)))
        graph[".".join((*package, name))] = names | {each.rpartition(".")[0] for each in names}
    TopologicalSorter(graph).prepare()  # which raises on a cycle
    assert "fdfans_torch.plots.pictures" in graph["fdfans_torch.plots.plot"]


@pytest.mark.parametrize(
    "source",
    [
        "from fdfans_torch.cli import app",
        "from ..cli import app",
        "from .. import cli",
        "if TYPE_CHECKING:\n    from fdfans_torch.io import npz",
        "def late():\n    import matplotlib.pyplot",
        "from fdfans_torch.physics.channel import _spread",
        "import fdfans_torch",
    ],
)
def test_the_import_check_sees(source):
    assert list(faults(source, "fdfans_torch.model"))


def test_a_plain_solve_imports_nothing_heavy():
    program = """
import sys, fdfans_torch as fd
for scenario in (fd.Scenario(), fd.Scenario(objective="max_min", nx=2, nz=2, groups=2, users=2)):
    fd.solve(scenario.sample(1))
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=PACKAGE.parent)
    heavy = {*HEAVY, "tensorboard", "scipy", "sympy", "torch._dynamo"}
    assert not heavy & set(loaded.split())
