"""What must hold whatever the best value is, on seeded instances."""

import pytest
import torch

import fdfans_torch as fd

AT_REST = fd.Solver(positions="none", roles="none")
FOUR = {"nx": 2, "nz": 2, "groups": 2, "users": 4}


def assert_no_worse(found, other, share):
    assert (other > 0).any() and (found >= other * (1 - share)).all()


@pytest.mark.parametrize("harvester", ["linear", "logistic"])
@pytest.mark.parametrize("objective", ["least_power", "efficiency", "max_min"])
def test_a_half_duplex_schedule_is_a_full_duplex_one_too(objective, harvester):
    keys = {"users": 3, "p_avg_dbm": 40, "si_residual_db": -22, "harvester": harvester}
    keys |= {"required_rate_bps": [2e5, 1e3, 500], "enforce_rates": True}
    problem = fd.Scenario(objective=objective, **keys).sample(6, seed=11)
    full, half = (fd.solve(problem, AT_REST, scheme=name) for name in ("fd_fixed", "hd_fans"))
    assert_no_worse(full.value, half.value, 1e-5)


@pytest.mark.parametrize("objective", ["max_min", "proportional", "wsr"])
def test_rates_that_are_met_anyway_cost_nothing(objective):
    keys = {"beam": "isotropic", "si_residual_db": -20, "objective": objective}
    problem = fd.Scenario.preset("multipath", **keys, **FOUR).sample(32, seed=12)
    free = fd.solve(problem, AT_REST, scheme="fd_fixed")
    held = problem.replace(enforce_rates=True, required_rates=free.rates * problem.bandwidth / 15)
    assert_no_worse(fd.solve(held, AT_REST, scheme="fd_fixed").value, free.value, 1e-4)


def test_float32_keeps_the_channel_of_far_sources():
    problem = fd.Scenario.preset("field_response", region_wavelengths=3, **FOUR).sample(4, seed=13)
    single = problem.to(torch.float32)
    found = fd.solve(single)
    true = fd.evaluate(problem, found.allocation.to(torch.float64)).wsr
    torch.testing.assert_close(found.wsr.double(), true, rtol=1e-4, atol=0)
    for same in (single.replace(noise=1e-13), fd.Problem.cat([single[:1], single[1:]])):
        assert same.dtype == torch.float32
        assert torch.equal(same.source_positions, problem.source_positions)
