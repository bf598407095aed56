"""The peers solve the problem that we solve, and the benchmark judges them fairly."""

import math
from functools import partial

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from benchmarks import command, report
from benchmarks.measure import Contest, Outcome, Row, measure
from benchmarks.peers.conic import CvxpyPeer
from benchmarks.peers.direct import HAS_MOREAU, ClarabelPeer, MoreauPeer
from benchmarks.peers.nonlinear import IpoptPeer, _colliding_pairs
from benchmarks.peers.repair import feasible_schedule
from benchmarks.rows import feasible_value
from fdfans_torch.model.link import link_at
from fdfans_torch.model.schemes import find_scheme

MOREAU = pytest.param(
    partial(MoreauPeer, instances=2),
    marks=pytest.mark.skipif(not HAS_MOREAU, reason="needs moreau"),
)


@pytest.mark.parametrize("snr_db", [-30, 0, 30, 60])
@pytest.mark.parametrize("papr", [1.0, 3.0, 10.0])
def test_cvxpy_meets_a_fine_grid_for_one_user(snr_db, papr):
    # One user harvests in slot 0 alone, at the peak until the budget is spent.
    snr, charging = (
        10 ** (snr_db / 10),
        np.append(np.linspace(0, 1, 2_000_000)[:-1], 1 / (papr + 1e-12)),
    )
    rates = (1 - charging) * np.log2(1 + snr * np.minimum(papr * charging, 1) / (1 - charging))
    found = CvxpyPeer(1, accurate=True).solve([snr], [0.7], papr)
    assert found == pytest.approx(0.7 * rates.max(), rel=1e-9)


def test_cvxpy_ignores_users_without_weight_or_gain():
    alone = CvxpyPeer(1, accurate=True).solve([50.0], [1.0], 2.0)
    peer = CvxpyPeer(3, accurate=True)
    assert peer.solve([50.0, 1e4, 0.0], [1.0, 0.0, 1.0], 2.0) == pytest.approx(alone, rel=1e-9)
    assert peer.solve([50.0, 1e4, 0.0], [0.0, 0.0, 1.0], 2.0) == 0


@pytest.mark.parametrize("energy", [[0.9, 0.7, -1e-9], [0.1, 0.2, 0.3]])
def test_repair_keeps_every_limit(energy):
    time, energy = feasible_schedule(np.array([0.6, 0.5, -1e-9]), np.array(energy), 2.0)
    assert time.sum() == pytest.approx(1) and energy.sum() == pytest.approx(1)
    assert (energy >= 0).all() and (energy <= 2 * time).all()


def test_peers_agree_where_nothing_moves_or_leaks():
    scenario = fd.Scenario(
        nx=4, nz=2, box_side_m=0, si_residual_db=None, users=3, weights=(1, 2, 0.5)
    )
    problem = scenario.sample(2)
    snr = link_at(problem, find_scheme("fd_fixed").home(problem)).snr.numpy()
    ipopt, cvxpy = IpoptPeer(problem), CvxpyPeer(3)
    for index in range(2):
        instance = problem[index : index + 1]
        wanted = cvxpy.solve(snr[index], scenario.weights, scenario.papr)
        assert feasible_value(instance, ipopt.solve(instance)) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("paths", [1, 3])
def test_ipopt_stops_where_our_own_model_is_stationary(paths):
    # Boxes that cannot collide leave only their own edges to stop an antenna.
    sizes = {"nx": 2, "nz": 2, "pitch_m": 0.1, "pathloss_exponent": 2.6, "distance_m": (0.2, 0.4)}
    problem = fd.Scenario(users=2, **sizes).sample(1)
    points = (
        fd.Scenario(users=2 * paths, **sizes).sample(1).source_positions.reshape(1, 2, paths, 3)
    )
    gains = torch.tensor([1e-3, 6e-4j, -4e-4 + 3e-4j][:paths], dtype=torch.complex128)
    problem = problem.replace(source_positions=points, source_gains=gains.expand(1, 2, paths))
    allocation = IpoptPeer(problem, tol=1e-9).solve(problem)

    def slope(positions):
        positions = positions.clone().requires_grad_()
        wsr = fd.evaluate(problem, allocation.replace(positions=positions)).wsr
        step = torch.autograd.grad(wsr.sum(), positions)[0] * problem.wavelength**2
        moved = (positions + step - problem.rest_positions).clamp(-0.025, 0.025)
        return (moved + problem.rest_positions - positions).abs().max()

    assert fd.check(problem, allocation).feasible
    assert slope(allocation.positions) < 1e-3 * slope(problem.rest_positions[None])


def test_ipopt_agrees_on_zero_forcing_in_one_slot():
    keys = {"nx": 4, "nz": 2, "users": 3, "box_side_m": 0.01, "weights": (1, 2, 0.5)}
    problem = fd.Scenario(access="zf", **keys).sample(1)
    allocation = IpoptPeer(problem).solve(problem)
    ours = fd.allocate(problem, allocation.layout)
    assert (ours.allocation.slot == 1).all() and ours.value > 1.1 * ours.rest_value
    assert feasible_value(problem, allocation) == pytest.approx(ours.value.item(), rel=1e-5)


def test_ipopt_moves_a_packed_array_without_breaking_its_spacing():
    problem = fd.Scenario(nx=4, nz=2, users=3).sample(1)
    allocation = IpoptPeer(problem).solve(problem)
    at_rest = allocation.replace(positions=problem.rest_positions)
    assert feasible_value(problem, allocation) > feasible_value(problem, at_rest)
    assert math.isnan(
        feasible_value(problem, allocation.replace(positions=allocation.positions * 0))
    )


