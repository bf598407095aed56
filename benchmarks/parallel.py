"""The throughput of two ranks, and of two threads, against that of one."""

import multiprocessing
import statistics
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing.synchronize import Barrier

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, timed
from fdfans_torch.runs.ranks import Ranks

_CHUNK_SIZES = {"paper": 2_048, "multipath": 128}
_CHUNKS = 4
_WAYS = ((1, 1), (2, 1), (1, 2))  # ranks, and threads in each
_REPEATS = 7
_TARGET = 1.6
_SINES = 40_000
_PATIENCE = 300  # seconds, so that a rank does not wait for ever for one that failed
_COLUMNS = (
    "scenario",
    "instances",
    "one",
    "two ranks",
    "ratio",
    "two threads",
    "ratio",
    "control",
)
_METHOD = (
    f"Instances a second, uncompiled and on the CPU, as the median of {_REPEATS} runs after a "
    f"warm-up. Ranks are one-thread processes that share {_CHUNKS} chunks as under `torchrun`. "
    "They start together, and the slower one's time counts. Start-up and files are left out. "
    "The control is a loop of sines in the cache, and shows what this machine's two cores give."
    "\n"
)

_starting_line: Barrier


def _join(barrier: Barrier) -> None:
    global _starting_line
    _starting_line = barrier


def _rank(scenario: str, size: int, ranks: Ranks, threads: int) -> float:
    """The seconds that one rank takes for its share of the chunks."""
    torch.set_num_threads(threads)
    problem = fd.Scenario.preset(scenario).sample(_CHUNKS * size)
    chunks = [problem[at : at + size] for at in ranks.share_of(range(0, len(problem), size))]
    solver = fd.Solver(batch_size=size, compile=False)
    fd.solve(problem[: max(1, size // 8)], solver)
    if ranks.count > 1:
        _starting_line.wait(_PATIENCE)
    return timed(lambda: [fd.solve(chunk, solver) for chunk in chunks], problem.device)[0]


def _sines(ranks: Ranks) -> float:
    """The seconds of one rank's share of a fixed piece of plain arithmetic."""
    torch.set_num_threads(1)
    angles = torch.linspace(0, 9, 4_096, dtype=torch.float64)
    if ranks.count > 1:
        _starting_line.wait(_PATIENCE)
    return timed(
        lambda: all(angles.sin() is not None for _ in range(_SINES // ranks.count)), angles.device
    )[0]


def _control(pool: Executor) -> float:
    """Two ranks against one."""
    one = pool.submit(_sines, Ranks()).result()
    return one / max(pool.map(_sines, (Ranks(0, 2), Ranks(1, 2))))


def _throughput(pool: Executor, scenario: str, size: int, count: int, threads: int) -> float:
    jobs = [pool.submit(_rank, scenario, size, Ranks(at, count), threads) for at in range(count)]
    return _CHUNKS * size / max(job.result() for job in jobs)


def section(settings: Settings) -> report.Section:
    context, lines, misses = multiprocessing.get_context("spawn"), [], []
    with ProcessPoolExecutor(2, context, _join, (context.Barrier(2),)) as pool:
        for scenario, full_size in _CHUNK_SIZES.items():
            size = settings.count(full_size)
            # The ways take turns, so that a slow spell of the machine falls on them all.
            runs = [
                [_control(pool), *(_throughput(pool, scenario, size, *way) for way in _WAYS)]
                for _ in range(_REPEATS)
            ]
            control, one, *two = map(statistics.median, zip(*runs, strict=True))
            cells = [cell for rate in two for cell in (f"{rate:,.0f}", f"{rate / one:.2f}×")]
            cells.append(f"{control:.2f}×")
            lines.append((f"`{scenario}`", f"{_CHUNKS * size:,}", f"{one:,.0f}", *cells))
            misses += [f"{scenario}, {_TARGET}×"] * (max(two) < _TARGET * one)
    return report.judged(f"{_METHOD}\n{report.aligned(_COLUMNS, lines)}", misses)
