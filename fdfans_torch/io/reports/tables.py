"""The tables of instances and users: as columns, and as CSV a few thousand rows at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from fdfans_torch.io.reports.csv_rows import Columns, append, rows_of, yes_or_no
from fdfans_torch.io.reports.figures import instance_figures, moving_figures, objective_figures
from fdfans_torch.io.reports.readable import (
    PLACE,
    in_own_slot,
    peak_received_power,
    required_rate_verdicts,
    site_positions,
    slots_of,
    waking_margin,
)
from fdfans_torch.io.reports.rest import against, with_rest
from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.metrics import Metrics, metrics_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.running import Alone, running
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.solve import solve
from fdfans_torch.support.errors import require_type
from fdfans_torch.support.files import replacing

_ROWS_AT_ONCE = 20_000


class Tables(NamedTuple):
    """The columns of `instances.csv` and `users.csv` by name, as `pandas.DataFrame` takes them."""

    instances: dict[str, np.ndarray]
    users: dict[str, np.ndarray]


def tables(
    problem: Problem,
    solution: Solution,
    scenario: Scenario | None = None,
    *,
    rest: Solution | None = None,
) -> Tables:
    """A run's two tables, `.instances` and `.users`, each as NumPy columns by name.

    `scenario` places the station, and so the users, on a site. An unknown place is NaN.
    The gain is over `rest`, a solution of the same instances. By default that is the baseline
    which a command stored with the results, or else the default solver's under `fd_fixed`.
    """
    require_type("scenario", scenario := scenario or Scenario(), Scenario)
    stored, solution = as_stored(problem, solution)
    if rest is not None:
        solution = against(solution, as_stored(problem, rest)[1])
    solution = with_rest(solution, lambda scheme: solve(stored, scheme=scheme))
    return _tables(stored, solution, scenario)


def _tables(problem: Problem, solution: Solution, scenario: Scenario) -> Tables:
    metrics = metrics_of(problem, solution)
    instances = _instance_columns(problem, solution, metrics)
    users = _user_columns(problem, solution, metrics, scenario)
    return Tables(
        {name: np.asarray(column).copy() for name, column in instances.items()},
        rows_of(users, problem.user_mask),
    )


def write_tables(
    folder: Path, chunks: Iterable[tuple[Problem, Solution]], scenario: Scenario | None = None
) -> None:
    """Write both tables in one pass. `scenario` places the station, and so the users, on a site."""
    scenario = scenario or Scenario()
    with (
        replacing(folder / "instances.csv", text=True) as instances,
        replacing(folder / "users.csv", text=True) as users,
    ):
        for whole, solved in chunks:
            step = max(1, _ROWS_AT_ONCE // whole.users)
            for first in range(0, len(whole), step):
                span = slice(first, first + step)
                found = _tables(whole[span].to("cpu"), solved[span].to("cpu"), scenario)
                append(instances, found.instances)
                append(users, found.users, (*PLACE, "waking_margin_db"))


def _instance_columns(problem: Problem, solution: Solution, metrics: Metrics) -> Columns:
    return {
        "instance": problem.instance_id,
        "users": problem.user_mask.sum(-1),
        "status": solution.status,
        "iterations": solution.iterations,
        **instance_figures(solution, metrics),
        "energy_slot_share": solution.allocation.time[:, 0],
        "energy_slot_power_w": solution.allocation.power[:, 0],
        **objective_figures(problem, solution),
        **moving_figures(metrics),
    }


def _user_columns(
    problem: Problem, solution: Solution, metrics: Metrics, scenario: Scenario
) -> Columns:
    present, allocation = problem.user_mask, solution.allocation
    meets, misses = required_rate_verdicts(problem, metrics.rates)
    return {
        "instance": problem.instance_id[:, None].expand_as(present),
        "user": torch.arange(1, problem.users + 1, device=problem.device).expand_as(present),
        "name": problem.user_names,
        "time_share": in_own_slot(allocation, allocation.time),
        "rate_bps": metrics.rates * problem.bandwidth,
        "required_rate_bps": problem.required_rates,
        "meets_required_rate": np.select([meets.numpy(), misses.numpy()], ["yes", "no"], ""),
        "received_power_w": metrics.received_power,
        "uplink_power_w": metrics.uplink_power,
        "station_power_w": in_own_slot(allocation, allocation.power),
        "weight": problem.weights,
        "conversion_efficiency": problem.conversion_efficiency,
        **dict(zip(PLACE, site_positions(problem, scenario).unbind(-1), strict=True)),
        "harvested_power_w": metrics.harvested_power,
        "peak_received_power_w": peak_received_power(problem, allocation),
        "wakes_up": yes_or_no(metrics.harvested_power > 0),
        "best_peak_power_w": Alone.at(problem, allocation.layout).peak,
        "waking_margin_db": waking_margin(problem, allocation.layout),
        "slot": slots_of(allocation),
        "runs": yes_or_no(running(problem, metrics.rates)),
        "standby_power_w": problem.standby_power,
        "sending_power_w": problem.sending_power,
        **({} if (order := allocation.decoding_order) is None else {"decoding_order": order}),
        **(
            {} if (own := problem.antenna_gains) is None else {"antenna_gain_dbi": 10 * own.log10()}
        ),
    }
