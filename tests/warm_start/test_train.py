import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fdfans_torch as fd
from fdfans_torch.cli.monitor import Monitor
from fdfans_torch.warm_start import report, teacher

ARRAY = ["scenario.nx=6", "scenario.nz=5", "scenario.groups=2", "scenario.box_side_m=0.02"]
ARRAY += ["scenario.p_avg_dbm=30", "scenario.si_residual_db=null"]
TINY = [*ARRAY, "instances=96", "validation_instances=8", "test_instances=4", "epochs=4", "width=8"]
SCENARIO = fd.Scenario.preset(
    "multipath", nx=6, nz=5, groups=2, box_side_m=0.02, p_avg_dbm=30, si_residual_db=None
)


@pytest.fixture
def train(run, monkeypatch):
    monkeypatch.setattr(report, "_SIDE_SOLVERS", ())  # they take longer than all the rest
    return lambda *words: run(*words, command="train")


def weights(folder):
    return torch.load(f"{folder}/warm_start.pt", weights_only=True)["weights"]


def test_a_run_that_is_stopped_and_resumed_equals_an_unbroken_one(train, monkeypatch):
    status, out, err = train(*TINY, "output_dir=whole")
    assert (status, err) == (0, "")
    assert "hand rule" in out and "Data and training took" in out
    assert len(json.loads(Path("whole/report.json").read_text())["test"]) == 8
    assert Path("whole/report.png").exists()
    events = EventAccumulator("whole/tensorboard").Reload()
    assert [point.step for point in events.Scalars("loss/validation")] == [0, 1, 2, 3]
    assert events.Tags()["images"] == ["layouts"]
    assert len(list(Path("whole/tensorboard").glob("validation_wsr_*"))) == 7

    monkeypatch.setattr("fdfans_torch.warm_start.teacher.solve", None)  # the data is on disk now
    watch, seen = Monitor.__call__, []

    def terminated_once(self, writer, epoch):
        seen.append(epoch)
        if seen == [0, 1]:
            signal.raise_signal(signal.SIGTERM)
        watch(self, writer, epoch)

    monkeypatch.setattr(Monitor, "__call__", terminated_once)
    words = [*TINY, "plots=false", "output_dir=broken"]
    status, _, err = train(*words)
    assert status == 130 and "resume=true" in err and not Path("broken/warm_start.pt").exists()
    assert "Add resume=true" in train(*words)[2]
    assert "width was 8 and is now 9" in train(*words, "resume=true", "width=9")[2]
    assert train(*words, "resume=true")[0] == 0
    assert seen == [0, 1, 1, 2, 3]
    torch.testing.assert_close(weights("broken"), weights("whole"), rtol=0, atol=0)
    assert "already holds" in train(*words)[2]


def test_learns_from_a_users_results_and_solves_without_lightning(train, run):
    assert (
        run("scenario=multipath", *ARRAY, "instances=20", "plots=false", "output_dir=mine")[0] == 0
    )
    assert "Give the scenario" in train("data=mine")[2]
    assert (
        "another scenario.harvester"
        in train(*ARRAY, "data=mine", "scenario.harvester=threshold")[2]
    )
    status, out, _ = train(
        *ARRAY, "data=[mine,mine/results.npz]", "epochs=0", "plots=false", "output_dir=net"
    )
    assert status == 0 and "32 instances for training, 4 for validation and 4 for the test" in out
    program = "from fdfans_torch.cli.solve import main; main()\n"
    program += "import sys; assert 'lightning' not in sys.modules"
    words = ["scenario=multipath", *ARRAY, "instances=2", "plots=false", "output_dir=warm"]
    subprocess.run(
        [sys.executable, "-c", program, *words, "warm_start=net/warm_start.pt"], check=True
    )
    _, solution = fd.load("warm/results.npz")
    assert solution.provenance["start"] == "net/warm_start.pt"
    assert (solution.history[:, 0] > solution.rest_wsr + 0.5).all()


def test_the_three_streams_and_the_users_seeds_share_no_instance():
    problems = [teacher.drawn(SCENARIO, stream, 50) for stream in teacher.STREAMS]
    problems += [SCENARIO.sample(50, seed=seed) for seed in (0, 1, 2, 3, 2**63 - 1)]
    assert len(fd.Problem.cat(problems).source_positions[:, 0, 0, 0].unique()) == 400
    with pytest.raises(fd.InputError, match="seed"):
        SCENARIO.sample(1, seed=teacher.STREAMS["training"])


def test_ranges_spread_users_and_power_and_keep_each_instance_its_own():
    ranges = teacher.Ranges([2, 5], [0, 30])
    problem = teacher.drawn(SCENARIO, "training", 200, ranges=ranges)
    assert problem.user_mask.sum(-1).unique().tolist() == [2, 3, 4, 5]
    assert 1e-3 <= problem.p_avg.min() < 2e-3 and 0.5 < problem.p_avg.max() <= 1
    torch.testing.assert_close(problem.p_peak, 2 * problem.p_avg)
    assert teacher.drawn(SCENARIO, "training", 1, 7, ranges).p_avg == problem.p_avg[7]


@pytest.mark.parametrize(
    ("word", "cause"),
    [("users_range=[9,4]", "as in [4, 20]"), ("users_range=[0,4]", "users_range: scenario.users")],
)
def test_a_wrong_range_is_refused(train, word, cause):
    assert cause in train(word)[2]
