import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.bounds.upper import upper_bound
from fdfans_torch.model.gains import gains_at
from fdfans_torch.model.link import unit_link
from fdfans_torch.model.schemes import SCHEMES

THOROUGH = fd.Solver.preset("thorough")
GEOMETRIES = [
    {},
    {"box_side_m": 0.0},
    {"box_side_m": 1e-5},
    {"box_side_m": 0.001},
    {"box_side_m": 0.006},
    {"nx": 5, "nz": 4, "groups": 10},
    {"nx": 1, "nz": 12, "groups": 2},
    {"pitch_m": "tiled", "box_side_m": 0.004},
    {"pitch_m": 0.1, "box_side_m": 0.01},
    {"pitch_m": 0.0105, "box_side_m": 0.01},
    {"pitch_m": 0.004, "min_spacing_m": 0.0037},
    {"pitch_m": 0.0002, "min_spacing_m": 0.0001},
    {"scatterers": 11},
]


def factory(instances=2, **changes):
    keys = {"nx": 4, "nz": 3, "groups": 6, "users": 3, "box_side_m": 0.02} | changes
    return fd.Scenario.preset("factory", **keys).sample(instances, seed=2)


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
def test_any_geometry_gives_a_feasible_gain(geometry):
    problem = factory(si_residual_db=None, **geometry)
    solution, fixed = fd.solve(problem), fd.solve(problem, scheme="fd_fixed")
    assert fd.check(problem, solution.allocation).feasible.all()
    assert (solution.wsr <= solution.upper_bound).all()
    assert (
        (solution.wsr > fixed.wsr).all()
        if problem.array.box_side
        else torch.equal(solution.wsr, fixed.wsr)
    )


@pytest.mark.parametrize("preset", ["coupled", "tiled"])
def test_more_effort_never_does_worse(preset):
    problem = fd.Scenario.preset(preset, nx=4, nz=4, box_side_m=0.02).sample(2)
    local, usual = fd.solve(problem, fd.Solver.preset("local")), fd.solve(problem)
    thorough = fd.solve(problem, THOROUGH)
    assert (thorough.wsr >= usual.wsr).all()
    assert usual.wsr.mean() > local.wsr.mean() + (0.3 if problem.paths > 1 else -1e-6)
    assert (thorough.wsr <= thorough.upper_bound).all() and (
        thorough.upper_bound <= usual.upper_bound
    ).all()


def test_the_antennas_part_though_the_station_starts_silent():
    problem = fd.Scenario.preset("coupled", si_residual_db=-36).sample(3)
    assert not fd.solve(problem, scheme="fd_fixed").allocation.power[:, 1:].any()
    solution = fd.solve(problem)
    assert (solution.wsr > solution.rest_wsr + 0.5).all()


@pytest.mark.parametrize(
    ("preset", "residual", "scheme"),
    [("multipath", -60, "fd_fixed"), ("factory", -60, "fd_fixed"), ("factory", -50, "fd_fans")],
)
def test_no_split_of_the_groups_is_better(small, preset, residual, scheme):
    problem = small(preset, 6, groups=8, si_residual_db=residual)
    solution = fd.solve(problem, scheme=scheme)
    tx = torch.tensor(
        [[m in split for m in range(8)] for split in itertools.combinations(range(8), 4)]
    )
    copies = torch.arange(6).repeat_interleave(len(tx))
    every = fd.Layout(solution.allocation.positions[copies], tx.repeat(6, 1), ~tx.repeat(6, 1))
    assert (
        solution.wsr >= fd.allocate(problem[copies], every).wsr.view(6, -1).amax(1) - 1e-6
    ).all()


def test_one_antenna_a_group_on_a_large_array_improves_by_swaps():
    problem = fd.Scenario.preset("factory", nx=16, nz=16, groups=256, users=4).sample(1)
    chessboard = (torch.arange(256) + torch.arange(256) // 16) % 2 == 0
    start = fd.allocate(problem, fd.Layout(problem.rest_positions, chessboard, ~chessboard))
    solution = fd.solve(problem)
    assert fd.check(problem, solution.allocation).feasible.all()
    assert solution.wsr > fd.solve(problem, scheme="fd_fixed").wsr > start.wsr


def best_on_a_grid(instance, points_a_side):
    """The best WSR of two antennas over all pairs of grid points in their boxes."""
    side = torch.linspace(-0.5, 0.5, points_a_side, dtype=torch.float64) * instance.array.box_side
    boxes = instance.rest_positions[:, None] + torch.cartesian_prod(side, side)
    pairs = (torch.cdist(*boxes) >= instance.array.min_spacing).nonzero()
    down, up = (
        gains_at(instance, box)[0].T[index] for box, index in zip(boxes, pairs.T, strict=True)
    )
    unit = unit_link(instance)
    snr, inr = unit.snr * down * up, unit.inr.expand(len(pairs))
    if instance.si_model == "coupled":
        inr = inr * (instance.wavelength / torch.cdist(*boxes)[*pairs.T]) ** 2
    # At these SNRs the WSR is nearly a function of this figure, so only its leaders are solved.
    likely = (snr.sum(1) / (1 + 2 * inr).sqrt()).topk(1000).indices
    return fd.solve_time_power(snr[likely], inr=inr[likely]).wsr.max()


@pytest.mark.parametrize("preset", ["coupled", "multipath", "factory"])
def test_two_antennas_do_as_well_as_an_exhaustive_grid(preset):
    keys = {
        "nx": 2,
        "nz": 1,
        "groups": 2,
        "users": 3,
        "box_side_m": 0.006,
        "p_avg_dbm": 30,
        "si_residual_db": -70,
    }
    problem = fd.Scenario.preset(preset, **keys).sample(3)
    solution = fd.solve(problem)
    best = torch.stack([best_on_a_grid(problem[index], 33) for index in range(3)])
    assert (solution.wsr >= best * (1 - 0.001)).all()
    assert (upper_bound(problem, SCHEMES["fd_fans"], thorough=True) >= best).all()


@pytest.mark.parametrize("preset", ["multipath", "factory"])
def test_the_fast_solver_is_within_half_a_per_cent(preset):
    problem = fd.Scenario.preset(preset).sample(16, seed=3)
    fast = fd.solve(problem, fd.Solver.preset("fast"))
    assert fd.check(problem, fast.allocation).feasible.all()
    assert fast.wsr.mean() > 0.995 * fd.solve(problem).wsr.mean()


@pytest.mark.parametrize("beam", ["steered", "ideal"])
def test_fairness_at_low_snr_keeps_the_gains_of_users_whose_time_is_free(beam):
    scenario = fd.Scenario.preset("multipath", objective="max_min", beam=beam, users=4)
    weak, strong = (scenario.replace(p_avg_dbm=power).sample(4) for power in (-10, 10))
    borrowed = fd.allocate(weak, fd.solve(strong).allocation.layout)
    assert (fd.solve(weak).value > 0.99 * borrowed.value).all()
