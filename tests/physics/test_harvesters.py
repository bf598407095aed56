import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import fdfans_torch as fd
from fdfans_torch.numerics.counting import OperationCount
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.physics.harvesters.logistic import Logistic
from fdfans_torch.physics.harvesters.piecewise import Table
from fdfans_torch.physics.harvesters.threshold import Threshold

STILL = fd.Solver(positions="none", roles="none")
CURVES = [
    Threshold(-13, 10, 0.6),
    Logistic((0.024, 150, 0.014)),
    Logistic((1e-4, 1e4, 0)),
    Table([(1e-5, 0), (2e-5, 0), (1e-4, 6e-5), (5e-4, 1e-4), (1e-3, 5e-4), (3e-3, 6e-4)]),
]
WATTS = torch.logspace(-8, 0, 4001, dtype=torch.float64)


def test_the_curves_have_their_formulas():
    watts = torch.tensor([0, 5e-5, 1e-3, 1], dtype=torch.float64)
    floor = 10**-4.3
    assert CURVES[0].power(watts).tolist() == pytest.approx(
        [0, 0, 0.6 * (1e-3 - floor), 0.6 * (1e-2 - floor)]
    )
    wanted = (
        0.024 * (1 - np.exp(-150 * watts.numpy())) / (1 + np.exp(-150 * (watts.numpy() - 0.014)))
    )
    assert CURVES[1].power(watts).tolist() == pytest.approx(wanted)
    assert (CURVES[0].sensitivity, CURVES[3].sensitivity) == pytest.approx((floor, 2e-5))


@pytest.mark.parametrize("curve", CURVES)
def test_the_bounds_on_a_curve_hold_and_are_tight(curve):
    power, envelope = curve.power(WATTS), curve.envelope(WATTS)
    best = (power / WATTS).cummax(0).values
    assert (curve.best_efficiency(WATTS) >= best * (1 - 1e-12)).all()
    torch.testing.assert_close(curve.best_efficiency(WATTS), best, rtol=5e-3, atol=0)
    assert (envelope >= power * (1 - 1e-12)).all() and envelope[-1].isclose(power[-1])
    assert ((envelope.diff() / WATTS.diff()).diff() < 1e-9).all()


@pytest.mark.parametrize("curve", [CURVES[0], CURVES[3]])
def test_a_rounded_curve_rises_everywhere_and_stays_near(curve):
    watts = WATTS[WATTS < 0.1].requires_grad_()
    power, slope = curve.rounded(0.03).power_and_slope(watts)
    assert (power > 0).all() and (slope > 0).all()
    torch.testing.assert_close(slope, torch.autograd.grad(power.sum(), watts)[0])
    assert ((power - curve.power(watts)).abs() < 0.02 * watts).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"harvester": "logistic", "logistic": [0.1, 150, 0.014]}, "more than it takes in"),
        ({"harvester": "logistic", "logistic": [0.1, 0, 0.014]}, "above 0"),
        ({"harvester": "threshold", "saturation_dbm": -20}, "must be above"),
    ],
)
def test_impossible_curves_are_refused(keys, words):
    with pytest.raises(fd.InputError, match=words):
        fd.Scenario(**keys)


def best_by_enumeration(problem, allocation):
    """A local search over times and powers from every on-off pattern."""

    def loss(point):
        time, level = torch.tensor(point).abs().view(2, 1, -1)
        time, power = time / time.sum(), level.clamp(max=1) * problem.p_peak
        power = power / ((time * power).sum() / problem.p_avg).clamp(min=1)
        return -float(fd.evaluate(problem, allocation.replace(time=time, power=power)).value)

    starts = ([0.05, 1, 1, 1, *on] for on in itertools.product((0.01, 0.9), repeat=2))
    return -min(
        minimize(loss, start, method="Nelder-Mead", options={"maxfev": 120}).fun for start in starts
    )


@pytest.mark.parametrize(("objective", "dbm"), [("max_min", 30), ("wsr", 55)])
def test_the_schedule_is_as_good_as_a_local_search_from_every_pattern(small, objective, dbm):
    problem = small(
        instances=1,
        users=2,
        harvester="threshold",
        objective=objective,
        p_avg_dbm=dbm,
        si_residual_db=-90,
    )
    solution = fd.solve(problem, STILL)
    other = best_by_enumeration(problem, solution.allocation)
    assert 0.99 * other <= solution.value <= solution.time_power_bound
    assert other <= solution.time_power_bound


def test_under_saturation_the_station_stays_below_its_peak_and_the_bound_knows(small):
    problem = small(harvester="threshold", p_avg_dbm=70, si_residual_db=-110)
    solution = fd.solve(problem, STILL)
    assert (solution.allocation.power.amax(-1) < problem.p_peak / 10).all()
    assert (solution.upper_bound < 1.1 * solution.value).all()


def test_users_who_cannot_wake_leave_the_others_served(small):
    keys = {"beam": "steered", "harvester": "threshold", "objective": "max_min", "p_avg_dbm": 26}
    problem = small(si_residual_db=None, **keys)
    far = problem.source_gains * torch.tensor([1, 1, 1, 0.1])[:, None]
    solution = fd.solve(problem.replace(source_gains=far), STILL)
    without = fd.solve(problem.replace(weights=[1, 1, 1, 0]), STILL).value
    assert not solution.value.any() and without.any()
    torch.testing.assert_close(solution.rates[:, :3].amin(-1), without, rtol=1e-3, atol=0)


