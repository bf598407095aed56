import errno
import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import fdfans_torch as fd
from fdfans_torch.runs import chunks

ROOT = Path(__file__).parents[2]
# Large enough for the quick search, and without a search over the slots that radiate.
ARRAY = ["scenario.nx=6", "scenario.nz=5", "scenario.groups=2", "scenario.box_side_m=0.02"]
ARRAY += ["scenario.p_avg_dbm=30", "scenario.si_residual_db=null", "solver.rounds=1"]
RUN = ["scenario=multipath", *ARRAY, "instances=27", "batch_size=3", "plots=false"]
# Ranks meet in files, and gloo listens on loopback alone.
LOCAL = os.environ | {
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "TORCH_DISABLE_SHARE_RDZV_TCP_STORE": "1",
    "OMP_NUM_THREADS": "1",
    "PYTHONPATH": str(ROOT),
}


def assert_same(folder, other):
    with np.load(f"{folder}/results.npz") as ours, np.load(f"{other}/results.npz") as theirs:
        assert ours.files == theirs.files
        for name in ours.files:
            np.testing.assert_array_equal(ours[name], theirs[name], name)
    assert Path(folder, "users.csv").read_bytes() == Path(other, "users.csv").read_bytes()
    ours, theirs = ({path.name for path in Path(each).iterdir()} for each in (folder, other))
    assert ours == theirs


def test_chunks_join_into_what_one_batch_gives(run):
    assert run(*RUN, "output_dir=parts")[0] == run(*RUN, "batch_size=27", "output_dir=one")[0] == 0
    parts, one = (fd.load(f"{name}/results.npz")[1] for name in ("parts", "one"))
    torch.testing.assert_close(parts.history, one.history, rtol=1e-9, atol=0)
    summary = json.loads(Path("parts/summary.json").read_text())
    assert summary["mean_wsr"] == pytest.approx(one.wsr.mean().item())
    assert summary["ci95_wsr"] == pytest.approx(2.0555 * one.wsr.std().item() / 27**0.5, rel=1e-4)


