import csv
import json
from pathlib import Path

import pytest

SMALL = "scenario.nx=2 scenario.nz=2 scenario.groups=2 scenario.si_residual_db=null plots=false"
QUICK = (*SMALL.split(), "scheme=fd_fixed", "solver.roles=none")
CURVE = "frequency_mhz,level_dbm,efficiency\n868,0,9\n915,-14,0\n915,-10,20\n915,0,50\n"


def test_the_papers_beam_is_called_optimistic(run):
    out = run(*QUICK, "instances=1", "scenario.si_residual_db=-60")[1]
    assert [line for line in out.splitlines() if "optimistic" in line and "scenario.beam" in line]
    assert all(text in out for text in ("16.7 wavelengths", "0.00391", "-117.0 dB"))
    assert "Wake up" not in out


def test_a_planner_learns_who_sleeps_and_an_edited_curve_is_noticed(run):
    Path("site.csv").write_text("name,x_m,y_m,z_m\nnear,0,1,0\nnext,1,1,0\n=far,0,40,0\n")
    curve = Path("bench (2).csv")
    curve.write_text(CURVE)
    words = "scenario=hall", *QUICK, "scenario.objective=wsr", "input=site.csv", "output_dir=out"
    words += ("draws=1",)
    status, out, err = run(*words, f"scenario.harvester={curve}")
    assert (status, err.count("per cent"), err.count("915 MHz")) == (0, 1, 1)
    assert all(text in out for text in ("2 of 3 users", "'=far'", "at 915 MHz"))
    assert "optimistic" not in out
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["asleep"] == [{"instance": 0, "user": 3, "name": "=far"}]
    with Path("out/users.csv").open() as file:
        for row in csv.DictReader(file):
            above = float(row["peak_received_power_w"]) > summary["sensitivity_w"]
            assert row["wakes_up"] == ("yes" if above else "no")
    curve.write_text(CURVE.replace("50", "51"))
    status, _, err = run(*words, f"scenario.harvester={curve}", "resume=true")
    assert status == 1
    assert "the content of bench (2).csv" in err


def test_a_study_finds_a_table_beside_it_and_takes_results_under_a_threshold(run):
    Path("my").mkdir()
    Path("my/curve.csv").write_text(CURVE)
    words = "scenario=hall", *QUICK, "scenario.objective=wsr", "scenario.users=2", "instances=1"
    assert run(*words, "scenario.distance_m=[1,2]", "output_dir=my/run")[0] == 0
    study = "curves: {Given: {results: run/results.npz}, Table: {scenario.harvester: curve.csv}}"
    Path("my/study.yaml").write_text(study)
    words = *words, "scenario.distance_m=[1,2]", "study=my/study.yaml"
    assert run(*words, "output_dir=out")[0] == 0
    with Path("out/study.csv").open() as file:
        given = float(next(csv.DictReader(file))["mean"])
    assert given == pytest.approx(json.loads(Path("my/run/summary.json").read_text())["mean_wsr"])
    assert "the harvester's curve" in run(*words, "scenario.sensitivity_dbm=-20")[2]
