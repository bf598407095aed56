"""Files that earlier releases wrote. Never write these fixtures again: add a folder."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

import fdfans_torch as fd
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.io.npz import FORMAT_VERSION
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.layouts.features import user_features
from fdfans_torch.warm_start.prices.features import Features
from fdfans_torch.warm_start.prices.proposer import Priced
from fdfans_torch.warm_start.weights import WEIGHTS_VERSION, Trained

FIXTURES = Path(__file__).parent / "fixtures"
FIRST = FIXTURES / "format_1"
SCENARIO = fd.Scenario(nx=4, nz=2, groups=2, users=3, box_side_m=0.012, scatterers=2)
NAMES = [["=1+1", 'Süd, "gate"', "007"], ["1", "2", ""]]
WSR = [7.127098711677302, 2.764335110829089]
SHARED_WSR = [6.581870169488515, 5.178622916024506]
STANDBY = [[1e-6, 0, 1, 2e-6], [1e-6, 1e-6, 1e-6, 0]]
TRAINING_WSR = [5.2101034105395305, 3.3005144052798077, 4.9343936851237284]
# A solve gives a network these prices, and a solve's digits are no part of the format.
PRICES = {
    1: [[887.363034, 6324.26243, 563.993897], [3377.17402, 2329.09684, 0.0]],
    2: [[1021.48241, 1911.90714, 1690.29301], [7897.42796, 2.92561815e-05, 0.0]],
}
LEAK_COSTS = {1: [0.301358626, 0.00292883333], 2: [0.644974031, 2.28208461e-09]}
SHARES = {
    1: [[0.1345458, 0.823119, 0.0423352], [0.6762629, 0.3237371, 0.0]],
    2: [[0.2917672, 0.4723704, 0.2358625], [1.0, 0.0, 0.0]],
}
SHARES_OF_WAVES = {1: [0.1979357, 0.3190159, 0.4830485], 2: [0.2030434, 0.2925121, 0.5044445]}


def test_results_open_and_score_as_they_did():
    problem, solution = fd.load(FIRST / "results.npz")
    assert (problem.array, solution.scheme) == (SCENARIO.array, "fd_fans")
    assert solution.wsr.tolist() == WSR
    assert fd.evaluate(problem, solution.allocation).wsr.tolist() == pytest.approx(WSR, rel=1e-9)
    assert fd.check(problem, solution.allocation).feasible.all()


def test_format_1_is_the_papers_system():
    problem, solution = fd.load(FIRST / "results.npz")
    assert (problem.objective, problem.enforce_rates) == ("wsr", False)
    assert solution.value.tolist() == WSR
    assert torch.equal(solution.rest_value, solution.rest_wsr)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.npz")), ids=lambda path: path.stem)
def test_saving_again_keeps_every_array_and_writes_the_newest_format(tmp_path, path):
    fd.save(tmp_path / "again.npz", *fd.load(path))
    stored, again = dict(np.load(path)), dict(np.load(tmp_path / "again.npz"))
    assert again["format_version"] == FORMAT_VERSION
    for name in stored.keys() - {"format_version"}:
        np.testing.assert_array_equal(again[name], stored[name], name)


def test_format_2_keeps_its_objective_and_its_infeasible_instance():
    problem, solution = fd.load(FIXTURES / "format_2" / "results.npz")
    assert (problem.objective, problem.enforce_rates) == ("max_min", True)
    assert solution.status.tolist() == ["converged", "infeasible"]
    metrics = fd.evaluate(problem, solution.allocation)
    for scores in (solution, metrics):
        assert scores.value.tolist() == pytest.approx([1.1513583023178895, 0.0], rel=1e-9)
        assert scores.wsr.tolist() == pytest.approx(
            [6.044631087416357, 1.5224370638405682], rel=1e-9
        )
    assert solution.upper_bound.tolist() == [1.3426476233981757, 0.0]
    assert fd.check(problem, solution.allocation).feasible.all()


def test_format_2_keeps_its_beams_and_its_curve():
    problem, solution = fd.load(FIXTURES / "format_2" / "steered_table.npz")
    assert problem.harvester.curve == ((1e-6, 0), (1e-5, 3e-6), (1e-3, 5e-4))
    assert (problem.beam, solution.allocation.beams.shape) == ("steered", (2, 3, 8))
    for scores in (solution, fd.evaluate(problem, solution.allocation)):
        assert scores.value.tolist() == pytest.approx(
            [0.4546022131100613, 0.9953145566786675], rel=1e-9
        )
    assert fd.check(problem, solution.allocation).feasible.all()


@pytest.mark.parametrize("version", [1, 2])
def test_older_formats_give_each_user_its_own_slot(version):
    problem, solution = fd.load(FIXTURES / f"format_{version}" / "results.npz")
    assert (problem.access, problem.users_per_slot, problem.causal) == ("tdma", None, False)
    assert not (problem.standby_power + problem.sending_power).any()
    assert solution.allocation.slot.tolist() == [[1, 2, 3]] * 2


def test_format_3_keeps_its_slots_its_order_and_its_draws():
    problem, solution = fd.load(FIXTURES / "format_3" / "results.npz")
    assert (problem.access, problem.users_per_slot, problem.causal) == ("sic", 2, True)
    assert problem.standby_power.tolist() == STANDBY
    assert solution.allocation.slot.tolist() == [[2, 2, 0, 1], [2, 1, 2, 0]]
    assert solution.allocation.decoding_order.tolist() == [[3, 2, 0, 1], [2, 1, 3, 0]]
    for scores in (solution, fd.evaluate(problem, solution.allocation)):
        assert scores.wsr.tolist() == pytest.approx(SHARED_WSR, rel=1e-9)
    assert fd.check(problem, solution.allocation).feasible.all()


@pytest.mark.parametrize("name", ["results.npz", "results.mat"])
def test_format_3_is_an_input_with_its_draws(name):
    folder, scenario = FIXTURES / "format_3", SCENARIO.replace(access="sic", causal=True)
    problem = read_input(folder / name, scenario).sites
    allocation = fd.load(folder / "results.npz")[1].allocation
    assert fd.evaluate(problem, allocation).wsr.tolist() == pytest.approx(SHARED_WSR, rel=1e-9)


@pytest.mark.parametrize("name", ["results.npz", "results.mat"])
def test_results_are_an_input(name):
    problem = read_input(FIRST / name, SCENARIO).sites
    assert problem.user_names.tolist() == NAMES
    assert problem.instance_id.tolist() == [7, 40]
    assert problem.weights.tolist() == [[1, 2, 0.5], [1, 1, 0]]
    assert problem.required_rates[0].tolist() == pytest.approx([1, 1e12, 0])
    allocation = fd.load(FIRST / "results.npz")[1].allocation
    assert fd.evaluate(problem, allocation).wsr.tolist() == pytest.approx(WSR, rel=1e-9)


def test_training_data_gives_examples():
    examples = Examples.of([fd.load(FIRST / "training.npz")])
    assert examples.value.tolist() == TRAINING_WSR
    assert Priced.of(examples, SCHEMES["fd_fans"]).target.sum(-1).tolist() == pytest.approx(
        [1, 1, 1]
    )


def test_shared_slots_give_examples():
    examples = Examples.of([fd.load(FIXTURES / "format_3" / "results.npz")])
    assert Priced.of(examples, SCHEMES["fd_fans"]).target.sum(-1).tolist() == pytest.approx([1, 1])


def test_a_data_set_is_learned_from_by_its_folder(run):
    arrays = dict(np.load(FIRST / "training.npz"))
    Path("set").mkdir()
    # Training needs ten sites, so the fixture's three are moved a little for each file.
    for shift, name in enumerate(("training_0", "training_3", "training_6", "validation_0")):
        moved = {"source_positions": arrays["source_positions"] + 1e-3 * shift}
        np.savez(f"set/{name}_3.npz", **arrays | moved)
    keys = ("nx", "nz", "groups", "box_side_m")
    words = [f"scenario.{key}={getattr(SCENARIO, key)}" for key in keys]
    words += ["data=set", "epochs=0", "plots=false", "solver.rounds=1"]
    status, out, err = run(*words, command="train")
    assert status == 0, err
    assert "8 instances for training, 2 for validation and 2 for the test" in out


def test_weights_keep_their_scenario_and_their_setting():
    first, second = (Trained.load(FIXTURES / f"format_{n}" / "warm_start.pt") for n in (1, 2))
    assert (first.scenario, first.proposer.network.width) == (SCENARIO, 8)
    setting = second.setting
    assert (setting.objective, setting.users, setting.p_avg_dbm) == ("max_min", (3, 5), (10, 25))


@pytest.mark.parametrize("version", [1, 2])
def test_weights_give_the_shares_that_they_did(version):
    problem, _ = fd.load(FIXTURES / f"format_{version}" / "results.npz")
    trained = Trained.load(FIXTURES / f"format_{version}" / "warm_start.pt")
    pinned = SimpleNamespace(
        prices=problem.weights.new_tensor(PRICES[version]),
        leak_cost=problem.weights.new_tensor(LEAK_COSTS[version]),
    )
    shares = trained.proposer.shares(problem, pinned)
    torch.testing.assert_close(shares, torch.tensor(SHARES[version]), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_a_network_alone_answers_as_it_did(version):
    def wave(*shape):
        return torch.arange(math.prod(shape), dtype=torch.float32).view(shape).sin()

    network = Trained.load(FIXTURES / f"format_{version}" / "warm_start.pt").proposer.network
    present, prior = torch.ones(1, 3, dtype=torch.bool), torch.tensor([[0.2, 0.3, 0.5]])
    features = Features(wave(1, 3, 20), wave(1, 3, 6, 8), wave(1, 3, 6).abs(), present, prior)
    assert network(features).exp()[0].tolist() == pytest.approx(SHARES_OF_WAVES[version], rel=1e-4)


def test_a_network_of_layouts_sees_and_answers_as_it_did():
    problem, _ = fd.load(FIXTURES / "format_2" / "results.npz")
    users, present = user_features(problem)
    seen = [1.021702, -1.319241, 0.003623, 0.625136, 0.5, 0.325127]
    assert users[0, 0].tolist() == pytest.approx(seen, abs=1e-5)
    trained = Trained.load(FIXTURES / "format_3" / "warm_start.pt")
    places, logits = trained.proposer.network(users, present)
    found = [*places[0, 1, :2].flatten().tolist(), *logits[0, 1].tolist()]
    assert found == pytest.approx([0.82956, 0.65851, 0.82323, -0.52116, 0.51348, -0.9], abs=1e-4)


def test_every_format_has_its_fixture():
    assert (FIXTURES / f"format_{FORMAT_VERSION}" / "results.npz").exists()
    assert (FIXTURES / f"format_{WEIGHTS_VERSION}" / "warm_start.pt").exists()


def test_newer_formats_are_refused_by_name(tmp_path):
    newer = {"format_version": 99}
    np.savez(tmp_path / "new.npz", **dict(np.load(FIRST / "results.npz")) | newer)
    savemat(tmp_path / "new.mat", {"weights": loadmat(FIRST / "results.mat")["weights"]} | newer)
    torch.save(torch.load(FIRST / "warm_start.pt", weights_only=True) | newer, tmp_path / "new.pt")
    for name, load in (
        ("new.npz", fd.load),
        ("new.npz", lambda path: read_input(path, SCENARIO)),
        ("new.mat", lambda path: read_input(path, SCENARIO)),
        ("new.pt", fd.WarmStart.load),
    ):
        with pytest.raises(fd.InputError, match=f"{name}: .*format_version is 99.*Upgrade"):
            load(tmp_path / name)
