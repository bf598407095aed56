"""From a planner's sheet to a verdict, the installer's files, the least power and a station."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import fdfans_torch as fd
from fdfans_torch.runs.power_search import least_power

HALL = [
    "scenario=hall",
    "scenario.nx=4",
    "scenario.nz=2",
    "scenario.groups=2",
    "scheme=fd_fixed",
    "plots=false",
]
HEADER = "Tag,X (m),Y (m),Height (m),Power draw (µW),Data rate (kbps),Antenna gain (dBi)\n"
NEAR = "=1+1,3,3,1,5,1,2\n007,2,4,1.5,2,1,5\n"
SHEET = HEADER + NEAR + "Hungry,4,3,1,9000,1,2\nTalker,3,4,1,2,90000,2\nFar,3,40,1,2,1,2\n"
CEILING = [
    "scenario.station_position_m=[3,3,3.5]",
    "scenario.station_facing=[0,0,-1]",
    "scenario.station_up=[0,1,0]",
]


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def numbers(table, *names):
    return np.array([[float(row[name] or "nan") for name in names] for row in table])


def test_the_verdict_and_every_file_agree_with_the_results(run):
    Path("hall.csv").write_text(SHEET, encoding="utf-8")
    status, out, _ = run(*HALL, *CEILING, "input=hall.csv", "batch_size=7", "output_dir=out")
    assert status == 0
    assert out.split("\n\n")[1].startswith("Verdict ")
    assert "2 of 5 sensors run in at least 95 % of 20 draws" in out
    problem, solution = fd.load("out/results.npz")
    metrics, found = fd.evaluate(problem, solution.allocation), solution.allocation
    runs = (metrics.harvested_power > problem.standby_power) & (
        1e6 * metrics.rates >= problem.required_rates * (1 - 1e-9)
    )
    assert [row["runs"] == "yes" for row in rows("out/users.csv")] == runs.flatten().tolist()

    site = rows("out/site.csv")
    assert [row["name"] for row in site] == ["'=1+1", "007", "Hungry", "Talker", "Far"]
    reasons = ["", "", "harvests less than it draws", "misses its rate", "does not wake"]
    assert [row["reason"] for row in site] == reasons
    assert all(f"{float(row['shortfall_db']) + 0.05:.1f} dB short" in out for row in site[2:])
    expected = runs.double().mean(0), np.median(metrics.harvested_power, 0)
    np.testing.assert_allclose(
        numbers(site, "runs_share", "harvested_power_w").T, np.stack(expected)
    )
    gain = (problem.channel(found.positions)[:, 4].abs().square() * found.tx).sum(1)
    short = 10 * (problem.harvester.sensitivity / (problem.p_peak * gain)).log10()
    assert float(site[4]["shortfall_db"]) == pytest.approx(short.sort().values[-2].item())

    antennas = rows("out/antennas.csv")
    right, up = found.positions[0].T.numpy()
    places = np.stack((3 + right, 3 + up, 3.5 + 0 * up), 1)
    np.testing.assert_allclose(numbers(antennas, "x_m", "y_m", "z_m"), places)
    assert [row["role"] == "TX" for row in antennas] == found.tx[0].tolist()

    # A station that is set up from these two files alone gives the sensors what the results say.
    beams = [row for row in rows("out/beams.csv") if row["instance"] == "0"]
    share, power, phase = numbers(beams, "time_percent", "power_percent", "phase_deg").T.reshape(
        3, -1, 4
    )
    weights = np.sqrt(power / 100) * np.exp(1j * np.radians(phase))
    gains = np.abs(problem.channel(found.positions)[0][:, found.tx[0]].numpy() @ weights.T) ** 2
    schedule = [row for row in rows("out/schedule.csv") if row["instance"] == "0"]
    start, length, level = numbers(schedule, "start_ms", "duration_ms", "station_power_dbm").T
    np.testing.assert_allclose(start[1:], (start + length)[:-1])
    assert [row["name"] for row in schedule] == ["", "'=1+1", "007"]
    received = gains @ share[:, 0] / 100 * np.nansum(length / 1e3 * 10 ** (level / 10 - 3))
    np.testing.assert_allclose(received[2:], metrics.received_power[0, 2:], rtol=1e-5)

    eirp = 10 * math.log10(4 * found.power.max()) + 30
    assert summary("out")["peak_eirp_dbm"] == pytest.approx(eirp)
    distance = math.sqrt(10 ** (eirp / 10 - 3) / (4 * math.pi * 6.1))
    assert summary("out")["exposure_distance_m"] == pytest.approx(distance)
    assert "lowers" not in out
    assert fd.verdict(problem, solution)["reason"].tolist() == reasons


def test_the_report_says_where_the_limit_lowers_the_power(run):
    words = *HALL, "instances=1", "scenario.users=2", "scenario.p_avg_dbm=40"
    out = run(*words, "output_dir=out")[1]
    assert "peak power from 43.0 to 30.0 dBm, and the mean power from 40.0 to 30.0 dBm" in out
    assert 35.99 < summary("out")["peak_eirp_dbm"] <= 36
    Path("study.yaml").write_text("curves: {Fixed: {}}")
    assert "the limit lowers the peak power" in run(*words, "study=study.yaml")[2]


def test_a_run_at_the_least_power_passes_and_one_below_does_not(run):
    Path("hall.csv").write_text(HEADER + NEAR, encoding="utf-8")
    words = *HALL, *CEILING, "input=hall.csv", "draws=3", "solver.roles=none"
    status, out, _ = run(*words, "find=power", "output_dir=out")
    least = summary("out")["least_power_dbm"]
    assert status == 0 and f"scenario.p_avg_dbm={least:g}" in out and least < 24
    assert (summary("out")["p_avg_dbm"], summary("out")["sensors_running"]) == (
        pytest.approx(least),
        2,
    )
    for lower, passes in ((0, True), (0.5, False)):
        run(*words, f"scenario.p_avg_dbm={least - lower}", f"output_dir=at{lower}")
        assert (summary(f"at{lower}")["sensors_running"] == 2) == passes
    Path("out/site.csv").unlink()
    status, out, _ = run(*words, "find=power", "output_dir=out", "resume=true")
    assert status == 0 and "At " not in out and rows("out/site.csv") == rows("at0/site.csv")


def test_without_such_a_power_the_sensors_that_prevent_it_are_named(run):
    Path("hall.csv").write_text(HEADER + NEAR + "Far,3,40,1,2,1,2\n", encoding="utf-8")
    words = *HALL, *CEILING, "input=hall.csv", "draws=1", "solver.roles=none", "find=power"
    out = run(*words, "output_dir=out")[1]
    assert "none within the EIRP limit" in out and "'Far': does not wake" in out
    assert summary("out")["least_power_dbm"] is None
    assert "runs at any power" in run("find=power")[2]
    assert "find cannot be 'place'" in run("find=place")[2]


@pytest.mark.parametrize("answer", [-200, -31.5, 23.5, 24, 24.5, 30, 30.5])
def test_the_search_ends_next_to_a_power_that_fails(answer):
    tried = []
    found = least_power(lambda dbm: tried.append(dbm) or dbm >= answer, 24.1, 30)
    assert found == (answer if answer <= 30 else None) and len(tried) == len(set(tried)) < 16


def test_stations_are_ranked_by_the_verdicts_of_their_own_runs(run):
    Path("hall.csv").write_text(HEADER + NEAR + "Back,3,12,1,2,1,2\n", encoding="utf-8")
    Path("places.csv").write_text(
        "Name;X [cm];Y [cm];Z [cm];Facing;Cost\n@far;300;9000;200;-y;1\n"
        "End;300;1500;200;−Y;2\n01;300;300;350;down;3\n",
        encoding="utf-8",
    )
    words = *HALL, "input=hall.csv", "draws=2", "solver.roles=none"
    status, out, err = run(*words, "stations=places.csv", "output_dir=out")
    assert status == 0 and "1. '01': 2 run" in out and "'Cost'" in err
    ranking = rows("out/stations.csv")
    assert [(row["name"], row["sensors_running"]) for row in ranking] == [
        ("01", "2"),
        ("End", "1"),
        ("'@far", "0"),
    ]
    run(*words, *CEILING, "output_dir=alone")
    assert rows("out/site.csv") == rows("alone/site.csv")


@pytest.mark.parametrize(
    ("sensors", "stations", "message"),
    [
        ("x_m,y_m,z_m\n1,3,1", "x_m,y_m\n0,0", "lacks z_m"),
        ("x_m,y_m,z_m\n1,3,1", "x_m,y_m,z_m,azimuth_deg\n0,0,0,90", "column 'azimuth_deg'"),
        ("x_m,y_m,z_m\n1,3,1", "x_m,y_m,z_m,facing\n0,0,0,north", "row 2, column 'facing'"),
        ("x_m,y_m,z_m\n1,3,1", "x_m,y_m,z_m,facing_x\n0,0,0,1", "lacks facing_y, facing_z"),
        (
            "x_m,y_m,z_m\n1,3,1",
            "x_m,y_m,z_m,facing_x,facing_y,facing_z\n0,0,0,0,0,0",
            "not a whole direction",
        ),
        (
            "x_m,y_m,z_m\n1,3,1",
            "x_m,y_m,z_m,up_x,up_y,up_z\n0,0,0,0,2,0",
            "the way that the station faces",
        ),
        ("x_m,y_m,z_m\n1,3,1", "name,x_m,y_m,z_m\nA,0,0,0\nB,1,3,1", "station 'B'.*on the array"),
        ("distance_m,azimuth_deg,zenith_deg\n3,90,90", "x_m,y_m,z_m\n0,0,0", "x, y and z"),
    ],
)
def test_a_table_of_stations_that_cannot_be_ranked_is_refused(run, sensors, stations, message):
    Path("a.csv").write_text(sensors)
    Path("b.csv").write_text(stations)
    status, _, err = run(*HALL, "input=a.csv", "stations=b.csv", "output_dir=out")
    assert status == 1 and re.search(message, err) and not Path("out").exists()


def test_the_least_power_serves_every_sensor_under_any_objective(run, tmp_path):
    """The default objective alone would starve the far sensor until the power is far higher."""
    (tmp_path / "two.csv").write_text("x_m,y_m,z_m,required_rate_bps\n0,2,0,1e4\n0,20,0,1e4\n")
    words = "input=two.csv", "scheme=fd_fixed", "find=power", "plots=false", "output_dir=out"
    assert run(*words)[0] == 0
    least = json.loads((tmp_path / "out/summary.json").read_text())["least_power_dbm"]

    def can_be_met(level):
        scenario = fd.Scenario(p_avg_dbm=level, enforce_rates=True)
        return fd.solve(fd.read("two.csv", scenario), scheme="fd_fixed").value.item() > 0

    assert can_be_met(least)
    assert not can_be_met(least - 0.5)
