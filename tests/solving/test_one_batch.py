"""What a result records and bounds must not depend on the other instances of its batch."""

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.io.results.merge import merge_results
from fdfans_torch.solving import blocks


@pytest.fixture
def noisy_last(small):
    """Only the last instance has so low an SNR that it goes on with the thorough plan."""
    problem = small("multipath", instances=2, nz=4, users=5)
    return problem.replace(noise=problem.noise * torch.tensor([1e-6, 1e5], dtype=torch.float64))


def test_a_users_keys_hold_in_the_thorough_plan(noisy_last):
    keys = {"polish_steps": 3, "scattered_starts": 0}
    record = fd.solve(noisy_last[1], fd.Solver(plan=keys)).provenance
    assert keys.items() <= record["thorough_plan"].items()
    assert record["thorough_plan"]["stretched_starts"] > record["plan"]["stretched_starts"]


def test_a_recorded_plan_is_widened_as_it_was(noisy_last):
    first = fd.solve(noisy_last[1])
    again = fd.solve(noisy_last[1], fd.Solver(plan=first.provenance["plan"]))
    assert again.provenance["thorough_plan"] == first.provenance["thorough_plan"]
    assert torch.equal(again.value, first.value)


def test_an_unused_thorough_plan_is_neither_made_nor_recorded(noisy_last, monkeypatch):
    monkeypatch.setattr(blocks, "thorough_plan", None)
    assert "thorough_plan" not in fd.solve(noisy_last[0]).provenance


def test_the_plan_for_the_roles_at_rest_is_recorded_where_moving_has_a_cost(small):
    record = fd.solve(small("multipath", antenna_speed_m_per_s=1, block_s=0.1)).provenance
    assert record["resting_plan"]["passes"] == 0 < record["plan"]["passes"]
    assert "resting_plan" not in fd.solve(small("multipath")).provenance


@pytest.mark.parametrize("keys", [{"knowledge": "paths"}, {"p_avg_dbm": 15}], ids=str)
def test_a_users_number_of_beams_holds_at_a_layout_that_was_chosen_before(keys):
    problem = fd.Scenario.preset("hall", users=4, nx=4, nz=4, **keys).sample(2)
    plan = {"sensitivity": 1.0, "stretched_starts": 2}
    usual, one = (fd.solve(problem, fd.Solver(plan=each)) for each in (plan, {**plan, "beams": 1}))
    assert usual.provenance.keys() & {"samples", "admission"}
    assert one.allocation.beams.shape[1] == 1 < usual.allocation.beams.shape[1]


def test_a_later_batchs_thorough_plan_is_recorded(noisy_last, tmp_path):
    wanted = fd.solve(noisy_last).provenance["thorough_plan"]
    assert fd.solve(noisy_last, fd.Solver(batch_size=1)).provenance["thorough_plan"] == wanted
    parts = [tmp_path / "0.npz", tmp_path / "1.npz"]
    for number, path in enumerate(parts):
        fd.save(path, noisy_last[number], fd.solve(noisy_last[number]))
    merge_results(parts, tmp_path / "all.npz")
    assert fd.load(tmp_path / "all.npz")[1].provenance["thorough_plan"] == wanted


@pytest.mark.parametrize(
    "goal",
    [
        {"objective": "max_min"},
        {"objective": "proportional"},
        {"objective": "least_power", "required_rates": 1e3},
        {"enforce_rates": True, "required_rates": 1e3},
    ],
)
def test_a_user_out_of_reach_changes_only_its_own_instances_bound(small, goal):
    problem = small().replace(**goal)
    gains = problem.source_gains.clone()
    gains[0, 0] = 0
    whole = fd.solve(problem, scheme="fd_fixed").time_power_bound
    found = fd.solve(problem.replace(source_gains=gains), scheme="fd_fixed")
    assert found.time_power_bound[0] == found.value[0] == 0
    assert (whole > 0).all() and torch.equal(found.time_power_bound[1:], whole[1:])