def test_moving_wakes_users_who_sleep_at_rest(small):
    keys = {"beam": "steered", "harvester": "threshold", "objective": "max_min", "p_avg_dbm": 26}
    solution = fd.solve(
        small("multipath", 2, nx=6, si_residual_db=None, **keys), fd.Solver(rounds=1)
    )
    assert (solution.rest_value == 0).any() and (solution.value > 0).all()


def test_a_curve_of_many_points_costs_no_more_operations_than_one_of_few():
    def work(points):
        inputs = np.geomspace(1e-5, 1e-2, points)
        curve = Table(np.stack((inputs, 0.5 * (inputs - 1e-5) / (1 + 100 * inputs)), 1)).rounded(
            0.1
        )
        curve.power(WATTS)
        with OperationCount() as count:
            return curve.power_and_slope(WATTS)[0], count.total

    (dense, more), (thin, fewer) = work(3001), work(61)
    assert more == fewer
    torch.testing.assert_close(dense, thin, rtol=0.01, atol=0)


@pytest.mark.parametrize("curve", CURVES)
def test_an_averaged_curve_rises_to_the_true_one(curve):
    wide, narrow, true = curve.averaged(WATTS, 0.1), curve.averaged(WATTS, 1e-5), curve.power(WATTS)
    assert (wide <= narrow * (1 + 1e-9)).all() and (narrow <= true * (1 + 1e-9)).all()
    assert (true - narrow <= 1e-5 * WATTS).all()


def test_rows_of_one_efficiency_are_no_sign_of_saturation():
    """Or the search would look for a lower power level under every table with few digits."""
    inputs = np.geomspace(1e-5, 1e-2, 3001)
    outputs = inputs * np.round(0.7 * inputs / (inputs + 1e-3), 3)
    assert Table([(9e-6, 0), *zip(inputs, outputs, strict=True)]).efficient_up_to == inputs[-1]


@pytest.mark.parametrize("width", [3, 0.1, 3e-3])
@pytest.mark.parametrize("floor", [0, 1e-5])
def test_a_rounded_curve_is_the_sum_of_its_hyperbolas(floor, width):
    points = torch.tensor([(floor, 0), (1.3e-4, 2e-5), (1.1e-3, 6e-4), (1e-2, 2e-3)]).double()
    corners, slopes = points[:, 0], points[:, 1].diff() / points[:, 0].diff()
    bends = torch.nn.functional.pad(slopes, (1, 1)).diff()
    watts = torch.logspace(-7, 0, 2001, dtype=torch.float64)

    def hyperbolas(received):
        return (received[:, None] - corners).hypot(width * corners) @ bends / 2

    rounded, true = Table(points.tolist()).rounded(width), hyperbolas(watts) - hyperbolas(0 * watts)
    torch.testing.assert_close(rounded.power(watts), true, rtol=0.02, atol=0)


def test_rounding_a_curve_of_many_points_costs_no_more_than_one_of_few():
    def work(points):
        inputs = np.geomspace(2e-5, 1e-2, points)
        curve = Table(np.stack((inputs, 0.5 * (inputs - 2e-5) / (1 + 100 * inputs)), 1))
        with OperationCount() as count:
            curve.rounded(0.01).power(WATTS)
        return count.total

    assert work(3001) < 1.2 * work(21)


@pytest.mark.parametrize("curve", [CURVES[0], CURVES[3], Table([(0, 0), (1e-3, 5e-4)])])
def test_a_table_s_averaged_slopes_are_autograd_s(curve):
    watts, width = torch.cat((0 * WATTS[:1], WATTS * 1.001)), torch.tensor(0.1).double()
    found = curve.averaged_with_slopes(watts, width)
    wanted = Harvester.averaged_with_slopes(curve, watts, width)
    for order, (ours, theirs) in enumerate(zip(found, wanted, strict=True)):
        assert (ours[0] - theirs[0]).abs() < 1e-30
        assert ((ours - theirs) * watts ** (order - 1))[1:].abs().max() < 1e-9


@pytest.mark.parametrize("causal", [False, True])
def test_silent_slots_cost_nothing_and_keep_their_slopes(causal):
    curve, users = CURVES[2], 40
    gains = torch.linspace(1e-5, 1e-4, 2 * users * 3).double().view(2, users, 3)
    downlink = Downlink(gains, torch.full((2, 3), 1 / 3).double())
    time, power = torch.full((2, users + 1), 0.02).double(), torch.zeros(2, users + 1).double()
    power[:, 0], power[0, 7], power[1, 30] = 2.0, 1.0, 0.5

    def gain(power):
        with OperationCount() as count:
            return curve.gain_over(downlink, time, power, causal=causal), count.total

    (few, cheap), (every, dear) = gain(power), gain(tracked := power.clone().requires_grad_())
    assert torch.allclose(few, every, rtol=1e-13, atol=0)
    assert cheap < dear / 5
    (slopes,) = torch.autograd.grad(every.sum(), tracked)
    power[0, 3] = 1e-6
    difference = (gain(power)[0] - few).sum().item() / 1e-6
    assert slopes[0, 3].item() == pytest.approx(difference, rel=1e-3)
