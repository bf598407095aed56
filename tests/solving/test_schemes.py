import math

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES

PRESETS = ["paper", "coupled", "multipath", "tiled", "factory"]


def medium(preset, instances, **changes):
    keys = {"nx": 6, "nz": 4, "groups": 4, "users": 5, "box_side_m": 0.02} | changes
    return fd.Scenario.preset(preset, **keys).sample(instances, seed=1)


@pytest.mark.parametrize(
    ("scheme", "senders"),
    [
        ("hd_fans", "111111000000"),
        ("hd_fans_full", "111111111111"),
        ("fd_fixed_apart", "111111000000"),
        ("ungrouped", "101001011010"),
        ("asymmetric", "111100000000"),
    ],
)
def test_fixed_roles(scheme, senders):
    problem = medium("factory", 1, nx=4, nz=3)
    allocation = fd.solve(problem, scheme=scheme).allocation
    assert "".join(str(int(role)) for role in allocation.tx[0]) == senders
    assert (
        allocation.rx.all() if scheme == "hd_fans_full" else (allocation.rx != allocation.tx).all()
    )
    assert allocation.power[:, 1:].any() != scheme.startswith("hd_")
    if scheme == "fd_fixed_apart":
        moved = (allocation.positions[0] - problem.rest_positions).flatten().tolist()
        assert moved == pytest.approx([-0.01] * 12 + [0.01] * 12)


@pytest.mark.parametrize(
    ("preset", "solver"), [("paper", "thorough"), *((name, "default") for name in PRESETS)]
)
def test_fd_fans_is_no_worse_than_its_restrictions(preset, solver):
    # Boxes of the usual size: in small ones planar wavefronts are exact, and only chance differs.
    problem = medium(preset, 4, nx=4, nz=3, box_side_m=0.05, distance_m=[1, 3])
    ours, fixed, far = (
        fd.solve(problem, fd.Solver.preset(solver, rounds=2), scheme=scheme).wsr
        for scheme in ("fd_fans", "fd_fixed", "far_field")
    )
    assert (ours >= fixed).all()
    assert ours.mean() >= far.mean()


def test_a_thorough_fixed_array_is_no_better_where_moving_cannot_help():
    problem, solver = medium("factory", 6, groups=24, box_side_m=1e-9), fd.Solver.preset("thorough")
    assert (fd.solve(problem, solver).wsr >= fd.solve(problem, solver, scheme="fd_fixed").wsr).all()


@pytest.mark.parametrize("scheme", [name for name, scheme in SCHEMES.items() if scheme.moves])
def test_every_scheme_that_moves_gets_the_global_search(scheme):
    problem = medium("multipath", 4)
    searched, local = (
        fd.solve(problem, fd.Solver.preset(name, rounds=2), scheme=scheme)
        for name in ("default", "local")
    )
    assert searched.wsr.mean() > local.wsr.mean() + 0.2


def test_half_duplex_has_the_exact_dual_under_the_papers_solver():
    solution = fd.solve(medium("coupled", 3), fd.Solver.preset("paper"), scheme="hd_fans")
    torch.testing.assert_close(solution.wsr, solution.time_power_bound)


@pytest.mark.parametrize(
    ("scheme", "watts"), [("fd_fans", [0.1] * 6), ("hd_fans", [0.2] + [0] * 5)]
)
def test_equal_slots(scheme, watts):
    allocation = fd.solve(
        medium("paper", 1), fd.Solver(time_power="equal"), scheme=scheme
    ).allocation
    assert allocation.time[0].tolist() == pytest.approx([1 / 6] * 6)
    assert allocation.power[0].tolist() == pytest.approx(watts)


def test_random_positions_are_feasible_and_keyed_by_instance():
    problem, solver = medium("multipath", 12), fd.Solver(positions="random")
    solution = fd.solve(problem, solver)
    assert (
        not solution.proposals.infeasible.any() and (solution.wsr > solution.rest_wsr + 0.01).any()
    )
    assert torch.equal(
        fd.solve(problem[5:], solver).allocation.positions, solution.allocation.positions[5:]
    )
    assert not torch.equal(fd.solve(problem, solver.replace(seed=1)).wsr, solution.wsr)


# Each list runs from the worst setting to the best.
SWEEPS = {
    "p_avg_dbm": [0, 5, 10, 15, 20],
    "papr": [1, 1.5, 2, 4, 10],
    "csi_loss": [0.1, 0.05, 0],
    "si_residual_db": [-40, -60, -80, None],
}


def steps(preset, scheme, key, **changes):
    """The change in each instance's WSR from one setting to the next, [settings − 1, B]."""
    sweep = fd.Problem.cat([medium(preset, 12, **changes, **{key: value}) for value in SWEEPS[key]])
    return fd.solve(sweep, scheme=scheme).wsr.view(-1, 12).diff(dim=0)


@pytest.mark.parametrize("key", ["p_avg_dbm", "papr", "csi_loss"])
@pytest.mark.parametrize("preset", ["paper", "multipath"])
def test_each_instance_gains_from_a_better_setting_where_the_answer_is_exact(preset, key):
    assert steps(preset, "fd_fixed", key, si_residual_db=None).min() >= -1e-6


SYSTEMS = [("paper", "fd_fans"), ("multipath", "hd_fans"), ("factory", "fd_fans")]


@pytest.mark.parametrize(
    ("key", "preset", "scheme"), [(key, *SYSTEMS[at % 3]) for at, key in enumerate(SWEEPS)]
)
@pytest.mark.slow
def test_the_mean_gains_from_a_better_setting(preset, scheme, key):
    change = steps(preset, scheme, key)
    assert (change.mean(1) >= -2.2 * change.std(1) / math.sqrt(12) - 1e-9).all()
