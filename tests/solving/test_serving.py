"""Where not all users can run, as many as possible do."""

import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.model.running import running
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.solving import admission

EIGHT = {"nx": 4, "nz": 2, "groups": 2}
AT_REST = fd.Solver(positions="none", roles="none")


def count(problem, solution):
    return running(problem, solution.rates).sum(1)


def test_the_count_is_that_of_an_enumeration_of_all_sets():
    keys = {"users": 5, "required_rate_bps": [4e6, 1e6, 3e6, 2e6, 2.5e6], "si_residual_db": None}
    problem = fd.Scenario.preset("multipath", serve_most=True, **EIGHT, **keys).sample(6)
    sets = torch.tensor(list(itertools.product([0.0, 1.0], repeat=5)))[1:]
    every = problem[torch.arange(6).repeat_interleave(len(sets))]
    every = every.replace(
        required_rates=every.required_rates * sets.repeat(6, 1), enforce_rates=True
    )
    feasible = (fd.solve(every, AT_REST).value > 0).view(6, -1)
    found = fd.solve(problem, AT_REST)
    assert count(problem, found).tolist() == (feasible * sets.sum(1)).amax(1).tolist()
    assert (
        count(problem, found).sum()
        > count(problem, fd.solve(problem.replace(serve_most=False), AT_REST)).sum()
    )
    assert (found.status == "converged").all() and (found.value <= found.time_power_bound).all()
    sensors = fd.verdict(problem, found)
    left = sensors["could_run_alone"] == "yes"
    assert set(sensors["reason"][left]) == {"misses its rate"}
    beside = left & (count(problem, found) > 0).repeat_interleave(5).numpy()
    assert ((sensors["shortfall_db"][beside] > 1) & (sensors["shortfall_db"][beside] < 7)).all()
    torch.testing.assert_close(found.history[:, -1], found.value)
    with pytest.raises(fd.InputError, match="serve_most had to choose"):
        fd.solve(problem, AT_REST, differentiable=True)


@pytest.mark.slow
def test_sensors_that_cannot_share_the_beams_do_not_all_starve():
    scenario = fd.Scenario.preset(
        "hall", users=6, standby_power_w=1.5e-5, distance_m=[2, 4], **EIGHT
    )
    problem = scenario.sample(3)
    found, plain = (fd.solve(problem.replace(serve_most=each), AT_REST) for each in (True, False))
    assert (count(problem, found) >= count(problem, plain).clamp(min=1)).all()
    assert count(problem, found).sum() > count(problem, plain).sum()
    assert fd.check(problem, found.allocation).feasible.all()
    alone = fd.solve(problem[1], AT_REST)
    torch.testing.assert_close(alone.rates, found.rates[1:2], rtol=1e-4, atol=0)


def test_an_answer_that_serves_all_stands_and_enforced_rates_are_still_shared(small):
    problem = small("multipath", objective="max_min", required_rate_bps=1e3, serve_most=True)
    plain = problem.replace(serve_most=False)
    torch.testing.assert_close(fd.solve(problem).value, fd.solve(plain).value)
    found = fd.solve(problem.replace(enforce_rates=True, required_rates=1e8), AT_REST)
    assert (found.status == "infeasible").all() and (found.rates > 0).all()


@pytest.mark.parametrize(
    "keys", [{"objective": "max_min"}, {"objective": "least_power", "required_rate_bps": 1e4}]
)
def test_a_standby_power_leaves_no_user_without_a_rate_and_the_bound_tight(keys):
    scenario = fd.Scenario.preset("hall", users=5, standby_power_w=2e-6, serve_most=False, **keys)
    found = fd.solve(scenario.sample(4, seed=5), fd.Solver(plan={"sensitivity": 1.0}))
    assert (found.value > 0.98 * found.time_power_bound).all()
    assert (found.value <= found.time_power_bound).all() and (found.value > found.rest_value).all()


def test_a_rough_merit_is_near_the_true_one_where_standby_decides_the_least_power():
    """The search ranks its starts by that merit, at any smoothing."""
    keys = {"objective": "least_power", "required_rate_bps": 1e4, "users": 3, "harvester": "linear"}
    problem = fd.Scenario.preset("hall", beam="ideal", serve_most=False, **keys).sample(16)
    scheme = find_scheme("fd_fans")
    home = scheme.home(problem)
    true = evaluate(problem, home, scheme).merit
    assert true.min() > 50  # so each user harvests far more than its standby power
    for smoothing in (0.03, 1.0):
        rough = evaluate(problem, home, scheme, Effort.ROUGH, smoothing=smoothing).merit
        torch.testing.assert_close(rough, true, rtol=0.01, atol=0)


@pytest.mark.parametrize(
    ("in_order", "lead"),
    [("111100", 4), ("110111", 4), ("110001", 2), ("011000", 1), ("001000", 0)],
)
def test_a_gap_in_a_sites_order_counts_against_a_trial(in_order, lead):
    ranks = torch.tensor([[3, 0, 5, 1, 4, 2]])
    runs = torch.tensor([[each == "1" for each in in_order]]).gather(1, ranks)
    assert admission.lead_in_order(runs, ranks).tolist() == [lead]


def test_a_sensor_that_fails_in_a_draw_does_not_shut_out_those_behind_it(monkeypatch):
    problem = fd.Scenario.preset("paper", users=12, required_rate_bps=1).sample(1)
    home = fd.solve(problem, scheme="fd_fixed").allocation.layout
    ranks, _ = admission.ranks_at(problem, home, problem)
    able = ranks != 2
    monkeypatch.setattr(
        admission, "_tried", lambda *given: admission.Admitted(given[4] & able, given[3])
    )
    found = admission.admitted_at(problem, None, fd.Solver(), home, typical=problem)
    assert torch.equal(found.users, able)
