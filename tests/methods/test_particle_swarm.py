import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.baselines import particle_swarm
from fdfans_torch.support.errors import InputError


def swarm(particles=8, iterations=15, **changes):
    options = {"particles": particles, "iterations": iterations}
    keys = {"positions": "particle_swarm", "roles": "none", "rounds": 2} | changes
    return fd.Solver(options=options, **keys)


@pytest.mark.parametrize("preset", ["coupled", "multipath", "tiled"])
@pytest.mark.parametrize("box_side_m", [0.002, 0.012])
def test_every_proposal_is_feasible_and_none_is_worse(small, preset, box_side_m):
    problem = small(preset, box_side_m=box_side_m)
    solution = fd.solve(problem, swarm())
    assert not solution.proposals.infeasible.any() and not solution.proposals.worse.any()
    assert fd.check(problem, solution.allocation).feasible.all()
    assert solution.wsr.mean() > solution.rest_wsr.mean()


def test_two_antennas_reach_the_best_of_a_grid(small):
    problem = small("multipath", 1, nx=2, nz=1, groups=2, users=1, box_side_m=0.003, pitch_m=0.01)
    steps = torch.linspace(-0.0015, 0.0015, 101, dtype=torch.float64)
    grids = problem.rest_positions[:, None] + torch.cartesian_prod(steps, steps)
    peaks = torch.stack([grid[problem.channel(grid).abs().argmax()] for grid in grids])
    tx = torch.tensor([True, False])
    wanted = fd.allocate(problem, fd.Layout(peaks, tx, ~tx)).wsr
    assert fd.solve(problem, swarm(48, 60)).wsr >= wanted * (1 - 1e-4)


def test_a_small_swarm_keeps_a_good_incumbent(small):
    problem = small("multipath")
    start = fd.solve(problem, swarm(32, 60)).allocation
    solution = fd.solve(problem, swarm(2, 1), start=start)
    assert not solution.proposals.worse.any()


def test_the_seed_matters_and_the_batch_does_not(small, monkeypatch):
    problem = small("multipath")

    def positions(problem, **changes):
        return fd.solve(problem, swarm(**changes)).allocation.positions

    together = positions(problem)
    torch.testing.assert_close(positions(problem[[2, 0]]), together[[2, 0]])
    assert not torch.allclose(positions(problem, seed=1), together)
    monkeypatch.setattr(particle_swarm, "piece_size", lambda *_: 2)
    torch.testing.assert_close(positions(problem), together)


@pytest.mark.parametrize(("box_side_m", "weights"), [(0, 1), (0.012, 0)])
def test_antennas_rest_where_moving_cannot_pay(small, box_side_m, weights):
    problem = small("multipath", 1, box_side_m=box_side_m).replace(weights=weights)
    assert fd.solve(problem, swarm()).allocation.positions[0].equal(problem.rest_positions)


@pytest.mark.parametrize(
    ("name", "value"),
    [("particles", 1), ("particles", 10**6), ("iterations", 2.5), ("iterations", "many")],
)
def test_a_wrong_option_is_named(small, name, value):
    with pytest.raises(InputError, match=f"solver.options.{name} cannot be {value!r}"):
        fd.solve(small(), swarm(**{name: value}))
