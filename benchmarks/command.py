"""The benchmark's command line."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import torch

from benchmarks import (
    claims,
    kernels,
    moving,
    own_classes,
    parallel,
    planning,
    report,
    robustness,
    rows,
    scaling,
    single,
    solvers,
    swarm,
    syncs,
    uplinks,
    warm_start,
    works,
)
from benchmarks.measure import Settings
from benchmarks.report import Section
from fdfans_torch.numerics.kernels import compiler_works
from fdfans_torch.support.errors import InputError, require_choice


class Table(NamedTuple):
    """One choice of the command line."""

    title: str
    measure: Callable[[Settings], Section]
    usual: bool = True  # measured when no table is named
    compiles: bool = False


TABLES = {
    "peers": Table("Batches against the peers", rows.section, compiles=True),
    "single": Table("One instance against IPOPT", single.section),
    "works": Table("Seven works on this device", works.section),
    "uplinks": Table("Shared slots, causality and consumption", uplinks.section),
    "moving": Table("A moving cost, and channels that are not known", moving.section),
    "planning": Table("A site's plan", planning.section),
    "parallel": Table("Two ranks or two threads against one", parallel.section),
    "scaling": Table("Time against users, antennas and batch size", scaling.section),
    "kernels": Table("The hottest kernels against the machine", kernels.section, compiles=True),
    "syncs": Table("Host synchronisations", syncs.section),
    "swarm": Table(
        "The default solver against particle swarm",
        lambda run: Section(swarm.table(run.count(swarm.INSTANCES), run.device, run.repeats)),
        compiles=True,
    ),
    "solvers": Table(
        "The preset solvers",
        lambda run: Section(solvers.table(run.count(solvers.INSTANCES), run.device)),
        usual=False,
    ),
    "own_classes": Table("Objectives and harvesters of your own", own_classes.section, usual=False),
    "robustness": Table("The default solver in random settings", robustness.section, usual=False),
    "warm_start": Table("The shipped network", warm_start.section, usual=False),
    "claims": Table(
        "The paper's claims", lambda run: Section(claims.table(run.device)), usual=False
    ),
}


def _parser() -> argparse.ArgumentParser:
    listing = (
        f"  {name:12}{table.title}{'' if table.usual else ' (only when named)'}"
        for name, table in TABLES.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Print measured tables as Markdown. The exit status is 1 if a full run misses\n"
        "a target.",
        epilog="\n".join(("tables:", *listing, f"rows of peers: {', '.join(rows.ROWS)}")),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help="tables, or single rows of peers")
    parser.add_argument("--device", default="cpu", help="where ours runs (default: cpu)")
    parser.add_argument("--quick", action="store_true", help="use a tenth of the instances")
    parser.add_argument(
        "--plot", type=Path, default=Settings.plot, help="scaling's PNG (default: %(default)s)"
    )
    return parser


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, dtype=torch.float64, device=name).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"--device cannot be {name!r}: {cause}") from None


def _check_plot(path: Path) -> None:
    """Refuse a path before the measuring, not after it."""
    if path.suffix.lower() != ".png" or path.is_dir():
        raise InputError(f"--plot must name a .png file, not {str(path)!r}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--plot cannot be {str(path)!r}: {error.strerror}.") from None


def _choices(options: argparse.Namespace) -> tuple[list[Table], Settings]:
    names = options.names or [name for name, table in TABLES.items() if table.usual]
    for name in names:
        require_choice("A benchmark", name, [*TABLES, *rows.ROWS])
    device = _device(options.device)
    if "scaling" in names:
        _check_plot(options.plot)
    chosen = tuple(name for name in rows.ROWS if name in names or "peers" in names)
    tables = [
        table for name, table in TABLES.items() if name in names or (name == "peers" and chosen)
    ]
    return tables, Settings(device, options.quick, options.plot, chosen)


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the report on stdout and progress on stderr, and return the exit status."""
    parser = _parser()
    try:
        tables, settings = _choices(parser.parse_args(arguments))
    except InputError as error:
        parser.error(str(error))
    torch.set_num_threads(1)
    print(report.header(settings.device), flush=True)
    met = True
    for table in tables:
        print(f"Measuring: {table.title} ...", file=sys.stderr, flush=True)
        section = table.measure(settings)
        print(f"## {table.title}\n\n{section.text}\n", flush=True)
        met &= section.met
    if any(table.compiles for table in tables) and not compiler_works(settings.device.type):
        print("No compiler works here, so ours ran uncompiled.")
    if settings.quick:
        print("A quick run: the targets are set for the full batches.")
    return 0 if met or settings.quick else 1
