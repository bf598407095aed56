"""`device=auto` on a machine whose GPU is a mock. Whatever is sent to it stays on the CPU."""

import signal
from pathlib import Path

import pytest
import torch
import yaml

import fdfans_torch as fd
from fdfans_torch.cli import train
from fdfans_torch.runs import chunks, hardware
from fdfans_torch.runs.hardware import CROSSOVER_TERMS, channel_terms, choose_device
from fdfans_torch.studies import work

# An instance counts as 192 terms, so the mock's crossover of 768 is at four instances.
SMALL = ["scenario=paper", "scenario.nx=2", "scenario.nz=2", "scenario.users=3"]
SMALL += ["solver.positions=none", "solver.roles=none", "plots=false", "output_dir=out"]
STUDY = [*SMALL, "study=mine.yaml", "resume=true"]
POWERS = "sweep: {scenario.p_avg_dbm: [10, 20]}\ncurves: {a: {}}"
USERS = "sweep: {scenario.users: [2, 3]}\ncurves: {a: {}}"


def have_gpus(monkeypatch, count):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: count > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)


@pytest.fixture
def sent(monkeypatch):
    """The names of the devices that problems are sent to."""
    names, move = set(), fd.Problem.to

    def to(problem, *targets):
        names.update(each for each in targets if isinstance(each, str))
        return move(problem, *("cpu" if each == "cuda" else each for each in targets))

    have_gpus(monkeypatch, 1)
    monkeypatch.setattr(hardware, "CROSSOVER_TERMS", 768)
    monkeypatch.setattr(fd.Problem, "to", to)
    return names


def stored_device():
    return yaml.safe_load(Path("out/config.yaml").read_text())["device"]


def interrupt(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("name", "gpus", "terms", "device"),
    [
        ("auto", 1, CROSSOVER_TERMS - 1, "cpu"),
        ("auto", 1, CROSSOVER_TERMS, "cuda"),
        ("auto", 0, 100 * CROSSOVER_TERMS, "cpu"),
        ("cuda:1", 2, 1, "cuda:1"),
        ("cpu", 1, 100 * CROSSOVER_TERMS, "cpu"),
    ],
)
def test_only_auto_asks_for_the_size(monkeypatch, name, gpus, terms, device):
    have_gpus(monkeypatch, gpus)
    assert choose_device(name, terms) == device


def test_the_default_run_stays_on_the_cpu_and_a_long_or_a_large_one_does_not(monkeypatch):
    have_gpus(monkeypatch, 1)
    paper, large = fd.Scenario().sample(1), fd.Scenario(nx=32, nz=32, scatterers=3).sample(1)
    runs = (paper, 50), (paper, 10_000), (large, 50)
    devices = [choose_device("auto", channel_terms(*each)) for each in runs]
    assert devices == ["cpu", "cuda", "cuda"]


@pytest.mark.parametrize(
    ("words", "device"),
    [(["instances=3"], "cpu"), (["instances=4"], "cuda"), (["instances=4", "batch_size=2"], "cpu")],
)
def test_a_solve_follows_the_size_of_its_batches(run, sent, words, device):
    assert run(*SMALL, *words)[0] == 0
    assert stored_device() == device and ("cuda" in sent) == (device == "cuda")


@pytest.mark.parametrize("words", [[*SMALL, "resume=true"], STUDY], ids=["solve", "study"])
def test_a_run_that_goes_on_keeps_its_device(run, sent, monkeypatch, words):
    Path("mine.yaml").write_text(POWERS)
    with monkeypatch.context() as patch:
        have_gpus(patch, 0)
        patch.setattr(chunks, "merge_results", interrupt)
        patch.setattr(work, "save", interrupt)
        assert run(*words, "instances=4")[0] == 130
    assert run(*words, "instances=4")[0] == 0
    assert stored_device() == "cpu" and "cuda" not in sent


@pytest.mark.parametrize(("study", "device"), [(POWERS, "cuda"), (USERS, "cpu")])
def test_a_study_counts_the_points_that_share_a_batch(run, sent, study, device):
    Path("mine.yaml").write_text(study)
    assert run(*STUDY, "instances=3")[0] == 0
    assert stored_device() == device and ("cuda" in sent) == (device == "cuda")


def test_a_study_chooses_anew_for_other_points_and_is_drawn_without_its_gpu(run, sent, monkeypatch):
    Path("mine.yaml").write_text(POWERS)
    assert run(*STUDY, "instances=1")[0] == 0 and stored_device() == "cpu"
    assert run(*STUDY, "instances=2")[0] == 0 and stored_device() == "cuda"
    have_gpus(monkeypatch, 0)
    assert "Solved 0 points" in run(*STUDY, "instances=2")[1]
    for point in Path("out/points").glob("*.npz"):
        point.unlink()
    assert "torch finds no GPU" in run(*STUDY, "instances=2")[2]
    assert "Solved 2 points" in run(*STUDY, "instances=2", "device=cpu")[1]


def test_a_cost_is_measured_again_on_another_device(run, sent):
    Path("mine.yaml").write_text("metric: round_operations\ncurves: {a: {}}")
    for device, solved in (("cpu", 1), ("cpu", 0), ("cuda", 1)):
        assert f"Solved {solved} point" in run(*STUDY, "instances=1", f"device={device}")[1]


@pytest.mark.parametrize(
    ("words", "device"),
    [
        (["instances=3"], "cpu"),
        (["instances=4"], "cuda"),
        (["instances=3", "users_range=[2,4]"], "cuda"),
    ],
)
def test_training_follows_the_size_of_the_teachers_batches(run, sent, monkeypatch, words, device):
    monkeypatch.setattr(train, "_own_data", lambda *_: None)
    monkeypatch.setattr(train, "_train", lambda *_: None)
    assert run(*SMALL, *words, command="train")[0] == 0
    assert stored_device() == device
