import numpy as np
import pytest
from scipy.io import savemat

import fdfans_torch as fd
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.model.traits import consumes

USERS = [[1, 5, 0], [-2, 7, 1]]
PATHS = "name,power_db,phase_deg,length_m,azimuth_deg,zenith_deg,wavelength_m,phase_includes_delay"


@pytest.fixture
def read(tmp_path):
    def read(heading, first, second, **keys):
        text = f"x_m;y_m;z_m;{heading}\n1;5;0;{first}\n-2;7;1;{second}\n"
        (tmp_path / "site.csv").write_text(text, encoding="utf-8")
        return read_input(tmp_path / "site.csv", fd.Scenario(**keys))

    return read


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("standby_power_w", "1e-6", "1e-5"),
        ("Standby power (µW)", "1", "10"),
        ("standby_uw", "1", "10"),
        ("Sleep power [mW]", "0,001", "0,01"),
        ("standby_power_dbm", "-30", "-20"),
        ("Standby power", "1000 nW", "10 µW"),
    ],
)
def test_a_column_wins_over_the_key_in_any_unit(read, heading, first, second):
    given = read(heading, first, second, standby_power_w=1, sending_power_w=2)
    assert given.sites.standby_power[0].tolist() == pytest.approx([1e-6, 1e-5])
    assert given.sites.sending_power[0].tolist() == [2, 2]
    assert "take the place of scenario.standby_power_w." in given.warnings()[-1]


def test_an_empty_cell_takes_the_key_and_a_zero_does_not(read):
    given = read("sending_power_mw", "", "0", sending_power_w=2)
    assert given.sites.sending_power.tolist() == [[2, 0]]
    assert given.notes == ["Empty cells took scenario.sending_power_w=2."]
    assert not read("sending_power_mw", "0", "0", sending_power_w=2).sites.sending_power.any()


def test_a_capital_m_is_milli_with_a_warning(read):
    given = read("STANDBY_POWER_MW", "1", "2")
    assert given.sites.standby_power.tolist() == [[1e-3, 2e-3]]
    assert given.notes == ["The M of MW was read as milli, not mega."]


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("standby_power", "1", "has no unit.*standby_power_w"),
        ("standby_power_w", "-1", "row 2.*is negative"),
        ("standby_power_mw", "1 µW", "not a number in this column's unit"),
        ("Standby current (µA)", "1", "not a power in a known unit"),
        ("sending_power_db", "1", "not a power in a known unit"),
        ("standby_power_w;idle_power_w", "1;1", "gives the same quantity"),
    ],
)
def test_a_draw_in_doubt_is_refused(read, heading, cell, message):
    with pytest.raises(fd.InputError, match=message):
        read(heading, cell, cell)


def test_a_users_paths_share_one_draw(tmp_path):
    def read(second):
        rows = ["a,-70,0,5,90,90,0.003,no,3", f"a,-80,0,7,60,90,0.003,no,{second}"]
        (tmp_path / "paths.csv").write_text("\n".join([f"{PATHS},sending_power_uw", *rows]))
        return read_input(tmp_path / "paths.csv", fd.Scenario()).sites

    assert read("").sending_power[0].tolist() == pytest.approx([3e-6])
    with pytest.raises(fd.InputError, match="differs from another row of the same user"):
        read(4)


def test_arrays_give_the_draws(tmp_path):
    arrays = {"user_positions": USERS, "standby_power": [1.0, 2.0], "sending_power": 3.0}
    scenario = fd.Scenario(standby_power_w=(5, 6, 7), users=3)
    np.savez(tmp_path / "site.npz", **arrays)
    savemat(tmp_path / "site.mat", arrays)
    found = [read_input(tmp_path / f"site.{kind}", scenario).sites for kind in ("npz", "mat")]
    for problem in (*found, scenario.problem(**arrays)):
        assert problem.standby_power.tolist() == [[1, 2]]
        assert problem.sending_power.tolist() == [[3, 3]]


def test_the_zeros_of_a_results_file_do_not_cancel_the_key(site, tmp_path):
    scenario, problem, solution = site
    fd.save(tmp_path / "results.npz", problem, solution)
    again = read_input(tmp_path / "results.npz", scenario.replace(standby_power_w=2)).sites
    assert (again.standby_power == 2).all()


def test_every_draw_of_a_site_is_solved_as_one_that_consumes(tmp_path):
    np.savez(tmp_path / "site.npz", user_positions=[USERS] * 2, standby_power=[[0, 0], [1, 2]])
    given = read_input(tmp_path / "site.npz", fd.Scenario(scatterers=1), draws=2)
    assert given.part(3, 4).standby_power.tolist() == [[1, 2]]
    assert consumes(given.part(2, 3))
