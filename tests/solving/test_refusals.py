"""Numbers out of range get a message, and a caller's modes change nothing."""

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.scenarios.declaration import declared


@pytest.mark.parametrize(
    "keys",
    [
        {"papr": 1e20},
        {"box_side_m": 1e300},
        {"box_side_m": 1e9},
        {"wavelength_m": 1e-300},
        {"frequency_hz": 1e-300},
        {"bandwidth_hz": 1e300},
        {"distance_m": [1, 1e300]},
        {"station_position_m": [1e300, 0, 0]},
    ],
    ids=str,
)
def test_a_key_beyond_its_limit_is_refused(keys):
    with pytest.raises(fd.InputError, match=r"cannot be .* Allowed"):
        fd.Scenario(**keys)


def test_every_number_of_a_scenario_has_both_limits():
    for name, key in declared(fd.Scenario).items():
        assert key.number is None or np.isfinite(key.number[:2]).all(), name


def test_the_highest_peak_ratio_is_answered_rightly(small):
    solution = fd.solve(small(papr=1e15, si_residual_db=None))
    torch.testing.assert_close(solution.wsr, solution.time_power_bound, rtol=1e-7, atol=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [("conversion_efficiency", 50), ("csi_loss", 2), ("noise", -100), ("weights", [1, 1, -1, 1])],
)
def test_a_field_out_of_range_is_refused_on_every_way_in(small, name, value):
    problem = small()
    with pytest.raises(fd.InputError, match=rf"{name}\[0.* cannot be"):
        problem.replace(**{name: value})
    built = fd.Problem(**vars(problem) | {name: value})
    for call in (lambda: fd.solve(built), lambda: fd.solve(problem, design=built)):
        with pytest.raises(fd.InputError, match=name):
            call()


def test_a_peak_ratio_out_of_range_is_refused(small):
    with pytest.raises(fd.InputError, match="p_peak/p_avg"):
        fd.solve(small().replace(p_peak=1e19))
    with pytest.raises(fd.InputError, match="papr cannot be"):
        fd.solve_time_power(torch.ones(1, 2), papr=1e20)


@pytest.mark.parametrize(("zenith", "azimuth"), [(0, 90), (180, 90), (90, 0), (90, 180)])
def test_a_user_amid_the_antennas_is_refused_where_they_move(zenith, azimuth):
    keys = {"distance_m": [0.02] * 2, "zenith_deg": [zenith] * 2, "azimuth_deg": [azimuth] * 2}
    problem = fd.Scenario(**keys, users=2).sample(1)
    with pytest.raises(fd.InputError, match=r"User 1 of instance 0 .* where an antenna can be"):
        fd.solve(problem)
    assert fd.solve(problem, scheme="fd_fixed").upper_bound.isfinite().all()


def test_options_of_built_in_methods_are_checked(small):
    with pytest.raises(fd.InputError, match="Did you mean 'particles'"):
        fd.solve(small(), fd.Solver(positions="particle_swarm", options={"particels": -4}))
    with pytest.warns(UserWarning, match=r"No method .* solver.options.particels"):
        fd.solve(small(), fd.Solver(options={"particels": -4}))


def test_numpy_sources_simply_work(small):
    problem = small("multipath")
    sources = {
        name: getattr(problem, name).numpy() for name in ("source_positions", "source_gains")
    }
    mirrored = problem.replace(**{name: values[::-1] for name, values in sources.items()})
    flipped = problem.replace(**{name: getattr(problem, name).flip(0) for name in sources})
    assert torch.equal(fd.solve(mirrored).wsr, fd.solve(flipped).wsr)
    assert fd.Problem(**vars(problem) | sources).dtype == torch.float64
    assert problem.to(torch.float32).replace(**sources).dtype == torch.float32


@pytest.mark.filterwarnings("ignore:The warm start pretrained has no network")
@pytest.mark.parametrize("preset", ["multipath", "multiuser"])
def test_autocast_changes_nothing(preset):
    problem, start = fd.Scenario.preset(preset).sample(4), fd.WarmStart.load("pretrained")
    plain, guess = fd.solve(problem), start(problem)[0]
    with torch.autocast("cpu"):
        assert torch.equal(fd.solve(problem).wsr, plain.wsr)
        assert torch.equal(start(problem)[0].positions, guess.positions)


def test_a_method_has_autograd_under_inference_mode(small):
    def climbing(problem, allocation, context):
        positions = allocation.positions.requires_grad_()
        (slope,) = torch.autograd.grad(fd.evaluate(problem, allocation).wsr.sum(), positions)
        return allocation.layout.replace(positions=positions + 1e-3 * slope.sum(1, True).sign())

    plain = fd.solve(small(), fd.Solver(positions=climbing))
    with torch.inference_mode():
        solution = fd.solve(small(), fd.Solver(positions=climbing))
    assert torch.equal(solution.wsr, plain.wsr) and (plain.wsr > plain.rest_wsr).all()


def test_a_thorough_search_draws_new_numbers(small):
    seen = []

    def drawing(problem, allocation, context):
        seen.append((context.round, context.uniform(1).item()))
        return allocation.layout

    fd.solve(small(instances=1), fd.Solver(positions=drawing, roles="none", thorough=True))
    (first, second), numbers = zip(*seen, strict=True)
    assert (first, second) == (0, 50) and numbers[0] != numbers[1]


def test_a_start_is_kept_on_the_channel_that_the_design_sees(small):
    problem = small("tiled", box_side_m=0.05, distance_m=[0.5, 1])
    start, planar = fd.solve(problem).allocation, problem.replace(wavefront="planar")
    solution = fd.solve(problem, scheme="far_field", start=start)
    assert (solution.history[:, -1] >= fd.evaluate(planar, start).wsr).all()
    assert (solution.wsr < fd.evaluate(problem, start).wsr).any()
    assert "on the channel that the search sees" in " ".join(fd.solve.__doc__.split())
