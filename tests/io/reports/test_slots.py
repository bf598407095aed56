"""Tables, summary and report of a stored run in which slot k is not user k."""

from pathlib import Path

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.cli.report import report
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.io.reports.readable import peak_received_power, strongest_gain
from fdfans_torch.io.reports.summary import Tally
from fdfans_torch.io.reports.tables import write_tables


@pytest.fixture
def shared():
    """Its slots are [2, 2, 0, 1] and [2, 1, 2]. The third user cannot cover its standby power."""
    return fd.load(Path(__file__).parents[2] / "fixtures" / "format_3" / "results.npz")


def summarise(problem, solution):
    tally = Tally()
    for index in range(len(problem)):
        tally.add(problem[index], solution[index])
    return tally.summary()


def test_a_user_has_the_time_and_the_power_of_its_slot(shared):
    problem, solution = shared
    users = fd.tables(problem, solution, rest=solution).users
    assert users["slot"].tolist() == [2, 2, 0, 1, 2, 1, 2]
    assert users["time_share"][:4] == pytest.approx([0.6801, 0.6801, 0, 0.0688], abs=1e-4)
    assert users["station_power_w"][:4] == pytest.approx([0, 0, 0, 0.2], abs=1e-4)
    assert users["decoding_order"][:2].tolist() == [3, 2]


def test_a_user_runs_with_its_standby_power_and_its_required_rate(shared):
    problem, solution = shared
    problem = problem.replace(required_rates=[1e12, 1, 0, 0])
    users = fd.tables(problem, solution, rest=solution).users
    assert users["runs"].tolist() == ["no", "yes", "no", "yes", "no", "yes", "yes"]
    assert summarise(problem, solution)["users_running_share"] == 4 / 7


@pytest.mark.parametrize(("causal", "peaks"), [(True, [2, 2, 3, 1]), (False, [2, 2, 3, 3])])
def test_the_peak_is_that_of_the_slots_in_which_a_user_harvests(shared, causal, peaks):
    problem, solution = shared
    allocation = solution.allocation.replace(power=torch.tensor([[1, 2, 3, 9, 9.0]] * 2).double())
    found = peak_received_power(problem.replace(causal=causal), allocation)
    assert (found / strongest_gain(problem, allocation.layout))[0].tolist() == pytest.approx(peaks)


def test_the_report_says_how_slots_are_shared_and_who_runs(shared):
    text = " ".join(report(summarise(*shared)).split())
    assert "Uplink sic, causal: 2 slots on average, with up to 2 users at once (2 allowed)" in text
    assert "Run on what they harvest 6 of 7 users" in text
    assert "Do not run user 3 of instance 7 " in text


def test_the_report_of_the_papers_system_says_neither(site):
    text = report(summarise(*site[1:]))
    assert "Uplink" not in text and "Run on" not in text


def test_users_table_brings_the_draws_back(shared, tmp_path):
    write_tables(tmp_path, [shared])
    problem, again = shared[0], read_input(tmp_path / "users.csv", fd.Scenario()).sites
    for name in ("standby_power", "sending_power"):
        assert torch.equal(getattr(again, name), getattr(problem, name))