def test_ipopt_ends_with_coupled_transmitters_far_from_receivers():
    problem = fd.Scenario(nx=4, nz=2, users=3).sample(1).replace(si_model="coupled")
    positions = IpoptPeer(problem).solve(problem).positions[0]
    assert torch.cdist(positions[:4], positions[4:]).min() > problem.array.box_side


@pytest.mark.parametrize("preset", ["paper", "coupled", "multipath", "factory"])
def test_ipopts_objective_is_our_wsr(small, preset):
    # At the start the station sends in every slot, so the coupling counts.
    problem = small(preset, instances=1, si_residual_db=-40)
    peer = IpoptPeer(problem, max_iter=0)
    start = peer.solve(problem)
    assert -peer._solver.stats()["iterations"]["obj"][-1] == pytest.approx(
        float(fd.evaluate(problem, start).wsr), rel=2e-2
    )
    peer = IpoptPeer(problem)
    found = feasible_value(problem, peer.solve(problem))
    assert -peer._solver.stats()["iterations"]["obj"][-1] == pytest.approx(found, rel=1e-5)


@pytest.mark.parametrize("objective", ["wsr", "max_min"])
@pytest.mark.parametrize("kind", [ClarabelPeer, MOREAU])
def test_the_conic_solvers_meet_our_time_and_power(kind, objective):
    snr = np.array([[3.0, 800.0, 40.0], [0.5, 2e4, 9.0]])
    peer = kind(3, 2.0, common=objective == "max_min")
    wanted = fd.solve_time_power(torch.tensor(snr), objective=objective).value.numpy()
    assert peer.program.values(snr, peer.solve(snr)) == pytest.approx(wanted, rel=1e-6)


def test_ipopt_meets_our_max_min_at_rest(small):
    problem = small(instances=1, objective="max_min", box_side_m=0, si_residual_db=None)
    snr = link_at(problem, find_scheme("fd_fans").home(problem)).snr
    wanted = float(fd.solve_time_power(snr, objective="max_min").value)
    assert feasible_value(problem, IpoptPeer(problem).solve(problem)) == pytest.approx(wanted, 1e-4)


def test_ipopt_meets_our_beams_at_rest(small):
    keys = {"objective": "max_min", "beam": "steered", "box_side_m": 0, "si_residual_db": None}
    problem = small("multipath", instances=1, **keys)
    wanted = float(fd.solve(problem, fd.Solver(roles="none")).value)
    assert feasible_value(problem, IpoptPeer(problem).solve(problem)) == pytest.approx(wanted, 1e-4)


def test_only_boxes_within_reach_get_a_spacing_constraint():
    rest = np.array([[0.0, 0.0], [2.0, 0.0], [4.5, 0.0], [2.4, 2.4]])
    assert _colliding_pairs(rest, reach=1.0, spacing=0.5) == ([0, 1, 2], [1, 3, 3])


def test_each_side_is_scored_on_the_instances_that_both_solve():
    peers = {"peer": lambda: lambda: np.array([1.0, math.nan, 2.0])}
    contest = Contest(lambda _: torch.tensor([2.0, 9.0, 4.0, 7.0]), peers)
    outcome = measure(Row(lambda *_: contest, 4, 3, speedup=1), torch.device("cpu"), repeats=1)
    assert outcome.means.tolist() == [3.0, 1.5]
    assert "2 of the first 3" in report.table({"work": outcome})


def test_the_fastest_peer_counts(monkeypatch):
    costs = {"slow": 9.0, "quick": 4.0, "middling": 6.0}
    peers = {name: lambda name=name: (costs[name], lambda: np.ones(1)) for name in costs}
    monkeypatch.setattr(
        "benchmarks.measure.timed", lambda work, _: work() if work in peers.values() else (1, None)
    )
    row = Row(lambda *_: Contest(lambda _: torch.ones(1), peers), 1, 1, speedup=1)
    outcome = measure(row, torch.device("cpu"), repeats=1)
    assert (outcome.peer_name, outcome.peer_seconds) == ("quick", 4.0)


@pytest.mark.parametrize(
    ("seconds", "wsr", "peer_wsr", "missed"),
    [
        ((0.02, 0.01), [0.95, 5.0], 1.0, []),
        ((0.05, 0.01), [1.0, 5.0], 1.0, ["30× by default"]),
        ((0.02, 0.02), [1.0, 5.0], 1.0, ["60× compiled"]),
        ((0.02, None), [0.8, 5.0], 1.0, ["the peer's value"]),
        ((0.02, 0.01), [1.0, math.nan], 1.0, ["the peer's value"]),
        ((0.02, 0.01), [1.0, 5.0], math.nan, ["the peer's value"]),
    ],
)
def test_each_missed_target_is_named_under_the_table(seconds, wsr, peer_wsr, missed):
    row = Row(None, 2, 1, speedup=30, compiled_speedup=60, slack=0.1)
    outcome = Outcome(row, "peer", *seconds, 1.0, np.array(wsr), np.array([peer_wsr]))
    section = report.contests("", {"work": outcome})
    assert section.text.split("\n\nMISSED: work, ")[1:] == missed
    assert section.met == (not missed)


@pytest.mark.parametrize("arguments", [["papr"], ["--device", "abacus"]])
def test_a_wrong_argument_is_named(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert repr(arguments[-1]) in capsys.readouterr().err
