import csv
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fdfans_torch as fd
from fdfans_torch.cli.report import report
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.io.reports.summary import Tally
from fdfans_torch.io.reports.tables import write_tables
from fdfans_torch.plots.site import site_figure

ROOT = Path(__file__).parents[3]
SCENARIO = fd.Scenario(frequency_hz=28e9, nx=2, nz=2)
USER = np.array([2.0, 7.0, 1.5])


def path(image=USER, place=USER, **changes):
    x, y, z = image
    row = {"name": "a", "power_db": -80, "phase_deg": 0, "length_m": np.linalg.norm(image)}
    row["site_azimuth_deg"] = np.degrees(np.arctan2(y, x))
    row["site_zenith_deg"] = np.degrees(np.arctan2(np.hypot(x, y), z))
    row |= {"frequency_hz": 28e9, "phase_includes_delay": "no"}
    return row | dict(zip(("x_m", "y_m", "z_m"), place, strict=False)) | changes


@pytest.fixture
def read(tmp_path):
    def read(*rows, scenario=SCENARIO):
        with (tmp_path / "paths.csv").open("w", newline="") as file:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
        return read_input(tmp_path / "paths.csv", scenario)

    return read


@pytest.mark.parametrize(
    ("shift", "changes"),
    [(0, {}), (0, {"power_db": -95}), (0.005, {"phase_deg": 170}), (0.021, {"phase_deg": 20})],
)
def test_a_second_port_is_noticed(read, shift, changes):
    images = (USER, USER * [1, 1, -3])
    twins = [path(image + np.array([shift, 0, 0]), **changes) for image in images]
    (note,) = read(*map(path, images), *twins).notes
    assert re.match("Rows 2, 3, 4, 5: .* antennas or polarisations", note)


def test_right_paths_raise_no_alarm(read):
    far = np.array([0, 100, -8.5])
    grazing = path(np.array([0, 100, -14.5]), far, name="blocked")
    walls = [path(np.array([x, 7, 0]), (0, 7, 0), name="b") for x in (4, -4)]
    crowd = [path(USER * [1, 1, z], name="c") for z in (1, -3, -3.001, 5)]
    rounded = path(USER + 0.04, name="d")
    assert not read(path(), grazing, *walls, *crowd, rounded).notes
    assert not read_input(ROOT / "examples/paths.csv", fd.Scenario(frequency_hz=5.8e9)).notes


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda azimuth, zenith: (azimuth - 180, 180 - zenith), "look like angles of arrival"),
        (lambda azimuth, zenith: (azimuth, 90 - zenith), "Elevation"),
        (lambda azimuth, zenith: np.radians((azimuth, zenith)), "look like radians"),
        (lambda azimuth, zenith: (90 - azimuth, zenith), "compass"),
        (lambda azimuth, zenith: (azimuth + 33, zenith), "station_position_m"),
    ],
)
def test_a_direct_path_that_misses_its_user(read, slip, cause):
    row, keys = path(), ("site_azimuth_deg", "site_zenith_deg")
    row |= zip(keys, slip(*map(row.get, keys)), strict=True)
    assert re.match(f"Row 2: .* points elsewhere.*{cause}", read(row).notes[-1])


def test_the_other_frame_and_radians_without_a_place(read):
    row = {key.removeprefix("site_"): value for key, value in path().items()}
    turned = SCENARIO.replace(station_facing=(1, 1, 0))
    assert "The site's frame" in read(row, scenario=turned).notes[-1]
    assert "radians" in read(path(place=(), site_azimuth_deg=1.2, site_zenith_deg=1.7)).notes[0]


@pytest.mark.parametrize("heading", ["power_dbm", "Rx power (mW)", "power_dBW"])
def test_a_received_power_is_not_told_to_be_renamed(read, heading):
    with pytest.raises(fd.InputError, match="Subtract the power that was sent"):
        read({key.replace("power_db", heading): value for key, value in path().items()})


