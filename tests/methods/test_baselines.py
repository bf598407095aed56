"""Patience, and the baselines that the literature compares with."""

import pytest
import torch

import fdfans_torch as fd

FOUR = fd.Scenario.preset("field_response", nx=2, nz=2, groups=2, users=4, region_wavelengths=3)


@pytest.mark.parametrize(("patience", "calls"), [(1, 1), (4, 4), (50, 6)])
def test_a_method_is_asked_until_its_patience_or_the_rounds_end(patience, calls):
    rounds = []

    def idle(problem, allocation, context):
        rounds.append(context.round)
        return allocation.layout

    fd.solve(FOUR.sample(1), fd.Solver(positions=idle, roles="none", rounds=6, patience=patience))
    assert rounds == list(range(calls))


def test_with_patience_random_positions_are_the_best_of_many():
    problem = FOUR.sample(8)
    one, many = (
        fd.solve(problem, fd.Solver(positions="random", roles="none", rounds=30, patience=count))
        for count in (1, 30)
    )
    assert (many.value >= one.value).all() and many.value.mean() > 1.1 * one.value.mean()


@pytest.mark.parametrize("keys", [{}, {"beam": "steered"}, {"access": "zf", "users": 2}])
def test_alternating_selection_stays_on_its_grid_and_nears_the_search_there(keys):
    scenario = FOUR.replace(**keys)
    problem, ports = scenario.sample(4), scenario.replace(port_step_wavelengths=0.5).sample(4)
    found = fd.solve(problem, fd.Solver(positions="alternating_selection"))
    assert fd.check(ports, found.allocation).feasible.all()
    rest, best = fd.solve(problem, scheme="fd_fixed").value, fd.solve(ports).value
    assert (found.value - rest).mean() > 0.7 * (best - rest).mean()


def test_a_single_antenna_takes_the_best_point_of_the_grid():
    problem = FOUR.replace(nx=1, nz=1, groups=1, users=1).sample(4)
    found = fd.solve(problem, fd.Solver(positions="alternating_selection"), scheme="hd_fans_full")
    steps = torch.arange(-3, 4, dtype=torch.float64) * problem.wavelength / 2
    grid = problem.rest_positions + torch.cartesian_prod(steps, steps)
    best = torch.stack([problem.channel(at[None]).abs().flatten() for at in grid]).amax(0)
    torch.testing.assert_close(problem.channel(found.allocation.positions).abs().flatten(), best)
