"""What a wheel holds, and setting up where a peer has no wheel."""

import csv
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def test_the_wheel_takes_the_examples_beside_the_presets():
    included = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert included == {name: f"fdfans_torch/{name}" for name in ("conf", "examples")}
    assert PROJECT["project"]["scripts"]["fdfans-examples"] == "fdfans_torch.cli.examples:main"


def test_the_examples_are_copied_to_where_a_command_needs_them(run):
    words = "input=examples/sensors.csv", "scheme=fd_fixed", "plots=false"
    assert "Run fdfans-examples" in run(*words)[2]
    Path("examples").mkdir()
    Path("examples/rectifier.csv").write_text("mine")
    assert "kept the 1 that it had" in run(command="examples")[1]
    assert Path("examples/rectifier.csv").read_text() == "mine"
    assert run(*words)[0] == 0


def test_the_tools_for_tests_need_no_peer_that_may_lack_a_wheel():
    tools = " ".join(PROJECT["project"]["optional-dependencies"]["dev"])
    assert "moreau" not in tools and "quadriga" not in tools


@pytest.mark.skipif(not shutil.which("make") or os.name != "posix", reason="needs make")
def test_make_goes_on_past_a_peer_that_cannot_be_installed(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/pip").touch()
    python = tmp_path / "bin/python"
    python.write_text('#!/bin/sh\ncase "$*" in *moreau*) exit 1;; esac\necho "did $*"\n')
    python.chmod(0o755)
    command = ["make", "test", f"VENV={tmp_path}"]
    out = subprocess.check_output(command, cwd=ROOT, text=True, env={"PATH": os.environ["PATH"]})
    assert "moreau could not be installed" in out and ":all: quadriga-lib" in out
    assert "did -m pytest" in out


def test_without_moreau_the_benchmarks_run_against_the_other_peer():
    program = """
import sys, torch
sys.modules["moreau"] = None
from benchmarks import report, rows
cpu = torch.device("cpu")
print(report.header(cpu), list(rows.time_and_power("wsr", 1, 1, cpu).peers))
"""
    out = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert "moreau not installed" in out and "['Clarabel, called directly']" in out


def test_the_revision_draws_its_figures_from_the_copied_examples(run, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    run(command="examples")
    assert run("study=examples/revision.yaml", "instances=2", "output_dir=out")[0] == 0
    with Path("out/revision.csv").open(encoding="utf-8", newline="") as file:
        means = {
            row["curve"]: float(row["mean"]) for row in csv.DictReader(file) if row["x"] == "20"
        }
    assert means.pop("Published") == 1
    assert max(means, key=means.get) == "Proposed" and len(means) == 4
    assert Path("out/revision.pdf").is_file() and Path("out/revision_weakest.tex").is_file()
