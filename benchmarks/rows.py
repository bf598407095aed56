"""What is compared. Instances have 10 users and 64 antennas, in float64, from seed 0."""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Contest, Row, Scoring, Settings, measure
from benchmarks.peers.direct import HAS_MOREAU, ClarabelPeer, MoreauPeer
from benchmarks.peers.nonlinear import IpoptPeer
from fdfans_torch.model.link import link_at
from fdfans_torch.model.schemes import find_scheme

_PAPR = 2.0


def _snrs(instances: int) -> Tensor:
    """The paper scenario's, [B, K], with the antennas at rest."""
    problem = fd.Scenario.preset("paper").sample(instances)
    return link_at(problem, find_scheme("fd_fixed").home(problem)).snr


def time_and_power(objective: str, instances: int, first: int, device: torch.device) -> Contest:
    """Time and power alone, without self-interference."""
    snr = _snrs(instances)
    on_device, on_host, users = snr.to(device), snr[:first].numpy(), snr.shape[1]
    common = objective == "max_min"

    def ours(compiled: bool) -> Tensor:
        return fd.solve_time_power(
            on_device, papr=_PAPR, objective=objective, compile=compiled
        ).value

    def theirs(peer: ClarabelPeer | MoreauPeer) -> Scoring:
        return partial(peer.program.values, on_host, peer.solve(on_host))

    peers: list[ClarabelPeer | MoreauPeer] = [ClarabelPeer(users, _PAPR, common=common)]
    if HAS_MOREAU:
        peers.append(MoreauPeer(users, _PAPR, common=common, instances=first))
    return Contest(ours, {peer.name: partial(theirs, peer) for peer in peers})


def whole_problem(
    scenario: str,
    instances: int,
    first: int,
    device: torch.device,
    *,
    singly: bool = False,
    **keys: Any,
) -> Contest:
    """Time, power and positions in a scenario. We choose the roles too; the peer keeps them.

    Ours is one call, or with `singly` a call for each instance. `keys` change the scenario.
    """
    problem = fd.Scenario.preset(scenario, **keys).sample(instances)
    on_device, peer = problem.to(device), IpoptPeer(problem)
    parts = [on_device[at : at + 1] for at in range(instances)] if singly else [on_device]
    singles = [problem[at : at + 1] for at in range(first)]

    def solved(part: fd.Problem, compiled: bool) -> Tensor:
        solution = fd.solve(part, fd.Solver(compile=True) if compiled else fd.Solver())
        failed = torch.as_tensor(solution.status == "failed", device=device)
        return solution.value.masked_fill(failed, math.nan)

    def ours(compiled: bool) -> Tensor:
        return torch.cat([solved(part, compiled) for part in parts])

    def theirs() -> Scoring:
        found = [peer.solve(instance) for instance in singles]
        return lambda: np.array(list(map(feasible_value, singles, found)))

    return Contest(ours, {peer.name: theirs})


def feasible_value(instance: fd.Problem, allocation: fd.Allocation) -> float:
    """The value of one instance, or NaN where the allocation breaks a rule."""
    if not fd.check(instance, allocation).feasible:
        return math.nan
    return float(fd.evaluate(instance, allocation).value)


_FAIR = partial(whole_problem, "multipath", objective="max_min")
ROWS = {
    "time_power": Row(partial(time_and_power, "wsr"), 10_000, 1_000, 20, 50, slack=1e-6),
    "paper": Row(partial(whole_problem, "paper"), 1_000, 32, 2_000, 2_000),
    "coupled": Row(partial(whole_problem, "coupled"), 256, 16, 500, 500),
    "multipath": Row(partial(whole_problem, "multipath"), 256, 16, 1_200, 1_200),
    "zf": Row(partial(whole_problem, "paper", access="zf"), 256, 8, 200),
    "time_power_max_min": Row(partial(time_and_power, "max_min"), 10_000, 1_000, 8, 8, slack=1e-6),
    "multipath_max_min": Row(_FAIR, 256, 16, 600),
    "steered_max_min": Row(partial(_FAIR, beam="steered"), 256, 4, 200),
}


def section(settings: Settings) -> report.Section:
    """Measure the rows that are asked for."""
    outcomes = {
        name: measure(ROWS[name].sized(settings), settings.device, settings.repeats)
        for name in settings.rows or ROWS
    }
    return report.contests(report.method(settings.repeats), outcomes)
