"""How the time of an instance grows with the users, the antennas and the batch."""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, typical_seconds
from fdfans_torch.plots import style


class Sweep(NamedTuple):
    """A size that varies, and the power of it that the work of one instance grows with."""

    label: str
    needed: int
    sizes: tuple[int, ...]


class Curve(NamedTuple):
    scenario: str
    sweep: Sweep
    instances: int | None  # in a call, where that is not what varies
    seconds: dict[int, float]  # per instance, by size

    @property
    def exponent(self) -> float:
        """The slope between the last two points, on logarithmic axes."""
        (small, short), (large, long) = list(self.seconds.items())[-2:]
        return math.log(long / short) / math.log(large / small)

    @property
    def holds(self) -> bool:
        return self.exponent <= self.sweep.needed + _NOISE


USERS = Sweep("users K", 1, (10, 20, 50, 100))
ANTENNAS = Sweep("antennas M", 2, (64, 128, 256, 512, 1_024))
BATCH = Sweep("batch size", 0, (1, 10, 100, 1_000, 10_000, 100_000))
# The instances in a call; for the batch size, the most.
_INSTANCES = {
    "paper": {USERS: 1_000, ANTENNAS: 50, BATCH: 100_000},
    "multipath": {USERS: 64, ANTENNAS: 4, BATCH: 1_000},
}
_COLOURS = {"paper": style.BLUE, "multipath": style.VERMILION}
_SECONDS_A_POINT = 0.5
_NOISE = 0.15  # in the exponent: a tenth in the ratio of two times at a doubled size
_COLUMNS = ("scenario", "against", "instances", "times", "exponent", "the work needs")
_METHOD = (
    "Times are per instance, from uncompiled calls of `fd.solve` after a warm-up: the median of "
    f"those that start within {_SECONDS_A_POINT} s. What does not vary is 10 users and 64 "
    "antennas. The batch size is the instances in a call, which the solver splits as it sees fit; "
    f"`multipath` stops at {_INSTANCES['multipath'][BATCH]:,} to keep the run short. The exponent "
    f"is the slope between the last two points, and may be {_NOISE} too high for noise.\n"
)


def _problem(scenario: str, sweep: Sweep, size: int, instances: int) -> fd.Problem:
    rows = 2 ** (int(math.log2(size)) // 2)  # the array is square, or twice as wide as high
    keys = {USERS: {"users": size}, ANTENNAS: {"nx": size // rows, "nz": rows}, BATCH: {}}[sweep]
    return fd.Scenario.preset(scenario, **keys).sample(size if sweep is BATCH else instances)


def _curve(scenario: str, sweep: Sweep, settings: Settings) -> Curve:
    instances, seconds = settings.count(_INSTANCES[scenario][sweep]), {}
    solve = partial(fd.solve, solver=fd.Solver(compile=False))
    allowed = 0 if settings.quick else _SECONDS_A_POINT
    for size in (size for size in sweep.sizes if sweep is not BATCH or size <= instances):
        problem = _problem(scenario, sweep, size, instances).to(settings.device)
        solve(problem[:1])
        call = typical_seconds(partial(solve, problem), settings.device, allowed)
        seconds[size] = call / len(problem)
    return Curve(scenario, sweep, None if sweep is BATCH else instances, seconds)


def _line(curve: Curve) -> report.Line:
    return (
        f"`{curve.scenario}`",
        curve.sweep.label,
        f"{curve.instances:,}" if curve.instances else "",
        "; ".join(f"{size:,}: {report.duration(time)}" for size, time in curve.seconds.items()),
        f"{curve.exponent:.2f}",
        str(curve.sweep.needed),
    )


def plot(curves: list[Curve], path: Path) -> None:
    """A panel for each sweep, with the needed slope through each curve's last point."""
    with style.house_style():
        figure = Figure(figsize=(11.5, 3.8))
        panels = dict(zip((USERS, ANTENNAS, BATCH), figure.subplots(1, 3), strict=True))
        for curve in curves:
            sizes, times = list(curve.seconds), [1e3 * time for time in curve.seconds.values()]
            label = f"{curve.scenario}, ending at slope {curve.exponent:.2f}"
            needed = [times[-1] * (size / sizes[-1]) ** curve.sweep.needed for size in sizes]
            panels[curve.sweep].loglog(sizes, times, "o-", c=_COLOURS[curve.scenario], label=label)
            panels[curve.sweep].loglog(sizes, needed, ":", c=style.GREY, zorder=1)
        for sweep, axes in panels.items():
            axes.plot([], ":", c=style.GREY, label=f"slope {sweep.needed}, as the work needs")
            axes.set_xticks(sweep.sizes, [f"{size:,}" for size in sweep.sizes])
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_formatter("{x:,g}")
            axes.yaxis.set_minor_formatter("")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.set(xlabel=sweep.label, ylabel="time per instance (ms)")
            axes.grid()
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1))
        style.save_png(figure, path)


def section(settings: Settings) -> report.Section:
    curves = [_curve(name, sweep, settings) for name in _INSTANCES for sweep in _INSTANCES[name]]
    plot(curves, settings.plot)
    text = f"{_METHOD}\n{report.aligned(_COLUMNS, map(_line, curves))}\n\nPlot: `{settings.plot}`"
    steep = [f"{each.scenario}, {each.sweep.label}" for each in curves if not each.holds]
    return report.judged(text, steep)
