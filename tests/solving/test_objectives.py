"""Whole solves under every objective, with and without required rates."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fdfans_torch as fd
from fdfans_torch.objectives import OBJECTIVES

ARRAY = {"nx": 6, "nz": 5, "groups": 2, "box_side_m": 0.018}
# Neither the careful search, nor one over the slots that radiate.
QUICK = {**ARRAY, "users": 5, "si_residual_db": None}
BRIEF = fd.Solver(rounds=1)


@st.composite
def problems(draw):
    """Three instances with awkward users, and required rates near what is possible at rest."""
    users = draw(st.sampled_from([1, 2, 4]))
    problem = fd.Scenario.preset(
        draw(st.sampled_from(["paper", "coupled"])),
        **ARRAY,
        users=users,
        p_avg_dbm=draw(st.sampled_from([-10, 20, 50])),
        papr=draw(st.sampled_from([1, 2, 10])),
        si_residual_db=draw(st.sampled_from([None, -60, -30])),
    ).sample(3, seed=draw(st.integers(0, 99)))
    factors = st.lists(st.sampled_from([1.0, 3.0, 1.0, 0.0]), min_size=users, max_size=users)
    gains = problem.source_gains.clone()
    gains[1] *= torch.tensor(draw(factors))[:, None]
    scheme = draw(st.sampled_from(["fd_fans", "fd_fixed", "hd_fans", "far_field"]))
    fixed = fd.Solver(positions="none", roles="none")
    most = fd.solve(problem.replace(objective="max_min"), fixed, scheme=scheme).value
    asked = draw(st.sampled_from([0.5, 1 - 1e-6, 1 + 1e-6, 2.0]))
    problem = problem.replace(
        source_gains=gains,
        weights=draw(factors),
        required_rates=asked * most[:, None] * problem.bandwidth,
        objective=draw(st.sampled_from(list(OBJECTIVES))),
        enforce_rates=draw(st.booleans()),
    )
    return problem, scheme, asked


@settings(max_examples=8)
@given(problems())
def test_results_are_feasible_bounded_and_the_same_alone(case):
    problem, scheme, asked = case
    solution = fd.solve(problem, BRIEF, scheme=scheme)
    value, infeasible = solution.value, torch.from_numpy(solution.status == "infeasible")
    assert "failed" not in solution.status
    assert fd.check(problem, solution.allocation, scheme=scheme).feasible.all()
    missed = (solution.rates * problem.bandwidth < problem.required_rates * (1 - 1e-9)).any(-1)
    enforced = problem.enforce_rates or problem.objective == "least_power"
    assert torch.equal(infeasible, missed & enforced) and not value[infeasible].any()
    assert asked > 1 or scheme == "far_field" or not infeasible[0]
    torch.testing.assert_close(value, fd.evaluate(problem, solution.allocation).value)
    for bound in (solution.time_power_bound, solution.upper_bound):
        assert (bound >= value * (1 - 1e-9)).all()
    alone = fd.solve(problem[1], BRIEF, scheme=scheme)
    assert alone.status[0] == solution.status[1]
    torch.testing.assert_close(alone.value, value[1:2], rtol=1e-6, atol=0)


def test_each_objective_wins_on_its_own_measure(small):
    problem = small("multipath", 8, **QUICK, required_rate_bps=2e5)
    answers = {
        name: fd.solve(problem.replace(objective=name), BRIEF).allocation for name in OBJECTIVES
    }
    for name in OBJECTIVES:
        judged = problem.replace(objective=name)
        means = {by: fd.evaluate(judged, answer).value.mean() for by, answer in answers.items()}
        own = means.pop(name)
        assert own > max(means.values()), name


@pytest.mark.parametrize("objective", ["max_min", "proportional", "least_power"])
def test_the_objective_drives_the_position_search(small, objective):
    problem = small("multipath", 8, **QUICK, objective=objective, required_rate_bps=2e5)
    for_wsr = fd.solve(problem.replace(objective="wsr")).allocation.layout
    assert fd.solve(problem).value.mean() > 1.01 * fd.allocate(problem, for_wsr).value.mean()


def test_moving_meets_rates_that_antennas_at_rest_cannot(small):
    problem = small("multipath", **QUICK, objective="max_min")
    at_rest = fd.solve(problem, scheme="fd_fixed").upper_bound
    problem = problem.replace(objective="least_power", required_rates=1.02e6 * at_rest[:, None])
    fixed = fd.solve(problem, scheme="fd_fixed")
    assert (fixed.status == "infeasible").all() and not fixed.upper_bound.any()
    assert (fd.solve(problem).status == "converged").all()


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"objective": "max_min"}, "converged"),
        ({"objective": "proportional"}, "converged"),
        ({"objective": "least_power", "required_rate_bps": 1e5}, "infeasible"),
    ],
)
def test_users_out_of_reach_leave_the_others_served(small, keys, status):
    three = small("multipath", users=3, **keys)
    four = small("multipath", conversion_efficiency=[0.5**8] * 3 + [0], **keys)
    solution = fd.solve(four, scheme="fd_fixed")
    assert (solution.status == status).all()
    assert not (solution.value.any() or solution.upper_bound.any() or solution.history.any())
    rates = fd.solve(three, scheme="fd_fixed").rates
    torch.testing.assert_close(solution.rates[:, :3], rates, rtol=1e-6, atol=0)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_an_instance_that_is_not_finite_fails_alone(small, objective):
    problem = small(**QUICK, objective=objective, required_rate_bps=1e5, enforce_rates=True)
    spoilt = problem.replace(noise=problem.noise * torch.tensor([1, torch.nan, 1]))
    solution, whole = fd.solve(spoilt), fd.solve(problem)
    assert solution.status[1] == "failed" and solution.value[1].isnan()
    torch.testing.assert_close(solution.value[::2], whole.value[::2])


@pytest.mark.parametrize(
    "keys", [{"objective": "max_min"}, {"enforce_rates": True}, {"serve_most": True}]
)
def test_the_paper_s_solver_says_what_it_knows(small, keys):
    with pytest.raises(fd.InputError, match="paper knows only the paper's weighted sum rate"):
        fd.solve(small(**keys), fd.Solver.preset("paper"))


@pytest.mark.parametrize("positions", ["gradient", "particle_swarm", "random"])
def test_other_methods_follow_the_objective(small, positions):
    solver = fd.Solver(positions=positions, time_power="equal", rounds=1)
    solution = fd.solve(small("multipath", objective="max_min"), solver)
    assert (solution.value >= solution.rest_value).all() and (solution.value > 0).all()
    assert (solution.value <= solution.time_power_bound).all()


def test_a_thorough_search_is_no_worse_and_bounds_more_tightly(small):
    problem = small(
        "multipath", objective="max_min", nx=6, users=6, box_side_m=0.006, si_residual_db=None
    )
    usual, thorough = fd.solve(problem), fd.solve(problem, fd.Solver.preset("thorough"))
    assert (usual.value <= thorough.value).all() and (thorough.value < thorough.upper_bound).all()
    assert thorough.upper_bound.mean() < usual.upper_bound.mean()


def test_float32_keeps_required_rates_met(small, tmp_path):
    problem = small("multipath", **QUICK, objective="least_power", required_rate_bps=2e5).to(
        torch.float32
    )
    solution = fd.solve(problem)
    assert (fd.evaluate(problem, solution.allocation).value > 0).all()
    fd.save(tmp_path / "results.npz", problem, solution)
    assert (fd.load(tmp_path / "results.npz")[1].status == "converged").all()


def test_a_site_of_240_users_is_served():
    keys = {"users": 240, "required_rate_bps": 2e4, "enforce_rates": True}
    solution = fd.solve(fd.Scenario(**ARRAY, **keys).sample(1))
    assert np.all(solution.status == "converged") and (solution.rates >= 0.02).all()
    assert solution.value > 0.999 * solution.time_power_bound


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_value_is_differentiable(small, objective):
    problem = small(objective=objective, required_rate_bps=1e2, weights=[1, 0, 2, 1])
    allocation = fd.solve(problem.replace(objective="wsr", weights=1.0)).allocation

    def value(time):
        return fd.evaluate(problem, allocation.replace(time=time)).value.log()

    assert torch.autograd.gradcheck(value, (allocation.time + 0.01).requires_grad_())
