"""What training achieved, as plain values."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from fdfans_torch.io.reports.chart import Estimate
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives import name_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.refusals import require_solvable
from fdfans_torch.support.errors import InputError
from fdfans_torch.warm_start.controls import UNTRAINED
from fdfans_torch.warm_start.decoder import ShareRule
from fdfans_torch.warm_start.teacher import drawn
from fdfans_torch.warm_start.trials import COLD, TRAINED, Trial, Way, compare

# The side comparisons look for large effects, and the local solvers are slow.
_SIDE_INSTANCES = 64
_SIDE_SOLVERS = ("local", "paper")
_LISTS = ("weights", "conversion_efficiency", "required_rate_bps")
_TRANSFERS: dict[str, dict[str, Any]] = {
    "4 users": {"users": 4},
    "20 users": {"users": 20},
    "0 dBm": {"p_avg_dbm": 0},
    "30 dBm": {"p_avg_dbm": 30},
}
SHORTENED = "cold, cut short"
# Ever shorter cold solvers. The best that takes about the warm solve's time, or less, is a control.
_CUTS: tuple[dict[str, Any], ...] = (
    {"plan": {"exchange_steps": 2, "polish_steps": 4}},
    {"roles": "none", "plan": {"exchange_steps": 2, "polish_steps": 4, "beam_rounds": 2}},
    {"roles": "none", "plan": {"exchange_steps": 1, "polish_steps": 2, "beam_rounds": 1}},
    {"roles": "none", "plan": {"passes": 0, "polish_steps": 2, "beam_rounds": 1}},
)
_NOISE = 1.15  # times within this ratio count as the same
EQUAL_VALUE = 0.998  # of the cold solver's
_LEAST_SOLVES = 50  # that a side comparison must have the time for
_MAIN_SHARE = 0.6  # of the time for testing


@dataclass(frozen=True)
class Comparison:
    """One call of `compare`."""

    problem: Problem
    ways: Mapping[str, Way]

    @property
    def solves(self) -> int:
        return len(self.problem) * len(self.ways)


def _ways(solver: Solver, rules: Mapping[str, ShareRule]) -> dict[str, Way]:
    return {COLD: Way(solver), **{name: Way.started(solver, rule) for name, rule in rules.items()}}


def _cut_name(cut: Mapping[str, Any]) -> str:
    """As on the command line."""
    words = [f"solver.{key}={value}" for key, value in cut.items() if key != "plan"]
    return " ".join(words + [f"+solver.plan.{key}={value}" for key, value in cut["plan"].items()])


def _shortened(solver: Solver, cut: Mapping[str, Any]) -> Solver:
    return solver.replace(**{**cut, "plan": {**solver.plan, **cut["plan"]}}, thorough=False)


def comparisons(
    test: Problem, rules: Mapping[str, ShareRule], solver: Solver, scenario: Scenario
) -> dict[str, Comparison]:
    """The test itself, other users and powers, and the local solvers on a part of the test."""
    side, few = test[:_SIDE_INSTANCES], {name: rules[name] for name in (TRAINED, UNTRAINED)}
    cuts = {_cut_name(cut): Way(_shortened(solver, cut)) for cut in _CUTS}
    planned = {"test": Comparison(test, _ways(solver, rules) | cuts)}
    for name, changes in _TRANSFERS.items():
        if "users" in changes:  # lists of one value a user cannot follow
            lists = [key for key in _LISTS if isinstance(getattr(scenario, key), tuple)]
            changes = changes | {key: getattr(Scenario(), key) for key in lists}
            if "required_rate_bps" in lists:  # an objective may need some
                changes["required_rate_bps"] = float(np.mean(scenario.required_rate_bps))
        other = drawn(scenario.replace(**changes), "test", len(side)).to(test.device)
        planned[name] = Comparison(other, _ways(solver.replace(compile=False), few))
    for name in _SIDE_SOLVERS:
        other_solver = Solver.preset(name, compile=False)
        with suppress(InputError):  # the paper's algorithms refuse most choices beyond the paper
            require_solvable(side, other_solver, find_scheme("fd_fans"))
            planned[f"solver={name}"] = Comparison(side, _ways(other_solver, few))
    return planned


def _mean(values: Tensor) -> dict[str, float | None]:
    estimate = Estimate.of(values)
    return {"mean": estimate.mean, "ci95": estimate.ci95}


def _is_above(one: Tensor, other: Tensor) -> bool:
    """Whether the 95 % interval of the paired difference lies above 0."""
    gap = Estimate.of(one - other)
    return gap.mean is not None and gap.ci95 is not None and gap.mean > gap.ci95


def _ratio(one: Tensor, other: Tensor) -> float | None:
    return float(one.nansum() / other.nansum()) if other.nansum() > 0 else None


def _rows(trials: Mapping[str, Trial], *, plain: bool) -> dict[str, dict[str, Any]]:
    """Only the `plain` WSR is its own history, and so known at the start."""
    cold, trained = trials[COLD], trials[TRAINED]
    return {
        name: {
            "instances": len(trial.wsr),
            "scans": trial.scans,
            "start_value": _mean(trial.start_value)["mean"],
            "value": _mean(trial.value)["mean"],
            "start_wsr": float(trial.start_value.mean()) if plain else None,
            "wsr": float(trial.wsr.mean()),
            "over_cold": _mean(trial.value - cold.value),
            "trained_over_this": _mean(trained.value - trial.value),
            "trained_leads": _is_above(trained.merit, trial.merit),
            "trained_trails": _is_above(trial.merit, trained.merit),
            "share_of_cold": _ratio(trial.merit, cold.merit),
            "seconds": trial.seconds,
            "speedup": cold.seconds / trial.seconds,
        }
        for name, trial in trials.items()
    }


def _with_one_cut(trials: Mapping[str, Trial]) -> tuple[dict[str, Trial], str]:
    """The trials with only the shortened cold solver that is the control, and its settings."""
    names = [_cut_name(cut) for cut in _CUTS]
    quick = [name for name in names if trials[name].seconds < _NOISE * trials[TRAINED].seconds]
    best = max(quick or names[-1:], key=lambda name: float(trials[name].merit.nansum()))
    kept = {name: trial for name, trial in trials.items() if name not in names}
    return kept | {SHORTENED: trials[best]}, best


def shortfalls(test: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Why training did not help, by kind. Time counts as saved only at the cold solver's value."""
    trained = test[TRAINED]
    controls = (name for name in test if name not in (COLD, TRAINED))
    found = {
        "value": (trained["share_of_cold"] or 0) < EQUAL_VALUE,
        "time": trained["speedup"] < _NOISE,
        "controls": [name for name in controls if not test[name]["trained_leads"]],
    }
    return {kind: reason for kind, reason in found.items() if reason}