@pytest.mark.parametrize("filler", [-1, 1e-9, 4])
@pytest.mark.parametrize("place", [(), ("", "", "")])
def test_a_user_with_no_path_and_no_place_gets_no_position(read, tmp_path, place, filler):
    lost = path(place=place, name="b", power_db="-inf", length_m=filler)
    given = read(path(place=USER[: len(place)]), lost)
    assert given.notes == ["Row 3: no path reaches this user, whose rate will be 0."]
    problem, tally = given.sites, Tally()
    solution = fd.solve(problem, scheme="fd_fixed")
    tally.add(problem, solution)
    assert tally.summary()["nearest_user_m"] == pytest.approx(np.linalg.norm(USER))
    write_tables(tmp_path, [(problem, solution)])
    assert ',"","","",0.0,0.0,"no",0.0,"",' in (tmp_path / "users.csv").read_text().splitlines()[-1]
    with pytest.raises(fd.InputError, match=r"row 3, .* has no place"):
        read_input(tmp_path / "users.csv", SCENARIO)


def test_only_given_places_are_reported(read):
    for place, distance, marks in (
        ((), "not known", 1),
        ((0, 1, 0), "distance                  1 m", 2),
    ):
        problem, tally = read(path(place=place, power_db="-inf")).sites, Tally()
        solution = fd.solve(problem, scheme="fd_fixed")
        tally.add(problem, solution)
        assert distance in report(tally.summary())
        assert len(site_figure(problem, solution, SCENARIO).axes[0].lines) == marks


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Runs a snippet of the manual, and returns the table that it wrote."""
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/ray-tracing.md").read_text(encoding="utf-8")
    write, *snippets = re.findall(r"```python\n(.*?)```", page, re.DOTALL)

    def export(index, **names):
        exec(snippets[index] + write, names)
        read_input("paths.csv", SCENARIO)
        return list(csv.DictReader(Path("paths.csv").read_text().splitlines()))

    return export


def sionna(*shape):
    def tensor(values):
        return SimpleNamespace(shape=shape, numpy=lambda: np.resize(values, shape))

    rising = np.arange(1, shape[-1] + 1)
    paths = SimpleNamespace(num_rx=1, a=(tensor(0.0), tensor(-1e-8 * rising)))
    paths.tau = tensor(np.append(3e-8 + 1e-9 * rising[:-1], -1))
    paths.phi_t = paths.theta_t = tensor(1.5)
    carrier = SimpleNamespace(numpy=lambda: np.array([28e9]))
    return {"paths": paths, "scene": SimpleNamespace(frequency=carrier, receivers={"a": None})}


def test_the_sionna_snippet_keeps_the_strongest_paths_of_one_port(export):
    gains = [float(row["gain_imag"]) for row in export(0, **sionna(1, 1, 1, 1, 2101))]
    assert (len(gains), min(gains), max(gains)) == pytest.approx((1999, -2100e-8, -102e-8))
    for ports in ((2, 1, 1), (1, 2, 1), (1, 1, 4)):
        with pytest.raises(ValueError, match="one transmitter"):
            export(0, **sionna(1, *ports, 3))


def deepmimo(tracer, transmitters=1):
    values = {"power": -80, "phase": 0, "delay": 1e-7, "aod_az": 80, "aod_el": 90}
    return SimpleNamespace(
        **{name: np.array([[value, np.nan]] * 3) for name, value in values.items()},
        rx_pos=np.array([USER] * 3),
        tx_pos=np.zeros((transmitters, 3)),
        rt_params=SimpleNamespace(frequency=28e9, raytracer_name=tracer),
    )


def test_the_deepmimo_snippet_does_not_guess(export):
    for tracer, answer in (("Sionna Ray Tracing", "no"), ("Remcom Wireless Insite", "yes")):
        rows = export(1, dataset=deepmimo(tracer))
        assert [row["phase_includes_delay"] for row in rows] == [answer] * 3
    with pytest.raises(ValueError, match="MATLAB"):
        export(1, dataset=deepmimo("MATLAB Ray Tracing"))
    with pytest.raises(ValueError, match="one transmitter"):
        export(1, dataset=deepmimo("Sionna Ray Tracing", 2))
