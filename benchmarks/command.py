"""The benchmark's command line."""

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch

from benchmarks import (
    claims,
    moving,
    own_classes,
    planning,
    report,
    rows,
    solvers,
    tenfold,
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
    usual: bool = False  # measured when no table is named
    compiles: bool = False


# The usual ones are those of docs/speed.md. Each other one is quoted on the page of its topic.
TABLES = {
    "peers": Table("Batches against the peers", rows.section, usual=True, compiles=True),
    "tenfold": Table("Ten times the work", tenfold.section, usual=True),
    "works": Table("Seven works on this device", works.section, usual=True),
    "solvers": Table("The preset solvers", solvers.section),
    "uplinks": Table("Shared slots, causality and consumption", uplinks.section),
    "moving": Table("A moving cost, and channels that are not known", moving.section),
    "planning": Table("A site's plan", planning.section),
    "own_classes": Table("Objectives and harvesters of your own", own_classes.section),
    "warm_start": Table("The shipped network", warm_start.section),
    "claims": Table("The paper's claims", lambda run: Section(claims.table(run.device))),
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
    return parser


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, dtype=torch.float64, device=name).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"--device cannot be {name!r}: {cause}") from None


def _choices(options: argparse.Namespace) -> tuple[list[Table], Settings]:
    names = options.names or [name for name, table in TABLES.items() if table.usual]
    for name in names:
        require_choice("A benchmark", name, [*TABLES, *rows.ROWS])
    device = _device(options.device)
    chosen = tuple(name for name in rows.ROWS if name in names or "peers" in names)
    tables = [
        table for name, table in TABLES.items() if name in names or (name == "peers" and chosen)
    ]
    return tables, Settings(device, options.quick, chosen)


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
