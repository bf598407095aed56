"""The measurements as Markdown."""

import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import torch

import fdfans_torch as fd
from benchmarks.measure import Outcome

Line = tuple[str, ...]

_COLUMNS = (
    "work",
    "instances",
    "fastest peer",
    "its time",
    "by default",
    "ratio",
    "compiled",
    "ratio",
    "both solved",
    "our value",
    "its value",
)


class Section(NamedTuple):
    """A table with its method, and whether all that it requires holds."""

    text: str
    met: bool = True


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def header(device: torch.device) -> str:
    """The machine and the versions."""
    accelerator = torch.cuda.get_device_name(device) if device.type == "cuda" else str(device)
    versions = ", ".join(
        f"{name} {version(name) if find_spec(name) else 'not installed'}"
        for name in ("torch", "clarabel", "moreau", "casadi")
    )
    return (
        f"- Machine: {_processor()}, {os.cpu_count()} logical cores, {platform.system()}. "
        f"One thread unless a table says otherwise. "
        f"Ours runs on {accelerator}, the peers on the CPU.\n"
        f"- Versions: fdfans-torch {fd.__version__}, Python {platform.python_version()}, "
        f"{versions}.\n"
    )


def method(repeats: int) -> str:
    """How `table`'s numbers are taken."""
    return (
        f"- Times are per instance: the median of {repeats} runs of the whole batch after a "
        "warm-up, without compiling time. A peer solves the first instances of that batch, without "
        "building its model, and only once if it is slow.\n"
        "- Values are means of the objective in bit/s/Hz, over the instances that both solved.\n"
    )


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def _cells(name: str, outcome: Outcome) -> Line:
    def against(seconds: float | None) -> Line:
        return (
            (duration(seconds), f"{outcome.peer_seconds / seconds:,.1f}×") if seconds else ("", "")
        )

    return (
        f"`{name}`",
        f"{outcome.row.instances:,}" + f" ({outcome.failures:,} failed)" * bool(outcome.failures),
        outcome.peer_name,
        duration(outcome.peer_seconds),
        *against(outcome.seconds),
        *against(outcome.compiled_seconds),
        f"{len(outcome.shared):,} of the first {len(outcome.peer_value):,}",
        *(f"{mean:.7f}" for mean in outcome.means),
    )


def table(outcomes: Mapping[str, Outcome]) -> str:
    """One line for each outcome."""
    return aligned(_COLUMNS, (_cells(name, outcome) for name, outcome in outcomes.items()))


def judged(text: str, misses: Sequence[str]) -> Section:
    """A table, and under it each target that it misses."""
    return Section("\n\n".join((text, *(f"MISSED: {miss}" for miss in misses))), not misses)


def contests(method: str, outcomes: Mapping[str, Outcome]) -> Section:
    misses = [f"{name}, {miss}" for name, outcome in outcomes.items() for miss in outcome.misses]
    return judged(f"{method}\n{table(outcomes)}", misses)


def aligned(columns: Line, body: Iterable[Line]) -> str:
    """A table that also reads well in a terminal."""
    lines = [columns, *body]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
