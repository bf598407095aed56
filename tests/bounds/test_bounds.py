import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.bounds.joint import largest_sum
from fdfans_torch.bounds.upper import upper_bound
from fdfans_torch.model.gains import gains_at
from fdfans_torch.model.schemes import SCHEMES


@pytest.mark.parametrize("preset", ["paper", "coupled", "multipath", "tiled", "factory"])
def test_no_random_layout_beats_the_upper_bound(preset):
    keys = {"nx": 2, "nz": 2, "groups": 4, "users": 3, "box_side_m": 0.01, "distance_m": [0.2, 1]}
    problem = fd.Scenario.preset(preset, weights=[1, 0.9, 1.2], **keys).sample(3)
    generator, copies = torch.Generator().manual_seed(0), torch.arange(3).repeat(600)
    # Many coordinates fall on a box's edge, where line of sight is best.
    shift = torch.randn(len(copies), 4, 2, generator=generator).double().clamp(-1, 1) * 0.005
    tx = torch.rand(len(copies), 4, generator=generator).argsort() < 2
    tried = fd.allocate(problem[copies], fd.Layout(problem.rest_positions + shift, tx, ~tx))
    feasible = torch.as_tensor(tried.status != "failed")
    bound = upper_bound(problem, SCHEMES["fd_fans"], thorough=True)
    assert feasible.sum() > 500
    assert (tried.wsr <= bound[copies])[feasible].all()


@pytest.mark.parametrize("distance", [0.03, 5.0])
def test_the_certified_peak_is_above_a_much_finer_grid_and_near_it(distance):
    keys = {"nx": 2, "nz": 1, "groups": 2, "users": 2, "box_side_m": 0.008}
    problem = fd.Scenario.preset("multipath", distance_m=[distance, distance], **keys).sample(6)
    x, z = torch.linspace(-4.75e-3, 4.75e-3, 200), torch.linspace(-4e-3, 4e-3, 200)
    fine = gains_at(problem, torch.cartesian_prod(x, z)).square().sum(1).amax(-1)
    # The bound is M/4 times the sum over both antennas.
    ratio = largest_sum(problem, SCHEMES["fd_fans"], torch.ones(6, 2, dtype=torch.float64)) / fine
    assert 0.8 < ratio.min() <= ratio.max() < 1.3


def test_the_joint_bound_is_the_tighter_with_many_users():
    problem, scheme = fd.Scenario.preset("multipath").sample(3), SCHEMES["fd_fans"]
    joint = upper_bound(problem, scheme, thorough=True)
    assert (fd.solve(problem).wsr < joint).all() and (joint < upper_bound(problem, scheme)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("users", [1, 3])
def test_the_tightest_bound_holds_for_every_scheme(scheme, users):
    problem = fd.Scenario.preset(
        "factory", nx=6, nz=3, groups=2, users=users, pitch_m="tiled", box_side_m=0.01
    ).sample(3)
    bound = upper_bound(problem, SCHEMES[scheme], thorough=True)
    assert (fd.solve(problem, scheme=scheme).wsr <= bound).all()


def test_boxes_that_lie_apart_each_count_their_own_peak():
    keys = {"nx": 3, "nz": 2, "groups": 2, "users": 2, "pitch_m": "tiled", "box_side_m": 0.002}
    problem = fd.Scenario.preset("multipath", distance_m=[0.5, 1], **keys).sample(6)
    offsets = torch.cartesian_prod(*[torch.linspace(-1e-3, 1e-3, 40, dtype=torch.float64)] * 2)
    points = (problem.rest_positions[:, None] + offsets).flatten(0, 1)
    peaks = gains_at(problem, points).square().sum(1).view(6, 6, -1).amax(-1).sum(-1)
    bound = largest_sum(problem, SCHEMES["fd_fans"], torch.ones(6, 2).double(), fine=True)
    ratio = bound / (peaks * 6 / 4)
    assert 1 <= ratio.min() <= ratio.max() < 1.05
