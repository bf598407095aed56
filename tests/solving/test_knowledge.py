"""Layouts that are chosen before the channel is known."""

import math
from pathlib import Path

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.knowledge import KNOWLEDGE
from fdfans_torch.solving import foresight

QUICK = fd.Solver(samples=4, plan={"scattered_starts": 3, "stretched_starts": 0, "polish_steps": 6})
SITE = "x_m,y_m,z_m\n1,5,0\n-2,6,1\n3,4,-1\n"
FEW = {"nx": 2, "nz": 2, "groups": 2, "region_wavelengths": 3}


def layout_of(solution):
    return solution.allocation.positions, solution.allocation.tx


def other_phases(problem):
    turns = torch.rand(problem.source_gains.shape, generator=torch.Generator().manual_seed(1))
    turns[..., 0] = 0
    gains = problem.source_gains * (2j * math.pi * turns.double()).exp()
    return problem.replace(source_gains=gains)


def other_truth(problem):
    """With the same estimate. Doubling is exact."""
    return problem.replace(
        source_gains=problem.source_gains * torch.tensor([1, 2, 0.5, 2]),
        gain_errors=(1 + problem.gain_errors) / torch.tensor([1, 2, 0.5, 2]) - 1,
    )


def other_scatterers(problem):
    positions = problem.source_positions.clone()
    positions[:, :, 1:] = positions.flip(0)[:, :, 1:]
    return problem.replace(source_positions=positions, source_gains=problem.source_gains.flip(0))


def other_instances(problem):
    changed = other_scatterers(problem)
    return changed.replace(source_positions=problem.source_positions + 1, weights=[1, 0, 3, 2])


@pytest.mark.parametrize("keys", [{}, {"access": "zf"}, {"beam": "steered"}], ids=str)
@pytest.mark.parametrize(
    ("knowledge", "change"),
    [
        ("estimate", other_truth),
        ("paths", other_phases),
        ("users", other_scatterers),
        ("scenario", other_instances),
    ],
)
def test_what_the_layout_may_not_know_does_not_change_it(small, knowledge, change, keys):
    errors = {"gain_error_db": -10} if knowledge == "estimate" else {}
    problem = small("multipath", instances=2, knowledge=knowledge, **errors, **keys)
    found, again = (fd.solve(each, QUICK) for each in (problem, change(problem)))
    torch.testing.assert_close(layout_of(found), layout_of(again), rtol=0, atol=1e-7)
    assert (found.allocation.positions != problem.rest_positions).any()
    assert ((found.value / again.value - 1).abs() > 1e-3).all()
    # All else follows the true channel.
    true = problem.replace(gain_errors=None, knowledge="channel")
    best = fd.allocate(true, fd.Layout(*layout_of(found), found.allocation.rx))
    torch.testing.assert_close(found.value, best.value, rtol=2e-3, atol=0)


def test_a_known_channel_does_change_the_layout(small):
    problem = small("multipath", instances=2)
    found, again = (
        fd.solve(each).allocation.positions for each in (problem, other_phases(problem))
    )
    assert (found - again).abs().max() > 1e-3


def test_neither_a_warm_start_nor_a_users_method_sees_the_truth(small):
    problem, seen = small("multipath", knowledge="users"), []

    def method(given, allocation, context):
        seen.append(given.source_gains)
        return allocation.layout

    fd.solve(problem, fd.Solver(positions=method, samples=2))
    assert seen and all(gains.shape[2] == 1 for gains in seen)
    with pytest.warns(UserWarning, match="warm start"):
        starts = [
            fd.WarmStart.load("pretrained")(at) for at in (problem, other_scatterers(problem))
        ]
    assert torch.equal(*(each[0].positions for each in starts))


@pytest.mark.parametrize("knowledge", ["paths", "users", "scenario"])
def test_the_true_channel_is_no_sample_and_more_samples_only_add(small, knowledge):
    problem, member = small("multipath", knowledge=knowledge), KNOWLEDGE[knowledge]
    few, many = (member.samples(member.known(problem), n, 5).source_gains for n in (3, 50))
    few, many = few.unflatten(0, (3, 3)), many.unflatten(0, (3, 50))
    torch.testing.assert_close(few, many[:, :3])
    assert not (many[..., 1:] == problem.source_gains[:, None, :, 1:]).any()


def mean_over_new_samples(problem, solution, count=60):
    member = KNOWLEDGE[problem.knowledge]
    samples = member.samples(member.known(problem), count, 77).replace(knowledge="channel")
    layout = solution.allocation.layout[torch.arange(len(problem)).repeat_interleave(count)]
    return fd.allocate(samples, layout).value.mean()


@pytest.mark.slow
def test_a_layout_on_many_samples_beats_one_that_trusts_a_wrong_draw():
    problem = fd.Scenario.preset("multiuser", knowledge="paths", rician_k_db=0, **FEW).sample(3)
    sampled, trusting = (
        fd.solve(problem),
        fd.solve(other_phases(problem).replace(knowledge="channel")),
    )
    assert mean_over_new_samples(problem, sampled) > 1.03 * mean_over_new_samples(problem, trusting)


def test_allowing_for_errors_is_no_worse_than_trusting_the_estimate():
    keys = {"users": 4, "gain_error_db": -5, "direction_error_deg": 3, **FEW}
    problem = fd.Scenario.preset("multipath", **keys).sample(24)
    trusting, allowing = fd.solve(problem), fd.solve(problem.replace(knowledge="estimate"))
    assert allowing.value.mean() > trusting.value.mean()


