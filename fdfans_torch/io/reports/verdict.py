"""The verdict on a site: which sensors run in nearly all draws, and why the others do not."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.io.reports.readable import (
    MOST_NAMED,
    decibels_short,
    named_users,
    peak_received_power,
)
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import metrics_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.running import Alone, running
from fdfans_torch.numerics.batch import Batch, map_tensors
from fdfans_torch.support.errors import InputError

RELIABLE_PERCENT = 95  # of the draws, in which a sensor must run
REASONS = ("does not wake", "harvests less than it draws", "misses its rate")


@dataclass(frozen=True, eq=False)
class _Draws(Batch):
    """[B, K] each."""

    runs: Tensor
    reason: Tensor  # its index in `REASONS`
    shortfall: Tensor  # dB
    left_out: Tensor  # whether it could run if the station served no other
    harvested: Tensor  # W
    rate: Tensor  # bit/s/Hz


def _first_lack(
    problem: Problem, peak: Tensor, harvested: Tensor, rate: Tensor
) -> tuple[Tensor, Tensor]:
    """The reason and the dB [B, K], from the watts that arrive and are harvested, and the rate."""
    reason = (harvested > 0).long() + (harvested > problem.standby_power)
    needed = problem.harvester.sensitivity, problem.standby_power, problem.required_rates
    ratios = torch.stack(
        (needed[0] / peak, needed[1] / harvested, needed[2] / problem.bandwidth / rate)
    )
    return reason, 10 * ratios.gather(0, reason[None])[0].nan_to_num(math.inf, math.inf).log10()


def _draws(problem: Problem, solution: Solution) -> _Draws:
    """The beams ignore a sensor that is not served, so its own figures would say nothing.

    One that cannot run lacks what its best case does. One that could lacks the room: the factor by
    which it would add to the needs of those who run.
    """
    metrics, alone = metrics_of(problem, solution), Alone.at(problem, solution.allocation.layout)
    got = peak_received_power(problem, solution.allocation), metrics.harvested_power, metrics.rates
    runs, could = running(problem, metrics.rates), running(problem, alone.rate)
    figures = (each.where(could, best) for each, best in zip(got, alone, strict=True))
    (reason, shortfall), (energy, time) = _first_lack(problem, *figures), alone.needs(problem)
    room = (energy + time) / (energy + time).where(runs, 0.0).sum(1, keepdim=True)
    crowded, room = could & (metrics.rates == 0), room.where(room > 0, math.inf)
    reason = (1 + (time >= energy)).where(crowded, reason)
    shortfall = (10 * (1 + room).log10()).where(crowded, shortfall)
    return _Draws(runs, reason, shortfall, could, *got[1:])


@dataclass(frozen=True, eq=False)
class Verdict(Batch):
    """Of S sites with K sensors. Tensors are [S, K]. The last three count where one fails."""

    sites: Problem  # their first draws
    draws: int
    share: Tensor  # of the draws in which a sensor runs
    runs: Tensor  # whether that is enough
    harvested: Tensor  # W, the median
    rate: Tensor  # bit/s/Hz, the median
    reason: Tensor  # that of the most frequent kind of failure, as an index in `REASONS`
    shortfall: Tensor  # dB of that kind, in its worst draw but for those that may fail
    left_out: Tensor  # whether it could run alone in those draws

    @classmethod
    def of(cls, parts: Iterable[tuple[Problem, Solution]]) -> Self:
        """From all draws, in float64 on the CPU. Every site must have as many."""
        rows: dict[int, list[int]] = {}  # of each site, among all instances
        firsts, found, count = [], [], 0
        for problem, solution in parts:
            numbers = range(count, count := count + len(problem))
            # Without draws, each instance is a site of its own, even where ids repeat.
            ids = numbers if problem.site_id is None else problem.site_id.tolist()
            new = []
            for place, (site, number) in enumerate(zip(ids, numbers, strict=True)):
                new += [place] * (site not in rows)
                rows.setdefault(site, []).append(number)
            firsts += [problem[new]] if new else []
            found.append(_draws(problem, solution))
        if len(set(map(len, rows.values()))) > 1:
            raise InputError("A verdict needs the same number of draws of every site.")
        order = torch.tensor(list(rows.values()), device="cpu")
        draws = map_tensors(_Draws.cat(found), lambda each: each[order])
        return cls._over_draws(Problem.cat(firsts), draws)

    @classmethod
    def _over_draws(cls, sites: Problem, each: _Draws) -> Self:
        """From tensors [S, draws, K]."""
        draws, kind = each.runs.shape[1], 2 * each.reason + each.left_out
        excused, kinds = (
            draws * (100 - RELIABLE_PERCENT) // 100,
            torch.arange(2 * len(REASONS), device="cpu"),
        )
        most, usual = ((kind[..., None] == kinds) & ~each.runs[..., None]).sum(1).max(2)
        lacking = each.shortfall.where((kind == usual[:, None]) & ~each.runs, -math.inf)
        worst = lacking.argsort(dim=1, descending=True, stable=True)
        draw = worst.gather(1, (most - 1).clamp(0, excused)[:, None])
        harvested, rate = (
            torch.from_numpy(np.median(values.numpy(), 1)) for values in (each.harvested, each.rate)
        )
        return cls(
            sites,
            draws,
            each.runs.sum(1).double() / draws,
            (~each.runs).sum(1) <= excused,
            harvested,
            rate,
            usual // 2,
            each.shortfall.gather(1, draw)[:, 0],
            usual % 2 == 1,
        )

    @property
    def failing(self) -> Tensor:
        """[S, K]"""
        return self.sites.user_mask & ~self.runs

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        named = named_users(self.sites, failing := self.failing, MOST_NAMED)
        columns = self.share, self.reason, self.shortfall, self.left_out
        rows = zip(named, *(column[failing].tolist() for column in columns), strict=False)
        return {
            "sites": len(self.sites),
            "draws": self.draws,
            "sensors": int(self.sites.user_mask.sum()),
            "sensors_running": int(self.runs.sum()),
            "failing_sensors": [
                user
                | {
                    "runs_share": share,
                    "reason": REASONS[reason],
                    "shortfall_db": shortfall if math.isfinite(shortfall) else None,
                    "could_run_alone": left_out,
                }
                for user, share, reason, shortfall, left_out in rows
            ],
        }


def lack_text(reason: str, shortfall_db: float | None) -> str:
    """A reason with its dB, which may be None if they are not finite."""
    if shortfall_db is not None and math.isfinite(shortfall_db):
        return f"{reason}, {decibels_short(shortfall_db)}"
    return f"{reason}, as it {'gets no slot' if reason == REASONS[-1] else 'receives nothing'}"
