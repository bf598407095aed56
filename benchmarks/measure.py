"""How one row is timed, and when its targets hold."""

import resource
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from benchmarks.peers.repair import Array

_Result = TypeVar("_Result")
_PEER_SECONDS = 5.0  # a peer that has run for this long is not run again


@dataclass(frozen=True)
class Settings:
    """What the command line asks of the tables."""

    device: torch.device
    quick: bool = False
    rows: tuple[str, ...] = ()  # of the table of peers; none means all

    @property
    def repeats(self) -> int:
        return 3 if self.quick else 5

    def count(self, instances: int) -> int:
        """How many of a full run's instances this run takes."""
        return max(1, instances // 10) if self.quick else instances


Scoring = Callable[[], Array]  # a peer's values, which are worked out after its time is taken


@dataclass(frozen=True)
class Contest:
    """All sides, ready to run on one set of instances. Values are those of the objective."""

    # Solves them all, compiled or as by default, and gives the values [B]; NaN where it fails.
    ours: Callable[[bool], Tensor]
    peers: Mapping[str, Callable[[], Scoring]]  # each solves the first instances


@dataclass(frozen=True)
class Row:
    """A piece of work, and the ratios below which the benchmark fails."""

    prepare: Callable[[int, int, torch.device], Contest]  # from the two numbers below
    instances: int
    peer_instances: int  # the first ones
    speedup: float  # by default
    compiled_speedup: float | None = None  # None leaves the compiled run out
    slack: float = 0.0  # our mean value may be this far below the peer's

    def sized(self, settings: Settings) -> "Row":
        ours, theirs = map(settings.count, (self.instances, self.peer_instances))
        return replace(self, instances=ours, peer_instances=theirs)


@dataclass(frozen=True)
class Outcome:
    """What a row measured, against its fastest peer. Times are per instance."""

    row: Row
    peer_name: str
    seconds: float
    compiled_seconds: float | None
    peer_seconds: float
    value: Array  # [instances] in the objective's unit, the lower of our runs'; NaN where unsolved
    peer_value: Array  # [peer instances]

    @property
    def failures(self) -> int:
        """The instances that we did not solve."""
        return int((~np.isfinite(self.value)).sum())

    @property
    def shared(self) -> Array:
        """Our values and the peer's on the instances that both solved, [n, 2]."""
        pairs = np.stack((self.value[: len(self.peer_value)], self.peer_value), -1)
        return pairs[np.isfinite(pairs).all(-1)]

    @property
    def means(self) -> Array:
        """Our mean value and the peer's over `shared`; NaN where that is empty."""
        return self.shared.mean(0) if len(self.shared) else np.full(2, np.nan)

    @property
    def misses(self) -> list[str]:
        """The row's targets that do not hold."""
        row, compiled = self.row, self.compiled_seconds or 0.0
        holds = {
            f"{row.speedup:,g}× by default": self.peer_seconds >= row.speedup * self.seconds,
            f"{row.compiled_speedup or 0:,g}× compiled": self.peer_seconds
            >= (row.compiled_speedup or 0) * compiled,
            "the peer's value": not self.failures and self.means[0] >= self.means[1] - row.slack,
        }
        return [target for target, met in holds.items() if not met]


def timed(work: Callable[[], _Result], device: torch.device) -> tuple[float, _Result]:
    """Wall-clock seconds of a call, with all that it queued on the device, and its result."""
    _synchronise(device)
    start = time.perf_counter()
    result = work()
    _synchronise(device)
    return time.perf_counter() - start, result


def typical_seconds(work: Callable[[], object], device: torch.device, allowed: float) -> float:
    """The median time of as many calls as start within `allowed` seconds."""
    runs = [timed(work, device)[0]]
    while sum(runs) < allowed:
        runs.append(timed(work, device)[0])
    return statistics.median(runs)


def _with_memory(work: Callable[..., _Result], *arguments: Any) -> tuple[_Result, float]:
    torch.set_num_threads(1)
    return work(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def in_own_process(work: Callable[..., _Result], *arguments: Any) -> tuple[_Result, float]:
    """The result of a call on one thread, and its process's peak memory in megabytes."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_with_memory, work, *arguments).result()


def _synchronise(device: torch.device) -> None:
    if device.type != "cpu":
        torch.accelerator.synchronize(device)


def measure(row: Row, device: torch.device, repeats: int) -> Outcome:
    """Time all sides. They take turns, so that each meets the same machine."""
    contest = row.prepare(row.instances, row.peer_instances, device)
    modes = (False, True) if row.compiled_speedup else (False,)
    ours = {mode: partial(contest.ours, mode) for mode in modes}
    values = [work().double().cpu().numpy() for work in ours.values()]  # warms up, and compiles
    times: dict[bool | str, list[float]] = defaultdict(list)
    scorings = {}
    for _ in range(repeats):
        for mode, work in ours.items():
            times[mode].append(timed(work, device)[0] / row.instances)
        for name, peer in contest.peers.items():
            if sum(times[name]) * row.peer_instances < _PEER_SECONDS:
                seconds, scorings[name] = timed(peer, device)
                times[name].append(seconds / row.peer_instances)
    typical = {side: statistics.median(runs) for side, runs in times.items()}
    fastest = min(contest.peers, key=typical.__getitem__)
    seconds = typical[False], typical.get(True), typical[fastest]
    return Outcome(row, fastest, *seconds, np.min(values, 0), scorings[fastest]())
