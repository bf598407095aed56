import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fdfans_torch import Scenario, Solver, check
from fdfans_torch.cli import solve as command
from fdfans_torch.io.results.results_file import load
from fdfans_torch.support.presets import preset_names

ROOT = Path(__file__).parents[2]
SMALL = ["instances=2", "scenario.nx=2", "scenario.nz=2", "scenario.users=3"]
QUICK = [*SMALL, "tables=false", "plots=false"]


def test_run_writes_everything_and_reports_it(run, tmp_path):
    status, out, err = run(*SMALL, "seed=5", "first_instance=3", "scenario.p_avg_dbm=10")
    assert (status, err) == (0, "")
    (folder,) = (tmp_path / "outputs").iterdir()
    assert len(list(folder.iterdir())) == 12
    assert all(path.name in out for path in folder.iterdir())
    problem, solution = load(folder / "results.npz")
    drawn = Scenario(users=3).sample(2, seed=5, first=3)
    assert torch.equal(problem.source_positions, drawn.source_positions)
    assert problem.p_avg.tolist() == pytest.approx([0.01] * 2)
    assert check(problem, solution.allocation).feasible.all()
    mean = float(solution.wsr.mean())
    assert json.loads((folder / "summary.json").read_text())["mean_wsr"] == mean
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert config["seed"] == solution.provenance["seed"] == 5
    assert "auto" not in [config[key] for key in ("device", "compile", "batch_size")]
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert events.Scalars("convergence/mean_wsr")[-1].value == pytest.approx(mean)
    assert set(events.Tags()["images"]) == {
        "site",
        "coverage",
        "layout",
        "field",
        "schedule",
        "convergence",
    }
    assert b"scenario.p_avg_dbm" in b"".join(events.PluginTagToContent("hparams").values())


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("instnaces=3", "Did you mean 'instances'?"),
        ("+instnaces=3", "Did you mean 'instances'?"),
        ("scenario.user=3", "Did you mean 'users'?"),
        ("++solver.round=3", "Did you mean 'rounds'?"),
        ("+solver={round:3}", "solver"),
        ("users=3", "Did you mean 'scenario.users'?"),
        ("solver.seed=3", "Did you mean 'seed'?"),
        ("seed.x=3", "no keys below it"),
        ("scenario=papr", "Did you mean 'paper'?"),
        ("solver=3", "Allowed: default"),
        ("scheme=fixed", "Allowed: fd_fans"),
        ("scenario.papr=0.5", "scenario.papr cannot be 0.5"),
        ("scenario.distance_m=5,10", "[5,10]"),
        ("scenario.distance_m=[5,", "Cannot read"),
        ("scenario.users=${nothing}", "nothing"),
        ("instances=0", "at least 1"),
        ("instances", "key=value"),
        ("plots=maybe", "true, false"),
        ("dtype=half", "float64, float32"),
        ("device=tpu", "auto, cpu"),
        ("batch_size=0", "batch_size cannot be 0"),
        ("threads=0", "threads cannot be 0"),
        ("output_dir=", "a path"),
        ("input=absent.npz", "absent.npz: cannot be read"),
    ],
)
def test_mistake_gets_one_line_and_leaves_nothing(run, tmp_path, word, message):
    status, out, err = run(word)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert not list(tmp_path.iterdir())


def test_finished_run_is_kept(run, tmp_path):
    assert run(*QUICK, "output_dir=007")[0] == 0
    before = (tmp_path / "007/results.npz").read_bytes()
    status, _, err = run(*QUICK, "output_dir=007", "seed=1")
    assert status == 1
    assert "already holds results.npz" in err
    assert (tmp_path / "007/results.npz").read_bytes() == before


def test_interrupted_run_leaves_no_folder(run, tmp_path, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "solve_batches", interrupt)
    assert run(*QUICK, "output_dir=a/b")[0] == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("quote", ["", "'"])
def test_input_with_an_awkward_path_and_its_warnings(run, tmp_path, quote):
    np.savez(tmp_path / "süd=[1], b.npz", user_positions=[[[0, 5, 0], [1, -4, 0]]])
    words = f"input={quote}süd=[1], b.npz{quote}", "scenario.frequency_hz=28e9", "output_dir=x"
    status, out, err = run(*QUICK, *words)
    assert status == 0
    assert "1 instance of 2 users" in out
    for warning in ("61.4 dB of free space", "1 of 2 users stand behind", "instances=2 is not"):
        assert warning in err


def test_sweep_goes_on_after_a_bad_job(run, tmp_path):
    status, _, err = run("--multirun", *QUICK, "scenario.papr=1,0,4", "output_dir=sweep")
    assert status == 1
    assert "scenario.papr cannot be 0" in err
    assert {path.name for path in (tmp_path / "sweep").iterdir()} == {"0", "2", "multirun.yaml"}
    assert load(tmp_path / "sweep/2/results.npz")[0].p_peak.tolist() == pytest.approx([0.4] * 2)
    record = (tmp_path / "sweep/multirun.yaml").read_bytes()
    assert run("--multirun", *QUICK, "scenario.papr=8,0", "output_dir=sweep")[0] == 1
    assert (tmp_path / "sweep/multirun.yaml").read_bytes() == record


@pytest.mark.parametrize(
    ("group", "name"), [(g, name) for g in ("scenario", "solver") for name in preset_names(g)]
)
def test_presets_mean_the_same_as_in_python(run, monkeypatch, group, name):
    seen = []
    monkeypatch.setattr(command, "run", lambda settings, output: seen.append(settings))
    assert run(f"{group}={name}")[0] == 0
    assert getattr(seen[0], group) == {"scenario": Scenario, "solver": Solver}[group].preset(name)


def test_plain_run_skips_the_heavy_imports(tmp_path):
    words = [sys.executable, "-X", "importtime", ROOT / "solve.py", *QUICK]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "hydra" in imported
    assert not imported & {"matplotlib", "tensorboard", "lightning"}
