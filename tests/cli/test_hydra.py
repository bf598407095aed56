"""Hydra's own ways to start a command, and the machines that it may then find itself on."""

import errno
import io
import shlex
import sys
from pathlib import Path

import hydra
import numpy as np
import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import fdfans_torch as fd
from fdfans_torch.cli import solve as command

SMALL = ["instances=2", "scenario.nx=2", "scenario.nz=2", "scenario.users=3", "plots=false"]


def config(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


def test_a_saved_config_runs_again_also_with_overrides(run):
    np.savez("site.npz", user_positions=np.full((2, 3, 3), 5.0))
    words = ["scenario=multipath", "solver=local", "solver.options.mine=1", "input=site.npz"]
    assert run(*SMALL, *words, "seed=3", "output_dir=first")[0] == 0
    saved = ["--config-path", "first", "--config-name", "config"]
    assert run(*saved)[0] == 0
    (again,) = Path("outputs").iterdir()
    assert config(again) == config("first") | {"output_dir": str(again)}
    assert torch.equal(*(fd.load(f"{each}/results.npz")[1].wsr for each in ("first", again)))
    assert "is finished" in run(*saved, "resume=true")[1]

    changes = ["scenario.papr=3", "solver=default", "solver.options.more=2", "output_dir=other"]
    assert run(f"--config-dir={Path.cwd()}/first", "-cn", "config.yaml", *changes)[0] == 0
    scenario, solver = config("other")["scenario"], config("other")["solver"]
    assert scenario == config("first")["scenario"] | {"papr": 3}
    assert (solver["positions"], solver["options"]) == ("search", {"mine": 1, "more": 2})


def test_a_saved_study_runs_again(run):
    Path("mine.yaml").write_text("curves: {a: {scheme: fd_fixed}}")
    assert run(*SMALL, "study=mine.yaml", "output_dir=first")[0] == 0
    assert run("-cp", "first", "-cn", "config", "output_dir=again")[0] == 0
    assert Path("again/mine.csv").read_text() == Path("first/mine.csv").read_text()


@pytest.mark.parametrize(
    ("word", "folder"), [("hydra.run.dir=job", "job/out"), ("--multirun", "out/0")]
)
def test_relative_inputs_are_found_after_hydra_changes_folder(run, word, folder):
    np.savez("site.npz", user_positions=np.full((2, 3, 3), 5.0))
    assert run(*SMALL, "input=site.npz", "hydra.job.chdir=true", "output_dir=out", word)[0] == 0
    assert Path(folder, "results.npz").exists()


def test_the_mode_may_ask_for_a_sweep(run):
    assert run(*SMALL, "hydra.mode=MULTIRUN", "scenario.users=2,4", "output_dir=out")[0] == 0
    assert [config(f"out/{job}")["scenario"]["users"] for job in (0, 1)] == [2, 4]


@pytest.mark.parametrize(
    ("where", "step", "error"),
    [
        ([], "finish", KeyboardInterrupt()),
        ([], "instances_of", KeyboardInterrupt()),  # before the job has written anything
        (["output_dir='my runs, é'"], "finish", OSError(errno.ENOSPC, "No space left")),
        (["hydra.sweep.dir=at/${now:%f}"], "finish", KeyboardInterrupt()),
    ],
)
def test_following_the_advice_resumes_the_whole_sweep(run, monkeypatch, where, step, error):
    words, calls, usual = [*SMALL, "-m", "scenario.users=2,3", *where], [], getattr(command, step)

    def failing_in_the_second_job(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise error
        return usual(*arguments)

    monkeypatch.setattr(command, step, failing_in_the_second_job)
    advice = run(*words)[2].partition("repeat the command with")[2]
    status, out, _ = run(*words, *shlex.split(advice))
    assert status == 0 and out.count("This run is finished") == 1
    first, second = sorted(Path().rglob("results.npz"))
    assert second == first.parents[1] / "1" / "results.npz"


def test_a_worker_with_a_narrow_console_prints_the_report(run, monkeypatch):
    console, main = io.TextIOWrapper(io.BytesIO(), "cp1251"), hydra.main

    def launching(**options):
        monkeypatch.setattr(sys, "stdout", console)  # as in a new process, which runs the job alone
        return main(**options)

    monkeypatch.setattr(hydra, "main", launching)
    assert run(*SMALL, "--multirun")[0] == 0
    assert b"2?2 antennas" in console.buffer.getvalue()


def test_no_column_of_tensorboard_mixes_numbers_and_texts(run, monkeypatch):
    monkeypatch.setattr("fdfans_torch.plots.pictures.write_pictures", lambda *_, **__: {})
    values = {
        "scenario.noise_dbm": ("null", -90),
        "scenario.reference_loss_db": ("free_space", 30),
        "scenario.weights": ("[1,2,3]", 1),
        "solver.options.mine": ("auto", 2),
    }
    kinds = {}
    for number in (0, 1):
        words = [f"{key}={pair[number]}" for key, pair in values.items()]
        assert run(*SMALL, *words, "plots=true", f"output_dir={number}")[0] == 0
        tags = EventAccumulator(f"{number}/tensorboard").Reload().PluginTagToContent("hparams")
        start = parse_session_start_info_plugin_data(tags["_hparams_/session_start_info"])
        for name, value in start.hparams.items():
            kinds.setdefault(name, set()).add(value.WhichOneof("kind"))
    assert all(kinds[key] == {"number_value"} for key in values)
    assert all(len(found) == 1 for found in kinds.values())


def test_the_words_of_windows_for_no_memory_are_understood(run, monkeypatch):
    def exhausted(*args, **options):
        raise RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8 bytes.")

    monkeypatch.setattr(command, "solve_batches", exhausted)
    assert "Out of memory. Lower" in run(*SMALL)[2]
