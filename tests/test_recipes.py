"""CONTRIBUTING.md's recipes, followed to the letter in a copy of the package."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES, Scheme

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
RECIPE = re.compile(
    r"`(\S+\.py)`:\n\n```python\n(.*?)```\n\n"
    r"In `(\S+\.py)`, import it and add `(.*?)` to `(\w+)`\.\nRun it with `(\S+)`",
    re.DOTALL,
)
PROGRAM = """
import json, sys, torch, fdfans_torch as fd
torch.set_num_threads(1)
figures = {}
for setting in ["", *sys.argv[1:]]:
    keys = {"scenario": {}, "solver": {}}
    if setting:
        group, key, value = setting.replace("=", ".").split(".")
        keys[group][key] = value
    sizes = dict(nx=4, nz=2, users=3, box_side_m=0.012, weights=[1, 2, 3], distance_m=[1, 2])
    problem = fd.Scenario.preset("multipath", **sizes, **keys["scenario"]).sample(3)
    solution = fd.solve(problem, fd.Solver(rounds=2, **keys["solver"]))
    allocation, value = solution.allocation, solution.value
    assert fd.check(problem, allocation).feasible.all(), setting
    assert not solution.proposals.infeasible.any(), setting
    assert value.allclose(fd.evaluate(problem, allocation).value, rtol=1e-12), setting
    assert (value <= solution.time_power_bound * (1 + 1e-9)).all(), setting
    assert (value <= solution.upper_bound).all(), setting
    moved = (allocation.positions - problem.rest_positions).abs().amax((0, 1))
    figures[setting] = {
        "gain": float((value - solution.rest_value).mean()),
        "wsr": float(solution.wsr.mean()),
        "sum": float(solution.rates.sum(-1).mean()),
        "moved": moved.tolist(),
    }
print(json.dumps(figures))
"""


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    copy = tmp_path_factory.mktemp("copy")
    for folder in ("fdfans_torch", "conf"):
        shutil.copytree(ROOT / folder, copy / folder)
    recipes = RECIPE.findall(PAGE)
    for file, source, registry, entry, table, _ in recipes:
        (copy / file).write_text(source, encoding="utf-8")
        name = re.findall(r"^(?:class|def) (\w+)", source, re.MULTILINE)[-1]
        text = (copy / registry).read_text(encoding="utf-8")
        imported = f"from {file.removesuffix('.py').replace('/', '.')} import {name}\n"
        text = re.sub(rf"^{table}: .* = {{", rf"{imported}\g<0>{entry}", text, flags=re.MULTILINE)
        (copy / registry).write_text(text, encoding="utf-8")
    command = [sys.executable, "-c", PROGRAM, *(recipe[-1] for recipe in recipes)]
    return json.loads(subprocess.check_output(command, cwd=copy, text=True))


def test_each_new_member_is_solved_and_gains_by_moving(figures):
    assert len(figures) == 1 + PAGE.count("\n### ") == 7
    assert all(each["gain"] > 0 for each in figures.values())


def test_each_new_member_changes_what_it_should(figures):
    usual = figures[""]
    assert figures["scenario.objective=sum_rate"]["sum"] > usual["sum"]
    for setting in ("scenario.harvester=clipped", "scenario.beam=lossy"):
        assert figures[setting]["wsr"] < 0.95 * usual["wsr"]
    assert figures["scenario.access=blast"]["wsr"] > 1.5 * usual["wsr"]
    along_x, along_z = figures["scenario.placement=tracks"]["moved"]
    assert along_x > 0 == along_z < usual["moved"][1]


def test_a_new_channel_and_baseline(run, monkeypatch):
    *_, channel, row = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(channel, {})
    scheme = eval(row, {"Scheme": Scheme})
    monkeypatch.setitem(SCHEMES, scheme.name, scheme)
    assert run("input=floor.npz", f"scheme={scheme.name}", "plots=false", "output_dir=out")[0] == 0
    problem, solution = fd.load("out/results.npz")
    assert problem.source_gains.shape == (1, 2, 2) and not solution.allocation.power[:, 1:].any()
