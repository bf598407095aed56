"""Who sends when: against enumeration, and the order that the accesses must keep."""

import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES
from tests.methods.slots.enumeration import best_values

DRAWS = {"standby_power_w": 4e-7, "sending_power_w": 1e-5}
AT_REST = fd.Solver(positions="none", roles="none")
slow = pytest.mark.slow


def sample(instances=2, **keys):
    keys = {"nx": 3, "nz": 2, "groups": 2, "users": 4} | keys
    return fd.Scenario.preset("multipath", **keys).sample(instances, seed=21)


@pytest.mark.parametrize(
    "keys",
    [
        {"access": "zf", "users": 5},
        {"access": "zf", "users": 5, "objective": "max_min", "si_residual_db": -50},
        {"access": "mmse", "objective": "proportional", "users_per_slot": 2},
        {"access": "sic", "weights": [1, 2, 0.5, 1]},
        {"causal": True, "objective": "efficiency"},
        {"objective": "wsr", "papr": 1.2} | DRAWS,
        pytest.param({"access": "sic", "users": 5, "objective": "max_min"}, marks=slow),
        pytest.param({"causal": True, "users": 5, "objective": "max_min"}, marks=slow),
        pytest.param({"access": "zf", "causal": True, "users": 5}, marks=slow),
        pytest.param({"access": "sic", "causal": True} | DRAWS, marks=slow),
    ],
    ids=str,
)
def test_slots_and_orders_are_those_of_an_enumeration(keys):
    problem = sample(**keys)
    layout = SCHEMES["fd_fans"].home(problem)
    found, best = fd.allocate(problem, layout), best_values(problem, layout, "fd_fans")
    assert (best > 0).all()
    assert (found.value >= 0.99 * best).all()
    assert (found.time_power_bound >= best).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"users": 4},
        {"users": 3, "objective": "max_min", "p_avg_dbm": 30},
        pytest.param({"users": 8, "objective": "proportional"}, marks=slow),
        pytest.param({"users": 6, "harvester": "logistic", "p_avg_dbm": 45}, marks=slow),
    ],
    ids=str,
)
def test_a_better_receiver_never_loses_and_a_limit_never_gains(keys):
    limits = {"none": {}, "causal": {"causal": True}, "draws": DRAWS}
    values = {}
    for access, limit in itertools.product(("tdma", "zf", "mmse", "sic"), limits):
        shared = {} if access == "tdma" else {"users_per_slot": 3}
        problem = sample(access=access, **keys, **limits[limit], **shared)
        values[access, limit] = fd.solve(problem, AT_REST).value
        assert (values[access, limit] <= values[access, "none"] * (1 + 1e-6)).all()
    for limit in limits:
        ladder = torch.stack([values[access, limit] for access in ("tdma", "zf", "mmse", "sic")])
        assert (ladder[1:] >= ladder[:-1] * (1 - 1e-9)).all()
        assert (ladder[-1] > 1.01 * ladder[0]).any()


@pytest.mark.parametrize("access", ["zf", "mmse", "sic"])
def test_users_with_one_channel_or_none_give_finite_results(access):
    problem = sample(access=access, box_side_wavelengths=0)
    points, gains = problem.source_positions.clone(), problem.source_gains.clone()
    points[0, 1], gains[0, 1], gains[1, 2] = points[0, 0], gains[0, 0], 0
    problem = problem.replace(source_positions=points, source_gains=gains)
    found = fd.solve(problem)
    assert (found.status == "converged").all() and found.rates.isfinite().all()
    assert (found.value > 0).all() and found.allocation.slot[1, 2] == 0
    together = found.allocation.replace(slot=torch.ones_like(found.allocation.slot))
    assert fd.evaluate(problem, together).rates.isfinite().all()


@pytest.mark.parametrize("keys", [{}, {"causal": True}, {"access": "sic"}], ids=str)
def test_users_who_cannot_cover_their_standby_do_not_send(keys):
    problem = sample(standby_power_w=[0, 1, 0, 0], **keys)
    found = fd.solve(problem, AT_REST)
    assert (found.rates[:, 1] == 0).all() and (found.value > 0).all()
    nobody = fd.solve(problem.replace(standby_power=1.0, objective="max_min"), AT_REST)
    assert (nobody.value == 0).all() and (nobody.upper_bound == 0).all()


def test_a_user_who_barely_wakes_is_served():
    problem = sample(1, users=3, causal=True, objective="max_min")
    layout = SCHEMES["fd_fans"].home(problem)
    weakest = (problem.channel(layout.positions).abs().square() * layout.tx).sum(-1).min()
    floor = 10 * (weakest * problem.p_peak / 1.01).log10().item() + 30
    keys = {"harvester": "threshold", "sensitivity_dbm": floor}
    problem = sample(1, users=3, causal=True, objective="max_min", **keys)
    assert fd.allocate(problem, layout).value > 0


def test_an_instance_has_the_same_slots_in_any_batch():
    problem = sample(3, access="mmse", users=7, causal=True)
    whole, alone = fd.solve(problem, AT_REST), fd.solve(problem[2], AT_REST)
    assert torch.equal(whole.allocation.slot[2], alone.allocation.slot[0])
    torch.testing.assert_close(whole.value[2:], alone.value, rtol=1e-7, atol=0)


@pytest.mark.parametrize("keys", [{"access": "zf"}, {"access": "sic", "causal": True}], ids=str)
def test_padding_changes_no_schedule(keys):
    problem = sample(users=5, objective="max_min", **keys)
    padded = fd.Problem.cat([problem, sample(1, users=7, objective="max_min", **keys)])[:2]
    wanted, found = (fd.solve(each, AT_REST) for each in (problem, padded))
    torch.testing.assert_close(found.rates[:, :5], wanted.rates, rtol=1e-6, atol=0)
    assert not found.allocation.slot[:, 5:].any()


def test_a_user_who_barely_runs_sends_in_any_batch():
    keys = {"nx": 4, "nz": 2, "groups": 2, "users": 5}
    problem = fd.Scenario(**keys, standby_power_w=8e-6, sending_power_w=1e-4).sample(10)
    best = best_values(problem[9], SCHEMES["fd_fans"].home(problem[9]), "fd_fans")
    for batch in (problem[9], problem):
        found = fd.solve(batch, AT_REST)
        assert 0.999 * best < found.value[-1] < found.time_power_bound[-1] < 1.05 * best