def test_a_margin_lowers_the_outage_at_more_power(small):
    keys = {"objective": "least_power", "required_rate_bps": 1e4, "gain_error_db": -25}
    plain, careful = (small("multipath", 12, rate_margin=each, **keys) for each in (1, 1.5))
    found = [fd.solve(problem, scheme="fd_fixed") for problem in (plain, careful)]
    assert (found[1].value > 0).sum() > (found[0].value > 0).sum() + 5
    aimed = fd.evaluate(estimated(careful), found[1].allocation).rates.amin(1)
    torch.testing.assert_close(aimed, torch.full_like(aimed, 0.015), rtol=1e-4, atol=0)


def test_where_most_samples_have_no_value_more_users_run():
    keys = {"knowledge": "users", "distance_m": [5, 9], "users": 6, "beam": "isotropic"}
    problem = fd.Scenario.preset("hall", p_avg_dbm=33, **keys, nx=2, nz=2, groups=2).sample(4)
    found = fd.solve(problem, fd.Solver(samples=16))
    member = KNOWLEDGE["users"]
    samples = member.samples(member.known(problem), 16, 0).replace(knowledge="channel")
    rows = torch.arange(4).repeat_interleave(16)
    rest = fd.solve(problem, fd.Solver(positions="none", roles="none"))
    moved, rested = (fd.allocate(samples, each.allocation.layout[rows]) for each in (found, rest))
    assert (moved.value == 0).double().mean() > 0.5
    assert (moved.rates > 0).sum() > (rested.rates > 0).sum()


@pytest.fixture
def searches(monkeypatch):
    counts, searched = [], foresight._searched

    def counting(task, known, *others):
        counts.append((task.scheme.name, len(known)))
        return searched(task, known, *others)

    monkeypatch.setattr(foresight, "_searched", counting)
    return counts


def test_all_instances_share_the_best_fixed_array(small, searches):
    problem = small("multipath", instances=5, knowledge="scenario")
    positions = fd.solve(problem, QUICK.replace(batch_size=2)).allocation.positions
    assert searches == [("fd_fans", 1)] and (positions == positions[0]).all()
    assert torch.equal(fd.solve(problem[3:], QUICK).allocation.positions, positions[3:])


def test_a_tables_twenty_draws_share_one_layout_in_any_batches(run, searches):
    Path("site.csv").write_text(SITE)
    words = "input=site.csv", "scenario=multipath", "scenario.nx=4", "scenario.nz=4", "plots=false"
    status, out, _ = run(*words, "output_dir=a")
    assert status == 0 and "where the users stand" in out
    assert run(*words, "output_dir=b", "batch_size=7")[0] == 0
    assert searches == [("fd_fans", 1), ("fd_fixed", 1)] * 2
    (problem, whole), (_, parts) = fd.load("a/results.npz"), fd.load("b/results.npz")
    assert len(problem) == 20 and problem.knowledge == "users" and len(whole.value.unique()) == 20
    assert (parts.allocation.positions == whole.allocation.positions[0]).all()
    torch.testing.assert_close(parts.value, whole.value)
    # A stored problem still knows its scenario.
    assert torch.equal(fd.solve(problem[5]).allocation.positions, whole.allocation.positions[:1])


@pytest.mark.parametrize(
    ("keys", "knowledge", "count"),
    [
        ({"scatterers": 2}, "users", 20),
        ({"scatterers": 0}, "channel", 1),
        ({"scatterers": 2, "knowledge": "users"}, "users", 1),
        ({"scatterers": 2, "knowledge": "channel"}, "channel", 1),
    ],
)
def test_what_auto_comes_to_for_a_table(tmp_path, keys, knowledge, count):
    (tmp_path / "site.csv").write_text(SITE)
    problem = fd.read(tmp_path / "site.csv", fd.Scenario(**keys))
    assert (problem.knowledge, len(problem)) == (knowledge, count)


def test_the_points_of_a_study_have_as_many_draws_of_a_table(tmp_path):
    (tmp_path / "site.csv").write_text("instance,x_m,y_m,z_m\n1,1,5,0\n2,-2,6,1\n")
    curves = {"a": {}, "b": {"scenario.scatterers": 0}, "c": {"scenario.knowledge": "channel"}}
    study = {"curves": curves, "set": {"scenario": "multipath", "scheme": "fd_fixed"}}
    fd.run_study(study, output_dir=tmp_path / "out", input=tmp_path / "site.csv", plots=False)
    assert [len(fd.load(at)[0]) for at in (tmp_path / "out").glob("*/*.npz")] == [40] * 3


def test_a_knowledge_that_the_input_cannot_support_is_refused(small):
    scattered = small("multipath")
    sources = {name: getattr(scattered, name) for name in ("source_positions", "source_gains")}
    refused = {
        "needs the sizes of the estimate's errors": small(knowledge="estimate"),
        "the scenario has none": fd.Scenario(knowledge="users").problem(**sources),
        "comes from none": scattered.replace(knowledge="scenario", prior=None),
        "knowledge cannot be 'user'": scattered.replace(knowledge="user"),
        "knowledge=scenario: Least power needs a required rate": scattered.replace(
            knowledge="scenario", objective="least_power", required_rates=1e3
        ),
    }
    for cause, problem in refused.items():
        with pytest.raises(fd.InputError, match=cause):
            fd.solve(problem)
