"""This tree against release 0.1.0, each in a process of its own, with the peak memory."""

import compileall
import io
import json
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import report
from benchmarks.measure import Settings

_RELEASE = "2e36180"
_ROOT = Path(__file__).parents[1]
_SOLVE = """
import json, resource, sys, time, torch, fdfans_torch as fd
preset, keys, solver, instances, batch, device = json.loads(sys.argv[1])
problem = fd.Scenario.preset(preset, **keys).sample(instances).to(device)
solver = fd.Solver.preset(solver)
parts = [problem[at : at + batch] for at in range(0, instances, batch)]
fd.solve(problem[:2], solver)
start = time.perf_counter()
wsr = sum(float(fd.solve(part, solver).wsr.sum()) for part in parts)
seconds, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds / instances, wsr / instances, memory * 1024)
"""
_COLUMNS = ("work", "ours", "release", "speed", "our WSR", "release's WSR", "our memory")
_METHOD = (
    "Both sides run with their defaults, in turns. Times are medians of {} runs, per instance and "
    "after a warm-up, but for the command, which is timed whole. The release always solves the "
    "WSR under the ideal beam. Memory is the peak of the whole process, and never less than "
    "that of the benchmark which starts it.\n"
)
_SAME_VALUE = 0.9999

Figures = tuple[float, ...]  # seconds, and where they are known the mean WSR and bytes


class Work(NamedTuple):
    """What is run in a tree, and the shares of the release's speed and WSR that must be reached."""

    run: Callable[[Path, Settings], Figures]
    speed: float
    value: float | None = _SAME_VALUE  # None where the two solve different problems


def _solved(
    preset: str,
    instances: int,
    tree: Path,
    settings: Settings,
    *,
    singly: bool = False,
    solver: str = "default",
    **keys: Any,
) -> Figures:
    count, choices = settings.count(instances), (keys, solver) if tree == _ROOT else ({}, "default")
    arguments = json.dumps((preset, *choices, count, 1 if singly else count, str(settings.device)))
    printed = subprocess.check_output([sys.executable, "-c", _SOLVE, arguments], cwd=tree)
    return tuple(map(float, printed.split()))


def _command(tree: Path, settings: Settings) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, tree / "solve.py"], cwd=folder, capture_output=True, check=True
        )
        return (time.perf_counter() - start,)


_FAIR = partial(_solved, "multipath", 256, objective="max_min")
WORKS = {
    "`paper`, 4,096 in a batch": Work(partial(_solved, "paper", 4096), 1.5),
    "`paper`, 32 one at a time": Work(partial(_solved, "paper", 32, singly=True), 1.5),
    "`multipath`, 512 in a batch": Work(partial(_solved, "multipath", 512), 1.5),
    "`multipath`, 16 one at a time": Work(partial(_solved, "multipath", 16, singly=True), 1.5),
    "`multipath`, 512, `solver=fast`": Work(
        partial(_solved, "multipath", 512, solver="fast"), 3, 0.995
    ),
    "`multipath`, 256, `max_min`": Work(_FAIR, 1 / 3, None),
    "`multipath`, 256, steered `max_min`": Work(partial(_FAIR, beam="steered"), 1 / 10, None),
    "`python solve.py`, with all its files": Work(_command, 1.5, None),
}


def _line(name: str, release: Path, settings: Settings) -> tuple[report.Line, list[str]]:
    work = WORKS[name]
    runs = [
        [work.run(tree, settings) for tree in (_ROOT, release)] for _ in range(settings.repeats)
    ]
    ours, theirs = (
        [statistics.median(figure) for figure in zip(*side, strict=True)]
        for side in zip(*runs, strict=True)
    )
    speed = theirs[0] / ours[0]
    values = [f"{side[1]:.4f}" if work.value else "" for side in (ours, theirs)]
    memory = f"{ours[2] / 1e9:.2f} GB" if len(ours) > 1 else ""
    misses = [f"{name}, {work.speed:.2g}×"] * (speed < work.speed)
    misses += [f"{name}, the WSR"] * bool(work.value and ours[1] < work.value * theirs[1])
    times = (report.duration(side[0]) for side in (ours, theirs))
    return (name, *times, f"{speed:.2f}×", *values, memory), misses


def section(settings: Settings) -> report.Section:
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        return report.Section(f"Not measured: this copy lacks the commit {_RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for tree in (_ROOT, Path(folder)):  # as an installation does
            compileall.compile_dir(tree / "fdfans_torch", quiet=1)
        lines, misses = zip(*(_line(name, Path(folder), settings) for name in WORKS), strict=True)
    table = report.aligned(_COLUMNS, lines)
    return report.judged(f"{_METHOD.format(settings.repeats)}\n{table}", [*chain(*misses)])
