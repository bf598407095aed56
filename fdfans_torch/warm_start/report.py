"""What training achieved, as plain values."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from fdfans_torch.io.reports.chart import Estimate
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives import name_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.refusals import require_solvable
from fdfans_torch.solving.solve import solve
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import MOST_ASSIGNED_USERS
from fdfans_torch.support.words import counted
from fdfans_torch.warm_start.proposer import Rule
from fdfans_torch.warm_start.teacher import drawn
from fdfans_torch.warm_start.trials import COLD, DRAWS, TRAINED, UNTRAINED, Trial, Way, compare

# The side comparisons look for large effects, and the local solvers are slow.
_SIDE_INSTANCES = 64
_SIDE_SOLVERS = ("local", "paper")
_LISTS = ("weights", "conversion_efficiency", "required_rate_bps")
_OTHER_POWERS_DBM = 0, 30
SHORTENED = "cold, cut short"
_CUT = "+solver.plan."  # begins the name of each shortened cold solver
_FEWER_STARTS = (2, 4, 6, 8, 16)  # times
_NOISE = 1.15  # times within this ratio count as the same
LEAST_VALUE = 0.98  # of the cold solver's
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


def _ways(solver: Solver, rules: Mapping[str, Rule]) -> dict[str, Way]:
    return {COLD: Way(solver), **{name: Way.started(solver, rule) for name, rule in rules.items()}}


def _shortened(solver: Solver, problem: Problem, scheme: str) -> dict[str, Way]:
    """Ever shorter cold solvers, named as on the command line."""
    plan = solve(problem[:1], solver, scheme=scheme).provenance["plan"]
    brief = {"finalists": 1, "stages": 1, "passes": min(plan["passes"], 1)}
    starts = {kind: plan[kind] for kind in ("stretched_starts", "scattered_starts") if plan[kind]}
    cuts = [
        more | {kind: math.ceil(count / times) for kind, count in starts.items()}
        for more in ({}, brief)
        for times in (1, *_FEWER_STARTS)
    ]
    cuts.append(cuts[-1] | {"exchange_steps": 1, "opening_steps": 0, "beam_rounds": 1})
    changes = ({key: at for key, at in cut.items() if at != plan[key]} for cut in cuts)
    return {
        " ".join(f"{_CUT}{key}={at}" for key, at in cut.items()): Way(
            solver.replace(plan={**solver.plan, **cut}, thorough=False)
        )
        for cut in filter(None, changes)
    }


def comparisons(
    test: Problem, rules: Mapping[str, Rule], solver: Solver, scenario: Scenario, scheme: str
) -> dict[str, Comparison]:
    """The test itself, other users and powers, and the local solvers on a part of the test."""
    side, few = test[:_SIDE_INSTANCES], {name: rules[name] for name in (TRAINED, UNTRAINED)}
    planned = {"test": Comparison(test, _ways(solver, rules) | _shortened(solver, test, scheme))}
    users = dict.fromkeys((math.ceil(test.users / 2), min(2 * test.users, MOST_ASSIGNED_USERS)))
    transfers: dict[str, dict[str, Any]] = {
        counted(each, "user"): {"users": each} for each in users
    }
    transfers |= {f"{each} dBm": {"p_avg_dbm": each} for each in _OTHER_POWERS_DBM}
    for name, changes in transfers.items():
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
            "start_value": _mean(trial.start_value)["mean"],
            "value": _mean(trial.value)["mean"],
            "start_wsr": _mean(trial.start_value)["mean"] if plain else None,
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
    """With only the fastest cold solver that reaches the network's mean value, and its settings."""
    cuts, value = [name for name in trials if name.startswith(_CUT)], trials[TRAINED].merit.nansum()
    equal = [name for name in cuts if trials[name].merit.nansum() >= value]
    best = min((COLD, *equal), key=lambda name: trials[name].seconds)
    kept = {name: trial for name, trial in trials.items() if name not in cuts}
    return kept | {SHORTENED: trials[best]}, best


def shortfalls(test: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Why training did not help, by kind. Time counts as saved only at an equal value."""
    trained = test[TRAINED]
    controls = (name for name in test if name not in (COLD, TRAINED, SHORTENED))
    found = {
        "value": (trained["share_of_cold"] or 0) < LEAST_VALUE,
        "time": test[SHORTENED]["seconds"] < _NOISE * trained["seconds"],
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
        "draws": DRAWS if knowledge_of(main.problem).is_partial else 1,
        "test": test,
        "shortened": cut,
        "all_shortened": {
            name: row for name, row in _rows(found, plain=plain).items() if name not in test
        },
        "others": others,
        "cut_short": len(others) < len(sides) or test[COLD]["instances"] < len(main.problem),
        "cost_seconds": cost,
        "test_seconds": time.perf_counter() - started,
        "payback_solves": None if shortfalls(test) else round(cost / saved),
    }
