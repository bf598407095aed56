"""Files that earlier releases wrote. Never write these fixtures again: add a folder."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

import fdfans_torch as fd
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.io.npz import FORMAT_VERSION
from fdfans_torch.methods.positions.peaks import Aim
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.weights import WEIGHTS_VERSION, Trained

FIXTURES = Path(__file__).parent / "fixtures"
FIRST = FIXTURES / "format_1"
SCENARIO = fd.Scenario(nx=4, nz=2, groups=2, users=3, box_side_m=0.012, scatterers=2)
NAMES = [["=1+1", 'Süd, "gate"', "007"], ["1", "2", ""]]
WSR = [7.127098711677302, 2.764335110829089]
TRAINING_WSR = [5.2101034105395305, 3.3005144052798077, 4.9343936851237284]
PRICES, LEAK_COSTS = (
    [[887.363034, 6324.26243, 563.993897], [3377.17402, 2329.09684, 0.0]],
    [0.301358626, 0.00292883333],
)
SHARES = [[0.1345458, 0.823119, 0.0423352], [0.6762629, 0.3237371, 0.0]]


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
    assert examples.wsr.tolist() == TRAINING_WSR
    assert examples.target.sum(-1).tolist() == pytest.approx([1, 1, 1])


def test_weights_give_the_shares_that_they_did():
    problem, _ = fd.load(FIRST / "results.npz")
    trained = Trained.load(FIRST / "warm_start.pt")
    assert (trained.scenario, trained.network.width) == (SCENARIO, 8)
    aim = Aim.at_peak_gains(problem, find_scheme("fd_fans"))
    # The network's input comes from a rough solve, whose last digits are not part of the format.
    given = aim.replace(
        prices=aim.prices.new_tensor(PRICES), leak_cost=aim.prices.new_tensor(LEAK_COSTS)
    )
    for each, tolerance in ((given, 1e-4), (aim, 1e-2)):
        shares = trained.shares(problem, each)
        torch.testing.assert_close(shares, torch.tensor(SHARES), rtol=tolerance, atol=1e-6)


def test_weights_of_format_2_keep_their_setting_and_their_shares():
    problem, _ = fd.load(FIXTURES / "format_2" / "results.npz")
    trained = Trained.load(FIXTURES / "format_2" / "warm_start.pt")
    setting = trained.setting
    assert (setting.objective, setting.users, setting.p_avg_dbm) == ("max_min", (3, 5), (10, 25))
    shares = trained.shares(problem, Aim.at_peak_gains(problem, find_scheme("fd_fans")))
    assert shares[0].tolist() == pytest.approx([0.2917672, 0.4723704, 0.2358625], rel=1e-2)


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
