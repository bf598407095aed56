"""What a site's plan costs, against one instance of that site with a known channel."""

import random
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings, in_own_process, timed

_ON_THE_WALL = {"station_position_m": (6, 0, 2)}
_ON_THE_CEILING = {
    "station_position_m": (6, 8, 4),
    "station_facing": (0, 0, -1),
    "station_up": (0, 1, 0),
}
_ROWS = [
    ("wall", _ON_THE_WALL, 24),
    ("ceiling", _ON_THE_CEILING, 24),
    ("ceiling", _ON_THE_CEILING, 240),
]
_MOST_RATIO, _MOST_MEGABYTES = 8, 1000
_METHOD = (
    "`hall` with sensors at random places of 12 × 16 m, which draw 2 to 20 µW and need 1 kbit/s. "
    "The plan is the default one of 20 draws. Each row is one uncompiled run in a process of its "
    "own, whose peak memory is given.\n"
)


def _sheet(sensors: int) -> str:
    chance = random.Random(0)
    rows = (
        f"{chance.uniform(0, 12)},{chance.uniform(1, 16)},{chance.uniform(1, 2.5)},"
        f"{chance.choice((2, 5, 20))},1000"
        for _ in range(sensors)
    )
    return "\n".join(("x_m,y_m,z_m,standby_power_uw,required_rate_bps", *rows))


def _measured(
    station: dict[str, tuple[int, ...]], sensors: int, device: torch.device
) -> tuple[float, float, int]:
    """Seconds for one instance and for the plan, and the sensors that run."""
    scenario, solver = fd.Scenario.preset("hall", **station), fd.Solver(compile=False)
    with TemporaryDirectory() as folder:
        (table := Path(folder, "site.csv")).write_text(_sheet(sensors))
        known, site = (
            fd.read(table, scenario.replace(knowledge=name)) for name in ("channel", "auto")
        )
    one, _ = timed(partial(fd.solve, known.to(device), solver), device)
    plan, solution = timed(partial(fd.solve, site.to(device), solver), device)
    running = int((fd.verdict(site, solution)["runs"] == "yes").sum())
    return one, plan, running


def section(settings: Settings) -> report.Section:
    lines, misses = [], []
    for name, station, sensors in _ROWS:
        work = station, settings.count(sensors), settings.device
        (one, plan, running), megabytes = in_own_process(_measured, *work)
        times = report.duration(one), report.duration(plan), f"{plan / one:.1f}×"
        lines.append(
            (name, str(settings.count(sensors)), str(running), *times, f"{megabytes:.0f} MB")
        )
        if plan > _MOST_RATIO * one or megabytes > _MOST_MEGABYTES:
            misses.append(f"{sensors} sensors, {_MOST_RATIO}× and {_MOST_MEGABYTES} MB at most")
    columns = "station", "sensors", "run", "known channel", "the plan", "ratio", "memory"
    return report.judged(f"{_METHOD}\n{report.aligned(columns, lines)}", misses)
