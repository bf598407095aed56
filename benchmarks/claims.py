"""The paper's numerical claims beside what its own solver and the default one give."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import fdfans_torch as fd
from benchmarks import report
from fdfans_torch.methods.time_power.paper import algorithm_1
from fdfans_torch.model.link import link_at
from fdfans_torch.model.schemes import SCHEMES

INSTANCES = 50
_COLUMNS = ("quantity", "the paper", "`solver=paper`", "`solver=default`")
_STUDENT = 2.01  # two-sided 95 %, at 49 degrees of freedom

# From a metric, a scheme and changes to the scenario, to one value an instance.
Measure = Callable[..., Tensor]
Claim = tuple[str, str, Callable[[Measure], Tensor]]


def _value(metric: str, **setting: Any) -> Callable[[Measure], Tensor]:
    return lambda measure: measure(metric, **setting)


def _lead(over: dict[str, Any], **setting: Any) -> Callable[[Measure], Tensor]:
    """Sum rate at a setting, less that with `over` changed."""
    return lambda measure: measure("rate", **setting) - measure("rate", **setting | over)


def _leads(scheme: str, *stated: str) -> list[Claim]:
    settings: dict[str, dict[str, Any]] = {
        "10 dBm": {"p_avg_dbm": 10},
        "20 dBm": {},
        "20 users": {"users": 20},
        "peak ratio 6": {"papr": 6},
        "peak ratio 10": {"papr": 10},
    }
    return [
        (f"lead over `{scheme}`, {name}", figure, _lead({"scheme": scheme}, **setting))
        for (name, setting), figure in zip(settings.items(), stated, strict=True)
    ]


_CLAIMS: list[Claim] = [
    *(
        (f"energy efficiency, {dbm} dBm", figure, _value("efficiency", p_avg_dbm=dbm))
        for dbm, figure in ((0, "16.8"), (10, "below 15 dBm's"), (15, "36.5"), (20, "31.5"))
    ),
    *_leads("far_field", "0.2 or 0.3", "0.35 or 0.5", "0.4", "0.34", "0.22"),
    *_leads("asymmetric", "0.2", "0.2 or 0.3", "0.25", "0.2", "0.1"),
    *(
        (f"lead over `{scheme}`, {users} users", figure, _lead({"scheme": scheme}, users=users))
        for scheme in ("fd_fixed", "ungrouped", "hd_fans")
        for users, figure in ((10, "positive"), (20, "wider"))
    ),
    ("lead over `hd_fans_full`", "not compared", _lead({"scheme": "hd_fans_full"})),
    ("loss at ξ = 0.05", "gradual", _lead({"csi_loss": 0.05})),
    ("loss at ξ = 0.1", "larger", _lead({"csi_loss": 0.1})),
    *(
        (name, "positive", _lead({"si_residual_db": worse}, si_residual_db=better))
        for name, better, worse in (
            ("loss from perfect cancellation to −80 dB", None, -80),
            ("loss from φ_SI of −80 to −60 dB", -80, -60),
            ("loss from φ_SI of −60 to −40 dB", -60, -40),
        )
    ),
    ("gain from 2 to 6 users", "nearly linear", _lead({"users": 2}, users=6)),
    ("gain from 6 to 10 users", "nearly linear", _lead({"users": 6})),
    ("gain from 16 to 20 users", "tapering", _lead({"users": 16}, users=20)),
    *(
        (
            f"gain of `{name}` from peak ratio 1 to 10",
            figure,
            _lead({"papr": 1}, papr=10, scheme=name),
        )
        for name, figure in (
            ("fd_fans", "the largest"),
            ("fd_fixed", "< 0.5"),
            ("hd_fans", "< 0.5"),
        )
    ),
    ("Jain's index, 0 dBm", "higher than at 15", _value("fairness", p_avg_dbm=0)),
    ("Jain's index, 15 dBm", "0.909", _value("fairness", p_avg_dbm=15)),
    (
        "Jain's index of `fd_fixed`, 15 dBm",
        "0.899",
        _value("fairness", p_avg_dbm=15, scheme="fd_fixed"),
    ),
    ("rounds of the alternation", "few", _value("rounds")),
    ("sum rate with −50 dBm of noise", "6.3 implied", _value("rate", noise_dbm=-50)),
]


def _measurer(solver: str, device: torch.device) -> Measure:
    @functools.cache
    def solved(scenario: fd.Scenario, scheme: str) -> dict[str, Tensor]:
        problem = scenario.sample(INSTANCES).to(device)
        solution = fd.solve(problem, fd.Solver.preset(solver), scheme=scheme)
        metrics = fd.evaluate(problem, solution.allocation)
        return {
            "rate": metrics.sum_rate / 1e6,
            "efficiency": metrics.energy_efficiency / 1e6,
            "fairness": metrics.jain_index,
            "rounds": solution.iterations.double(),
        }

    return lambda metric, scheme="fd_fans", **keys: solved(fd.Scenario(**keys), scheme)[metric]


def _interval(values: Tensor) -> str:
    return f"{values.mean():.3f} ± {_STUDENT * values.std() / math.sqrt(len(values)):.3f}"


def _shortfall_after(iterations: int) -> float:
    """The most by which Algorithm 1 misses the optimum, as a share, if it is stopped early."""
    problem = fd.Scenario(si_residual_db=None).sample(INSTANCES)
    link = link_at(problem, SCHEMES["fd_fixed"].home(problem))
    wsr = link.merit(algorithm_1(link, iterations))
    return float((1 - wsr / fd.solve_time_power(link.snr).wsr).max())


def table(device: torch.device) -> str:
    """Measure, and give the table as Markdown."""
    measures = [_measurer(solver, device) for solver in ("paper", "default")]
    lines = [
        (name, stated, *(_interval(quantity(measure)) for measure in measures))
        for name, stated, quantity in _CLAIMS
    ]
    shortfall = f"{100 * _shortfall_after(30):.2f} %"
    lines.append(("Algorithm 1's worst shortfall after 30 iterations", "converged", shortfall, ""))
    return report.aligned(_COLUMNS, lines)
