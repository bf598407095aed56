"""The console's lines and the tables' columns, against what a reader would work out."""

import csv
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fdfans_torch as fd
from fdfans_torch.cli import solve as command

SMALL = ["scenario.nx=4", "scenario.nz=2", "scenario.groups=4", "plots=false"]
SMALL += ["scenario.si_residual_db=null", "solver.rounds=1"]
DRAWN = [*SMALL, "instances=3", "scenario.users=3", "scenario.box_side_m=0.006"]
SCATTERED = [*DRAWN, "scenario=multipath"]
SITE = ["scenario=hall", *SMALL, "input=site.csv", "scheme=fd_fixed", "scenario.scatterers=0"]
GAIN = "gain over antennas at rest"


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def column(path, name):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def line(out, label):
    (found,) = (each for each in out.splitlines() if each.strip().startswith(label))
    return found.strip().removeprefix(label).strip()


@pytest.fixture
def site(run):
    """A sensor that wakes, and one in another direction that is too far away."""
    Path("site.csv").write_text("name,x_m,y_m,z_m\nnear,1,1,0\nfar,-6,12,0\n")


@pytest.mark.parametrize(
    ("words", "at_rest"),
    [
        ("scheme=fd_fans batch_size=2", "scheme=fd_fixed"),
        ("scheme=far_field scenario.gain_error_db=-10", "scheme=fd_fixed"),
        ("scheme=fd_fixed_apart scenario.objective=max_min", "scheme=fd_fixed"),
        ("scheme=fd_fixed_apart scenario.beam=steered", "scheme=fd_fixed"),
        ("scheme=hd_fans", "solver.positions=none"),
        ("scheme=asymmetric scenario.beam=steered", "solver.positions=none"),
    ],
)
def test_the_gain_is_what_two_runs_differ_by(run, words, at_rest):
    out = run(*SCATTERED, *words.split(), "output_dir=own")[1]
    assert run(*SCATTERED, *words.split(), at_rest, "output_dir=rest")[0] == 0
    own, rest = (column(f"{name}/instances.csv", "value") for name in ("own", "rest"))
    assert column("own/instances.csv", "gain_over_rest") == pytest.approx(own - rest)
    assert summary("own")["mean_rest_wsr"] == pytest.approx(summary("rest")["mean_wsr"])
    percent = float(re.search(r"\((\S+) %", line(out, GAIN))[1])
    assert percent == pytest.approx(100 * (own.mean() / rest.mean() - 1), rel=0.05)


def test_antennas_at_rest_gain_nothing_over_themselves(run):
    out = run(*SCATTERED, "scheme=fd_fixed", "output_dir=out")[1]
    assert GAIN not in out and not column("out/instances.csv", "gain_over_rest").any()


def test_the_baseline_is_not_timed_and_can_be_skipped(run, monkeypatch):
    schemes, solve = [], command.solve_batches

    def counted(*args, scheme, **options):
        schemes.append(scheme)
        return solve(*args, scheme=scheme, **options)

    monkeypatch.setattr(command, "solve_batches", counted)
    clock = SimpleNamespace(perf_counter=lambda: len(schemes))  # a second for each solve
    monkeypatch.setattr("fdfans_torch.io.results.merge.time", clock)
    assert run(*DRAWN, "output_dir=with")[0] == 0
    assert (schemes, summary("with")["solve_seconds"]) == (["fd_fans", "fd_fixed"], 1)
    out = run(*DRAWN, "baseline=false", "output_dir=without")[1]
    assert schemes[2:] == ["fd_fans"]
    assert GAIN not in out and summary("without")["mean_gain_over_rest"] is None


def test_tables_made_again_from_results_without_a_baseline_get_one(run):
    assert run(*SCATTERED, "output_dir=out")[0] == 0
    problem = fd.load("out/results.npz")[0]
    solver = fd.Solver(rounds=1)
    own, rest = (fd.solve(problem, solver, scheme=name) for name in ("fd_fans", "fd_fixed"))
    fd.save("out/results.npz", problem, own)
    Path("out/instances.csv").unlink()
    assert run(*SCATTERED, "output_dir=out", "resume=true")[0] == 0
    assert column("out/instances.csv", "rest_value") == pytest.approx(rest.value.numpy())


def test_pythons_tables_give_the_same_gain():
    scenario = fd.Scenario.preset("multipath", nx=4, nz=2, users=3, box_side_m=0.006)
    problem = scenario.sample(3)
    own, rest = (fd.solve(problem, scheme=name) for name in ("fd_fans", "fd_fixed"))
    gain = (own.value - rest.value).numpy()
    assert fd.tables(problem, own).instances["gain_over_rest"] == pytest.approx(gain)
    assert not fd.tables(problem, own, rest=own).instances["gain_over_rest"].any()


