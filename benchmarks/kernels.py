"""How near the two hottest kernels run to the machine's limits."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

import fdfans_torch as fd
from benchmarks import machine, report
from benchmarks.measure import Settings, typical_seconds
from benchmarks.operations import Operations
from benchmarks.rows import ROWS
from fdfans_torch.methods.time_power import active_set
from fdfans_torch.numerics.kernels import compiler_works, fused
from fdfans_torch.physics.channel import path_fields

_KERNELS = {
    "active-set step": ("paper", active_set._step),
    "paths' fields": ("multipath", path_fields),
}
_SECONDS = 1.0
_COLUMNS = ("kernel", "scenario", "a call", "arithmetic needs", "share", "memory needs", "share")
_DETAILS = ("kernel", "operation", "precision", "in a call", "machine's rate", "needs")
_METHOD = (
    "Each kernel is timed compiled, on its largest call in a real solve. Its operations are "
    "counted uncompiled, a repeated expression once. Arithmetic needs the sum of their times at "
    "the machine's best rates in this run: a matrix product's for simple operations, which takes "
    "two at a time, and a compiled loop's for each function. Memory needs the time to stream the "
    "arguments and results once, at {:.1f} GB/s; a cache can beat that. Shares are of a call.\n"
)


def _bytes(values: Any) -> int:
    return sum(leaf.nbytes for leaf in tree_leaves(values) if isinstance(leaf, Tensor))


def largest_call(kernel: Callable[..., Any], work: Callable[[], object]) -> list[Any]:
    """The arguments of the kernel's largest call during `work`, however that reaches it."""
    code, largest = inspect.unwrap(kernel).__code__, []

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and frame.f_code is code:
            arguments = [frame.f_locals[name] for name in code.co_varnames[: code.co_argcount]]
            largest[:] = max(largest, arguments, key=_bytes)

    before = sys.getprofile()
    # A solve that asks for compiling has its pieces' sizes, though nothing is compiled here.
    with torch.compiler.set_stance("force_eager"):
        sys.setprofile(watch)
        try:
            work()
        finally:
            sys.setprofile(before)
    if not largest:
        raise LookupError(f"The solve never called {code.co_name}.")
    return largest


@torch.no_grad()
def _lines(name: str, settings: Settings, bandwidth: float) -> list[report.Line]:
    """The kernel's own line, and then one for each kind of operation."""
    (scenario, kernel), device = _KERNELS[name], settings.device
    problem = fd.Scenario.preset(scenario).sample(settings.count(ROWS[scenario].instances))
    arguments = largest_call(kernel, partial(fd.solve, problem.to(device), fd.Solver(compile=True)))
    with Operations() as operations:
        result = kernel(*arguments)
    with fused(True):
        kernel(*arguments)
        seconds = typical_seconds(partial(kernel, *arguments), device, _SECONDS)
    details, arithmetic = [], 0.0
    for (kind, dtype), count in operations.counts.most_common():
        rate, precision = machine.rate(kind, dtype, device), str(dtype).removeprefix("torch.")
        arithmetic += count / rate
        cells = f"{count:,}", f"{rate / 1e9:.3g} G/s", report.duration(count / rate)
        details.append((name, kind, precision, *cells))
    shares = (
        cell
        for need in (arithmetic, _bytes((arguments, result)) / bandwidth)
        for cell in (report.duration(need), f"{100 * need / seconds:.0f} %")
    )
    return [(name, f"`{scenario}`", report.duration(seconds), *shares), *details]


def section(settings: Settings) -> report.Section:
    if not compiler_works(settings.device.type):
        return report.Section("Not measured: this table needs a compiler.")
    bandwidth = machine.bandwidth(settings.device)
    found = [_lines(name, settings, bandwidth) for name in _KERNELS]
    summary = report.aligned(_COLUMNS, (lines[0] for lines in found))
    details = report.aligned(_DETAILS, (line for lines in found for line in lines[1:]))
    return report.Section(f"{_METHOD.format(bandwidth / 1e9)}\n{summary}\n\n{details}")
