"""Instances a second for seven kinds of work, and the batch from which a GPU beats the CPU."""

from collections.abc import Callable
from functools import partial

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, typical_seconds
from benchmarks.syncs import counting
from fdfans_torch.runs.hardware import CROSSOVER_TERMS, channel_terms

_FAIR = partial(fd.Scenario.preset, "multipath", objective="max_min")
WORKS: dict[str, Callable[[], fd.Scenario]] = {
    **{name: partial(fd.Scenario.preset, name) for name in ("paper", "multipath", "factory")},
    "four antennas": partial(
        fd.Scenario.preset, "field_response", nx=2, nz=2, groups=2, users=4, region_wavelengths=3
    ),
    "max_min": _FAIR,
    "steered max_min": partial(_FAIR, beam="steered"),
    "hall": partial(fd.Scenario.preset, "hall"),
}
_HOST = torch.device("cpu")
_SOLVER = fd.Solver(compile=False)
_COUNTED_INSTANCES = 8
_CPU_INSTANCES, _GPU_INSTANCES = 256, 4096
_SECONDS = 2.0  # for which a batch is solved again and again
_COLUMNS = ("work", "operations", "batch", "instances a second", "`auto` takes a GPU from")
_METHOD = (
    "Uncompiled `fd.solve` with its defaults, from seed 0 and after a warm-up. Operations are "
    f"those that {_COUNTED_INSTANCES} instances dispatch, without views. A time is the median of "
    f"the runs that start within {_SECONDS:g} s.\n"
)
_CROSSOVER_METHOD = (
    "The GPU is faster from the first batch, in steps of two, at which it beats one CPU thread "
    "twice in a row.\n"
)


def crossover(faster: Callable[[int], bool], most: int) -> int | None:
    """The least power of two up to `most` at which `faster` holds, and at the next one too."""
    first = None
    for instances in (2**power for power in range(most.bit_length())):
        if not faster(instances):
            first = None
        elif first:
            break
        else:
            first = instances
    return first


def _seconds(problem: fd.Problem, device: torch.device) -> float:
    return typical_seconds(partial(fd.solve, problem.to(device), _SOLVER), device, _SECONDS)


def _crossover_cell(problem: fd.Problem, device: torch.device) -> str:
    def faster(instances: int) -> bool:
        return _seconds(problem[:instances], device) < _seconds(problem[:instances], _HOST)

    fd.solve(problem[:1], _SOLVER)  # warms the CPU up too
    found = crossover(faster, len(problem))
    if found is None:
        return f"not up to {len(problem):,}"
    return f"{found:,} ({channel_terms(problem, found):,} terms)"


def _line(name: str, settings: Settings) -> report.Line:
    scenario, device = WORKS[name](), settings.device
    few = scenario.sample(_COUNTED_INSTANCES).to(device)
    fd.solve(few, _SOLVER)
    with counting() as tally:
        fd.solve(few, _SOLVER)
    batch = scenario.sample(settings.count(_CPU_INSTANCES if device == _HOST else _GPU_INSTANCES))
    rate = len(batch) / _seconds(batch, device)
    assumed = -(-CROSSOVER_TERMS // channel_terms(batch, 1))
    line = name, f"{tally.operations:,}", f"{len(batch):,}", f"{rate:,.1f}", f"{assumed:,}"
    return line if device == _HOST else (*line, _crossover_cell(batch, device))


def section(settings: Settings) -> report.Section:
    on_gpu = settings.device != _HOST
    columns = _COLUMNS + ("the GPU is faster from",) * on_gpu
    table = report.aligned(columns, [_line(name, settings) for name in WORKS])
    return report.Section(f"{_METHOD}{_CROSSOVER_METHOD * on_gpu}\n{table}")