def test_a_studys_gain_is_the_difference_of_two_curves():
    scenario = fd.Scenario.preset("multipath", nx=4, nz=2, users=3, box_side_m=0.006)
    study = {
        "curves": {"moving": {}, "fixed": {"scheme": "fd_fixed"}},
        "figures": {name: {"metric": name} for name in ("value", "gain_over_rest")},
    }
    found = fd.run_study(study, scenario=scenario, instances=3)
    moving, fixed = found["value"]["mean"]
    assert list(found["gain_over_rest"]["mean"]) == pytest.approx([moving - fixed, 0])


@pytest.mark.usefixtures("site")
@pytest.mark.parametrize("beam", ["steered", "isotropic", "ideal"])
def test_a_sleeping_sensor_wakes_with_the_power_that_it_is_short_of(run, beam):
    words = *SITE, "solver.roles=none", f"scenario.beam={beam}", "scenario.eirp_limit_dbm=null"
    words += ("scenario.standby_power_w=0",)
    out = run(*words, "output_dir=out")[1]
    weakest = float(re.search(r"(\S+) dBm.*; the sensitivity is -11.5", out)[1])
    for error, awake in ((-0.2, 1), (0.2, 2)):
        raised = run(*words, f"scenario.p_avg_dbm={24 - 11.5 - weakest + error}")[1]
        assert line(raised, "Wake up") == f"{awake} of 2 users"
    margin = column("out/users.csv", "waking_margin_db")[1]
    assert margin == pytest.approx(weakest + 11.5, abs=0.05)
    assert 0 < float(re.search(r"'far': (\S+) dB short", out)[1]) + margin <= 0.1
    assert "Weakest user receives" not in out
    own_beam = ", with a beam of its own" * (beam == "steered")
    assert f"(at this layout and peak power{own_beam}; another layout may need less)" in out


@pytest.mark.usefixtures("site")
def test_a_sensor_that_is_only_neglected_is_not_called_too_weak(run):
    keys = "scenario.objective=wsr", "scenario.weights=[1,0]", "scenario.sensitivity_dbm=-20"
    out = run(*SITE, *keys, "solver.roles=none")[1]
    assert line(out, "Do not wake up") == "'far': could wake, but is not served"


@pytest.mark.usefixtures("site")
@pytest.mark.parametrize(
    ("words", "moves"),
    [
        ("scheme=fd_fixed", False),
        ("scheme=fd_fixed_apart", False),
        ("scheme=hd_fans scenario.box_side_m=0", False),
        ("scheme=hd_fans solver.positions=none", True),
    ],
)
def test_other_layouts_are_spoken_of_only_where_the_bounds_cover_them(run, words, moves):
    asking = "scenario.required_rate_bps=1e9", "scenario.enforce_rates=true"
    out = run(*SITE, *asking, "scenario.beam=ideal", *words.split())[1]
    assert "'far'" in out.partition("Out of reach")[2]
    claims = "no layout gives a rate", "no layout gives over", "over all layouts"
    assert [claim in out for claim in claims] == [moves] * 3
    assert ("the antennas do not move" in out) != moves


def test_a_small_value_gets_a_unit_that_suits_it(run):
    words = "scenario=paper_literal", "scenario.objective=max_min", "scenario.p_avg_dbm=10"
    out = run(*DRAWN, *words, "instances=1", "output_dir=out")[1]
    found = summary("out")
    for label, unit, number in (
        ("Max-min rate", "bit/s/MHz", found["mean_value"] * 1e6),
        ("Weakest user's rate", "bit/s", found["mean_min_rate_bps"]),
        ("Sum rate", "bit/s", found["mean_sum_rate_mbps"] * 1e6),
        ("Energy efficiency", "bit/J", found["mean_energy_efficiency_mbit_per_j"] * 1e6),
    ):
        shown, named = line(out, label).split()[:2]
        assert (float(shown), named) == (pytest.approx(number, rel=1e-4), unit)


@pytest.mark.parametrize("objective", ["wsr", "proportional", "efficiency", "least_power"])
def test_no_number_has_an_exponent(run, objective):
    extreme = "scenario.distance_m=[2000,3000]", "scenario.conversion_efficiency=1e-5"
    words = f"scenario.objective={objective}", "scenario.required_rate_bps=1", "output_dir=out"
    status, out, _ = run(*DRAWN, *extreme, *words, "scheme=fd_fixed")
    assert status == 0 and not re.search(r"\de[-+]\d", out)
    assert line(out, "Users' distance").endswith(" km")


def test_no_rate_at_all_is_not_called_fair(run):
    out = run(*DRAWN, "scheme=fd_fixed", "scenario.conversion_efficiency=0")[1]
    assert line(out, "Jain's fairness index") == "none, as no user has a rate"
