"""Moving at a cost."""

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.objectives import OBJECTIVES

MOTORS = {"antenna_speed_m_per_s": 0.5, "block_s": 0.1, "motor_power_w": 0.05}


def shifted(problem, metres):
    layout = fd.solve(problem, fd.Solver(positions="none", roles="none")).allocation.layout
    return fd.Layout(layout.positions + layout.positions.new_tensor(metres), layout.tx, layout.rx)


def test_the_time_and_energy_of_moving_are_the_models(small):
    problem = small(**MOTORS, objective="efficiency")
    found = fd.allocate(problem, shifted(problem, [0.005, -0.002]))
    allocation, metrics = found.allocation, fd.evaluate(problem, found.allocation)
    # 5 mm at 0.5 m/s are a tenth of the block, and eight antennas travel 7 mm each.
    assert metrics.moving_time.tolist() == pytest.approx([0.01] * 3)
    assert metrics.moving_energy.tolist() == pytest.approx([0.05 * 8 * 0.007 / 0.5] * 3)
    assert allocation.time.sum(1).tolist() == pytest.approx([0.9] * 3)
    drawn = (allocation.time * allocation.power).sum(1) + 0.1 + 0.056
    torch.testing.assert_close(found.value, found.wsr * 1e6 / drawn)
    torch.testing.assert_close(metrics.energy_efficiency, metrics.sum_rate / 0.256)
    whole = allocation.replace(time=allocation.time / 0.9, power=allocation.power * 0.9)
    assert fd.check(problem, whole).time_budget.tolist() == pytest.approx([0.1] * 3)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("papr", [1.05, 2])
def test_time_and_power_are_the_best_in_the_time_that_is_left(small, objective, papr):
    """Against a problem whose whole block is that time, with the energy of the true block."""
    keys = {"required_rate_bps": 1e4, "enforce_rates": True, "standby_power_w": 1e-6}
    keys |= {"objective": objective, "papr": papr, "si_residual_db": None}
    problem, free = small(**MOTORS, **keys), small(**keys)
    found = fd.allocate(problem, layout := shifted(problem, [0.005, 0.0]))
    free = free.replace(
        p_avg=free.p_avg / 0.9,
        required_rates=free.required_rates / 0.9,
        standby_power=free.standby_power / 0.9,
        circuit_power=(0.1 + 0.04) / 0.9,
    )
    factor = 1 if objective in ("efficiency", "least_power") else 0.9
    assert (found.value > 0).all() and fd.check(problem, found.allocation).feasible.all()
    torch.testing.assert_close(
        found.value, factor * fd.allocate(free, layout).value, rtol=1e-5, atol=0
    )
    assert (found.time_power_bound >= found.value * (1 - 1e-9)).all()


def test_a_layout_that_is_not_reached_within_the_block_fails(small):
    problem = small(antenna_speed_m_per_s=0.004)
    assert set(fd.allocate(problem, shifted(problem, [0.005, 0.0])).status) == {"failed"}


def test_fixed_schemes_pay_nothing(small):
    problem, free = (small(objective="efficiency", **keys) for keys in (MOTORS, {}))
    found = fd.solve(problem, scheme="fd_fixed_apart")
    torch.testing.assert_close(found.value, fd.solve(free, scheme="fd_fixed_apart").value)
    metrics = fd.evaluate(problem, found.allocation, scheme="fd_fixed_apart")
    torch.testing.assert_close(metrics.value, found.value)
    assert not metrics.moving_time.any()


@pytest.mark.parametrize("keys", [{}, {"nx": 4, "nz": 4, "users": 6, "objective": "max_min"}])
def test_a_slower_motor_gains_nothing_and_rest_is_never_better(small, keys):
    speeds = 1e-4, 0.02, 0.1, 1, None
    problems = [small("multipath", antenna_speed_m_per_s=speed, **keys) for speed in speeds]
    found = [fd.solve(problem) for problem in problems]
    values = torch.stack([each.value for each in found])
    assert (values[:-1] <= 1.01 * values[1:]).all() and (values[3] > 1.02 * values[0]).all()
    rest = fd.solve(problems[0], scheme="fd_fixed").value
    assert (values >= rest * (1 - 1e-9)).all()
    for problem, each in zip(problems, found, strict=True):
        assert fd.check(problem, each.allocation).feasible.all()
        assert (each.value <= each.upper_bound).all()


def test_the_roles_at_rest_are_searched_too():
    scenario = fd.Scenario.preset(
        "multipath", port_step_wavelengths=0.5, antenna_speed_m_per_s=0.01
    )
    problem = scenario.sample(4, seed=9)
    assert (fd.solve(problem).value >= fd.solve(problem, scheme="fd_fixed").value - 1e-9).all()


def test_antennas_stay_at_rest_where_moving_gains_too_little():
    problem = fd.Scenario(antenna_speed_m_per_s=1, block_s=0.1).sample(3)
    positions = fd.solve(problem).allocation.positions
    torch.testing.assert_close(
        positions, problem.rest_positions.expand_as(positions), atol=1e-12, rtol=0
    )


def test_the_search_finds_the_reach_that_is_best():
    """Against free searches in boxes of fixed sizes, which then pay for their moves."""
    scenario = fd.Scenario.preset("multipath", antenna_speed_m_per_s=1, block_s=0.1)
    problem, values = scenario.sample(4, seed=9), []
    for side in (1, 2, 3, 4, 6, 12):
        boxed = scenario.replace(box_side_wavelengths=side, antenna_speed_m_per_s=None)
        layout = fd.solve(boxed.sample(4, seed=9)).allocation.layout
        values.append(fd.allocate(problem, layout).value)
    assert fd.solve(problem).value.mean() > torch.stack(values).amax(0).mean()


def test_dearer_motors_move_less_under_efficiency(small):
    def travel(watts):
        keys = MOTORS | {"motor_power_w": watts, "objective": "efficiency"}
        problem = small("multipath", **keys)
        return (fd.solve(problem).allocation.positions - problem.rest_positions).abs().sum()

    assert travel(0.1) < 0.5 * travel(0.0)


def test_the_slopes_count_the_time_that_is_left(small):
    problem = small(**MOTORS, si_residual_db=None)
    layout = shifted(problem, [0.005, 0.0])
    watts = problem.p_avg.clone().requires_grad_()
    fd.allocate(problem.replace(p_avg=watts), layout, differentiable=True).value.sum().backward()
    more, less = (fd.allocate(problem.replace(p_avg=0.1 + d), layout).value for d in (1e-4, -1e-4))
    torch.testing.assert_close(watts.grad, (more - less) / 2e-4, rtol=1e-3, atol=0)


@pytest.mark.parametrize("key", ["antenna_speed_m_per_s", "block_s"])
@pytest.mark.parametrize("value", [0, -1])
def test_a_speed_or_block_that_is_not_positive_is_refused(key, value):
    with pytest.raises(fd.InputError, match=f"scenario.{key} cannot be {value}"):
        fd.Scenario(**{key: value})


def test_the_report_and_the_file_hold_the_cost(run):
    words = "scenario=multipath", "scenario.antenna_speed_m_per_s=1", "scenario.block_s=0.1"
    status, out, _ = run(*words, "scenario.motor_power_w=0.01", "instances=2", "output_dir=out")
    problem, solution = fd.load("out/results.npz")
    assert status == 0 and (problem.travel_per_block, problem.motor_power) == (0.1, 0.01)
    seconds = (solution.allocation.positions - problem.rest_positions).abs().amax((1, 2)).mean()
    assert f"{1e3 * seconds:.3g} ms" in out.partition("Moving takes")[2].splitlines()[0]
