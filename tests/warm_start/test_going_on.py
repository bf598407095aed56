"""Training that goes on in another folder, on other ranks, or after damage."""

import shutil
import signal
import sys
from pathlib import Path

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.cli.monitor import Monitor
from fdfans_torch.warm_start import report, training
from fdfans_torch.warm_start.teacher import Teacher

ARRAY = ["scenario.nx=2", "scenario.nz=2", "scenario.groups=2", "scenario.box_side_m=0.006"]
ARRAY += ["scenario.si_residual_db=null", "solver.positions=random", "solver.roles=none"]
TINY = [*ARRAY, "instances=16", "validation_instances=4", "epochs=4", "width=8", "plots=false"]


class Course:
    """Trains without the report, and notes the learning rate that each step takes."""

    def __init__(self, run, monkeypatch):
        self.rates, self.stop_at, self._run, step = [], None, run, training._Learner.training_step

        def noting(learner, batch):
            if learner.current_epoch == self.stop_at:
                self.stop_at = None
                signal.raise_signal(signal.SIGINT)
            self.rates.append(learner.trainer.optimizers[0].param_groups[0]["lr"])
            return step(learner, batch)

        monkeypatch.setattr(training._Learner, "training_step", noting)
        monkeypatch.setattr(Monitor, "__call__", lambda *_: None)
        monkeypatch.setattr(report, "measure", lambda *_: {})
        monkeypatch.setattr("fdfans_torch.cli.train.report_text", str)

    def __call__(self, folder, *words, stop_at=None):
        self.rates, self.stop_at = [], stop_at
        words = [*TINY, "test_instances=1", "resume=true", f"output_dir={folder}", *words]
        status, _, err = self._run(*words, command="train")
        assert status == (0 if stop_at is None else 130), err
        return err


@pytest.fixture
def train(run, monkeypatch):
    return Course(run, monkeypatch)


def weights(folder):
    return torch.load(f"{folder}/warm_start.pt", weights_only=True)["weights"]


def test_a_copied_folder_keeps_its_best_network(train, monkeypatch):
    loss = training._Learner._loss

    def rising(learner, name, batch):
        if name == "training":
            return loss(learner, name, batch)
        return learner.log("loss/validation", 1.0 + learner.current_epoch, batch_size=1)

    monkeypatch.setattr(training._Learner, "_loss", rising)
    train("first", stop_at=2)
    shutil.copytree("first", "copy")
    train("copy")
    train("first")
    torch.testing.assert_close(weights("copy"), weights("first"), rtol=0, atol=0)

    train("early", "patience=1")
    Path("early/warm_start.pt").unlink()
    train("early", "patience=1")
    assert not train.rates


@pytest.mark.parametrize(("before", "after"), [(8, 4), (4, 8)])
def test_the_schedule_goes_on_when_an_epoch_has_other_steps(train, monkeypatch, before, after):
    # Twice the ranks take twice the instances a step.
    monkeypatch.setattr(training, "_BATCH_INSTANCES", before)
    train("net", stop_at=2)
    monkeypatch.setattr(training, "_BATCH_INSTANCES", after)
    train("whole")
    whole = train.rates
    train("net")
    assert train.rates == whole[len(whole) // 2 :]


def test_files_that_are_cut_short_are_made_again(train):
    train("net")
    whole = weights("net")
    for cut in ([], ["net/checkpoints/last.ckpt"], ["net/checkpoints/best.ckpt", "outputs/*/*/*"]):
        for path in (path for name in ("net/warm_start.pt", *cut) for path in Path().glob(name)):
            path.write_bytes(path.read_bytes()[:900])
        assert "warm_start.pt is damaged" in train("net")
        torch.testing.assert_close(weights("net"), whole, rtol=0, atol=0)


@pytest.fixture
def signalled(train, run, monkeypatch):
    """Trains as a sweep's job that gets SIGTERM in every epoch. Returns the status and stderr."""
    usual = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(Monitor, "__call__", lambda *_: signal.raise_signal(signal.SIGTERM))

    def signalled(handler):
        signal.signal(signal.SIGTERM, handler)
        return run(*TINY, "test_instances=1", "--multirun", "output_dir=net", command="train")[::2]

    yield signalled
    signal.signal(signal.SIGTERM, usual)


@pytest.mark.parametrize("handler", [lambda *_: None, signal.SIG_IGN], ids=["submitit", "ignored"])
def test_training_goes_on_after_a_sigterm_that_the_launcher_ignores(train, signalled, handler):
    assert signalled(handler) == (0, "")
    assert len(train.rates) == 4 and Path("net/0/warm_start.pt").exists()


def test_the_launchers_exit_for_a_requeue_stays_its_own(signalled):
    assert signalled(lambda *_: sys.exit(7)) == (7, "")


def test_without_a_launcher_sigterm_ends_a_sweeps_training(train, signalled):
    status, err = signalled(signal.SIG_DFL)
    assert status == 130 and err.endswith("resume=true output_dir=net\n") and len(train.rates) == 1


def test_training_ranks_share_one_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    strategy = training._placement(2, "cuda")["strategy"]
    assert strategy.parallel_devices == [torch.device("cuda:0")] * 2


def data_name(solver, **keys):
    scenario = fd.Scenario.preset("multipath", nx=6, nz=3, groups=2, box_side_m=0.02, **keys)
    return Teacher(scenario, solver, "fd_fans").chunks("training", 1, Path()).folder.name


def test_data_is_named_after_what_decides_it_and_not_after_its_speed():
    name = data_name(fd.Solver())
    assert data_name(fd.Solver(compile=False, batch_size=7)) == name
    assert len({name, data_name(fd.Solver(), beam="steered"), data_name(fd.Solver(rounds=1))}) == 3


def test_data_is_named_after_the_teachers_own_method(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    names = set()
    for comment in ("one", "other"):
        (tmp_path / "teacher.py").write_text(f"def stay(problem, at, context): ...  # {comment}")
        sys.modules.pop("teacher", None)  # as on a rank that has not imported it yet
        names.add(data_name(fd.Solver(positions="teacher:stay")))
    assert len(names) == 2