def measure(
    planned: Mapping[str, Comparison],
    scheme: str,
    cost: float,
    allowed: float,
    advance: Callable[[int], object],
) -> dict[str, Any]:
    """The content of `report.json`. Training took `cost` seconds, and this has `allowed`."""
    started, main = time.perf_counter(), planned["test"]
    plain = goal_of(main.problem).is_weighted_sum
    found = compare(main.problem, main.ways, scheme, _MAIN_SHARE * allowed, advance)
    trials, cut = _with_one_cut(found)
    test, others, sides = _rows(trials, plain=plain), {}, list(planned.items())[1:]
    for number, (name, each) in enumerate(sides):
        # A side comparison overruns its share with its first batch, so one share is kept back.
        share = (started + allowed - time.perf_counter()) / (len(sides) - number + 1)
        if share > _LEAST_SOLVES * test[COLD]["seconds"]:
            others[name] = _rows(
                compare(each.problem, each.ways, scheme, share, advance), plain=plain
            )
    saved = test[COLD]["seconds"] - test[TRAINED]["seconds"]
    return {
        "objective": name_of(main.problem.objective),
        "test": test,
        "shortened": cut,
        "others": others,
        "cut_short": len(others) < len(sides) or test[COLD]["instances"] < len(main.problem),
        "cost_seconds": cost,
        "test_seconds": time.perf_counter() - started,
        "payback_solves": None if shortfalls(test) else round(cost / saved),
    }
