"""Algorithms 3 and 4."""

import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.baselines import paper_positions as positions
from fdfans_torch.methods.baselines import paper_roles as roles
from fdfans_torch.methods.time_power.paper import schedule
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import allocation_of, link_at
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.solving.blocks import Blocks


def case(instances=4, extra_sources=0, **changes):
    """A problem, and its allocation at rest. Extra sources are as strong as the user's own."""
    scenario = fd.Scenario(**changes)
    problem = scenario.sample(instances)
    parts = [scenario.sample(instances, seed=seed) for seed in range(1 + extra_sources)]
    problem = problem.replace(
        source_positions=torch.cat([part.source_positions for part in parts], 2),
        source_gains=torch.cat([part.source_gains for part in parts], 2),
    )
    home = SCHEMES["fd_fans"].home(problem)
    return problem, allocation_of(problem, home, schedule(link_at(problem, home)).schedule)


def wsr(problem, allocation):
    return fd.evaluate(problem, allocation).wsr


def proposed(method, problem, allocation):
    allocation = allocation.replace(
        **vars(method.propose(problem, allocation, context_for(problem)))
    )
    assert fd.check(problem, allocation).feasible.all()
    return allocation


def with_split(problem, allocation, split):
    tx = split[..., problem.group].expand_as(allocation.tx) == 1
    return allocation.replace(tx=tx, rx=~tx)


def test_algorithm_3_leaves_the_worst_corner_for_the_best():
    problem, rest = case(azimuth_deg=(30, 60), zenith_deg=(30, 60))
    worst, best = (rest.replace(positions=rest.positions + shift) for shift in (-0.025, 0.025))
    gain = wsr(problem, proposed(positions, problem, worst)) - wsr(problem, worst)
    assert (gain > 0.99 * (wsr(problem, best) - wsr(problem, worst))).all()
    assert (gain > 0.01).all()


@pytest.mark.parametrize("pitch_m", [None, 0.06])
def test_algorithm_3_gains_with_several_sources(pitch_m):
    problem, rest = case(extra_sources=3, nx=4, nz=4, pitch_m=pitch_m)
    assert (wsr(problem, proposed(positions, problem, rest)) > wsr(problem, rest) + 0.1).all()


def test_the_penalty_slope_meets_autograd():
    at = 3 * torch.rand(2, 3, 9, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    at.requires_grad_()
    penalty, *slopes = positions.crowding(*at, 0.5)
    torch.testing.assert_close(torch.stack(slopes), torch.autograd.grad(penalty.sum(), at)[0])


@pytest.mark.parametrize(("extra_sources", "slack"), [(0, 10), (2, 1e4)])
def test_the_hessian_bound_holds_and_is_not_idle(extra_sources, slack):
    problem, rest = case(1, extra_sources, nx=2, nz=2, users=1, distance_m=(0.2, 0.3))
    bound = positions.hessian_bound(problem, rest.layout).item()

    def product(at):
        _, up, down = gains_of(problem, rest.layout.replace(positions=at * problem.wavelength))[:3]
        return (down * up).sum()

    shifts = torch.rand(12, 1, 4, 2, generator=torch.Generator().manual_seed(0)) - 0.5
    hessians = [
        torch.autograd.functional.hessian(product, at).reshape(8, 8)
        for at in (rest.positions + 0.05 * shifts) / problem.wavelength
    ]
    assert bound / slack < torch.linalg.matrix_norm(torch.stack(hessians), 2).max() <= bound


def test_algorithm_4_improves_the_worst_split():
    problem, rest = case(extra_sources=3, nx=4, nz=2)
    splits = torch.tensor(sorted(set(itertools.permutations([0, 0, 1, 1]))))
    scores = torch.stack([wsr(problem, with_split(problem, rest, split)) for split in splits])
    found = proposed(roles, problem, with_split(problem, rest, splits[scores.argmin(0)]))
    assert (scores.amax(0) > scores.amin(0) + 1e-3).all()
    torch.testing.assert_close(wsr(problem, found), scores.amax(0))
    assert found.tx[:, 0].all()


def test_no_swap_improves_algorithm_4s_split(monkeypatch):
    monkeypatch.setattr(roles, "piece_size", lambda *_: 5)
    problem, rest = case(extra_sources=3, nx=4, nz=3, groups=12)
    found = proposed(roles, problem, rest)
    for first, second in itertools.combinations(range(12), 2):
        split = found.tx.clone()
        split[:, [first, second]] = found.tx[:, [second, first]]
        assert (wsr(problem, with_split(problem, rest, split)) <= wsr(problem, found) + 1e-10).all()


def test_the_relaxation_climbs_and_its_slope_meets_autograd():
    groups = roles.Groups.of(*case(extra_sources=3, groups=8))
    split = torch.linspace(0.2, 0.8, 8, dtype=torch.float64).repeat(4, 1).requires_grad_()
    (slope,) = torch.autograd.grad(groups.wsr(split).sum(), split)
    split = split.detach()
    torch.testing.assert_close(groups.surrogate(split)[0], slope)
    relaxed = roles.relax(groups, split)
    assert (groups.wsr(relaxed) > groups.wsr(split) + 0.1).all()
    assert relaxed.sum(-1).tolist() == pytest.approx([4] * 4)
    assert relaxed.min() >= 0 and relaxed.max() <= 1


def test_a_tie_keeps_the_incumbent():
    problem, rest = case(groups=2)
    mirrored = rest.replace(tx=rest.rx, rx=rest.tx)
    assert torch.equal(proposed(roles, problem, mirrored).tx, mirrored.tx)


@pytest.mark.parametrize("method", [positions, roles])
@pytest.mark.parametrize("changes", [{"weights": 0}, {"csi_loss": 1}, {"pathloss_exponent": 0}])
def test_nothing_changes_where_nothing_is_gained(method, changes):
    problem, rest = case(**changes)
    torch.testing.assert_close(vars(proposed(method, problem, rest)), vars(rest), rtol=0, atol=0)


@pytest.mark.parametrize("method", [positions, roles])
def test_a_proposal_does_not_depend_on_the_batch(method):
    problem, rest = case(extra_sources=2, nx=4, nz=4, groups=8)
    alone = fd.Allocation.cat([proposed(method, problem[i], rest[i]) for i in range(4)])
    torch.testing.assert_close(vars(alone), vars(proposed(method, problem, rest)))


def context_for(problem):
    return Blocks.of(problem, SCHEMES["fd_fans"], fd.Solver()).context()