@pytest.mark.slow
def test_a_run_killed_three_times_equals_an_unbroken_one(run):
    assert run(*RUN, "output_dir=whole")[0] == 0
    command, chance = (
        [sys.executable, ROOT / "solve.py", *RUN, "resume=true", "output_dir=broken"],
        random.Random(0),
    )
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        before = len(list(Path("broken/chunks").glob("*.npz")))
        with subprocess.Popen(
            command, env=LOCAL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            while (
                len(list(Path("broken/chunks").glob("*.npz"))) == before and process.poll() is None
            ):
                time.sleep(0.005)
            time.sleep(0.05 * chance.random())
            process.send_signal(number)
            message = process.communicate()[1]
        assert process.returncode != 0 and "Traceback" not in message
        assert ("resume=true output_dir=broken" in message) == (number == signal.SIGTERM)
    damaged = min(Path("broken/chunks").glob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    status, out, _ = run(*RUN, "resume=true", "output_dir=broken")
    assert status == 0 and "Going on after" in out
    assert_same("broken", "whole")


@pytest.mark.parametrize("failing_write", [4, 14])  # a chunk, a table
def test_a_full_disk_loses_nothing(run, monkeypatch, failing_write):
    words, writes, sync = [*RUN, "scenario=paper"], [], os.fsync
    assert run(*words, "output_dir=whole")[0] == 0

    def filling(descriptor):
        writes.append(descriptor)
        if len(writes) == failing_write:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    status, _, err = run(*words, "output_dir=full")
    assert status == 1 and err.count("\n") == 1 and "No space left" in err and "resume=true" in err
    assert run(*words, "output_dir=full", "resume=true")[0] == 0
    assert_same("full", "whole")


@pytest.fixture
def interrupted(run, monkeypatch):
    """The words of a run on an input that Ctrl-C stopped after its chunks were solved."""
    np.savez("site.npz", user_positions=np.full((2, 4, 3), 5.0))
    words = [*ARRAY, "input=site.npz", "plots=false", "output_dir=out"]
    with monkeypatch.context() as patch:
        patch.setattr(chunks, "merge_results", lambda *_: signal.raise_signal(signal.SIGINT))
        assert run(*words)[0] == 130
    return words


def test_resuming_names_what_has_changed(run, interrupted):
    assert "Add resume=true" in run(*interrupted)[2]
    assert (
        "scenario.papr was 2.0 and is now 3"
        in run(*interrupted, "resume=true", "scenario.papr=3")[2]
    )
    np.savez("site.npz", user_positions=np.full((2, 4, 3), 6.0))
    assert "the content of site.npz was" in run(*interrupted, "resume=true")[2]


@pytest.mark.parametrize("key", ["solver.plan.stages", "solver.options.tries"])
def test_resuming_notices_a_key_that_was_added(run, interrupted, key):
    status, _, err = run(*interrupted, "resume=true", f"+{key}=2")
    assert status == 1 and f"{key} was not set and is now 2" in err


def test_automatic_choices_are_kept_and_a_finished_run_is_left_alone(run, interrupted, monkeypatch):
    size = yaml.safe_load(Path("out/config.yaml").read_text())["batch_size"]
    monkeypatch.setattr("fdfans_torch.solving.solve._BATCH_ELEMENTS", {"cpu": 1})
    assert run(*interrupted, "resume=true")[0] == 0
    assert fd.load("out/results.npz")[1].provenance["solver"]["batch_size"] == size > 1
    written = Path("out/results.npz").stat().st_mtime_ns
    assert "is finished" in run(*interrupted, "resume=true")[1]
    assert "already holds" in run(*interrupted)[2]
    assert Path("out/results.npz").stat().st_mtime_ns == written


def torchrun(script, *words):
    meeting = [
        "--rdzv-backend=c10d",
        "--rdzv-conf=store_type=file",
        "--rdzv-endpoint=agents",
        "--local-addr=127.0.0.1",
    ]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", *meeting]
    words = [*words, f"rendezvous=file://{Path.cwd()}/ranks"]
    done = subprocess.run(
        [*launcher, ROOT / script, *words], env=LOCAL, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_two_ranks_give_one_result_in_one_dated_folder(run):
    assert run(*RUN, "output_dir=whole")[0] == 0
    out = torchrun("solve.py", *RUN)
    assert out.count("Solving 27 instances") == 1 and "2 ranks" in out
    (folder,) = Path("outputs").iterdir()
    assert_same(folder, "whole")


@pytest.mark.slow
@pytest.mark.slow
def test_two_ranks_train_one_network(run):
    sizes = ["instances=128", "validation_instances=8", "test_instances=2", "epochs=2", "width=8"]
    out = torchrun("train.py", *ARRAY, *sizes, "plots=false", "output_dir=net")
    assert out.count("Trained for 2 epochs") == 1
    # Two ranks of 64 instances a step see all 128 in one.
    assert torch.load("net/checkpoints/last.ckpt", weights_only=True)["global_step"] == 2
    assert (
        run(
            "scenario=multipath",
            *ARRAY,
            "instances=1",
            "plots=false",
            "warm_start=net/warm_start.pt",
        )[0]
        == 0
    )


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_a_launcher_runs_a_sweep(tmp_path, launcher):
    words = [
        "--multirun",
        f"hydra/launcher={launcher}",
        "scenario.users=2,3",
        "instances=2",
        "resume=true",
    ]
    command = [sys.executable, ROOT / "solve.py", *words, "plots=false", "output_dir=sweep"]
    subprocess.run(command, env=LOCAL, cwd=tmp_path, check=True, timeout=200)
    assert [fd.load(tmp_path / f"sweep/{job}/results.npz")[0].users for job in (0, 1)] == [2, 3]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scenario.users=100000"], "at most 2000"),
        (["scenario.nx=1000", "scenario.nz=1000"], "1,000,000 antennas"),
        (["scenario.scatterers=99999"], "at most 1999"),
        (["instances=1000000000000"], "instances"),
        (
            ["scenario=tiled", "scenario.nx=32", "scenario.nz=32", "scenario.users=400"],
            "search's lattice",
        ),
    ],
)
def test_sizes_past_the_limits_are_refused_and_leave_nothing(run, words, cause):
    status, _, err = run(*words)
    assert status == 1 and cause in err and err.count("\n") == 1
    assert not Path("outputs").exists()
