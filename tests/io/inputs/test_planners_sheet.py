"""The columns of a sheet as planners type it."""

import re

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.knowledge import KNOWLEDGE

HALL = fd.Scenario.preset("hall")
CLEAN = (
    "name,x_m,y_m,z_m,standby_power_w,required_rate_bps,antenna_gain_dbi\nA,1,4,2.5,3e-5,2000,5\n"
)


def read(tmp_path, text, **options):
    (path := tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
    return fd.read(path, HALL, **options)


@pytest.mark.filterwarnings("ignore:The column of rates")
@pytest.mark.parametrize(
    "text",
    [
        "Tag,X (m),Y (m),Height (m),Power draw (µW),Data rate (kbps),Antenna gain (dBi)\n"
        "A,1,4,2.5,30,2,5",
        "Tag ID;x [cm];y [cm];Mounting height [mm];Consumption [mW];Rate [bit/s];Gain [dBi]\n"
        "A;100;400;2500;0,03;2000;5",
        "tag,x,y,height,power consumption,bit rate,ant gain\n"
        "A,1 m,4 m,250 cm,30 uW,0.002 Mbps,+5 dB",
        "Tag,X,Y,Height,Draw,Throughput,Gain\n,m,m,m,nW,kbit/s,dBi\nA,1,4,2.5,30000,2,5",
    ],
)
def test_other_spellings_and_units_give_the_same_problem(tmp_path, text):
    clean, typed = read(tmp_path, CLEAN), read(tmp_path, text)
    assert typed.user_names[0].tolist() == ["A"]
    for name in ("source_positions", "source_gains", "standby_power", "required_rates"):
        torch.testing.assert_close(getattr(typed, name), getattr(clean, name), atol=0, rtol=1e-12)


def test_a_sensors_gain_takes_the_place_of_the_scenarios_in_draws_samples_and_files(tmp_path):
    own = read(tmp_path, CLEAN, draws=3)
    (plain := tmp_path / "plain.csv").write_text(
        CLEAN.replace(",antenna_gain_dbi", "").replace(",5\n", "\n")
    )
    same = fd.read(plain, HALL.replace(antenna_gain_db=5), draws=3)
    torch.testing.assert_close(own.source_gains, same.source_gains)
    samples = (
        KNOWLEDGE["users"].samples(KNOWLEDGE["users"].known(each), 2, 0) for each in (own, same)
    )
    torch.testing.assert_close(*(each.source_gains for each in samples))
    solution = fd.solve(own, fd.Solver(positions="none", roles="none"))
    fd.save(tmp_path / "a.npz", own, solution)
    assert fd.tables(*fd.load(tmp_path / "a.npz"), rest=solution).users[
        "antenna_gain_dbi"
    ] == pytest.approx(5)


@pytest.mark.parametrize(
    "heading",
    [
        "Power (µW)",
        "Current (µA)",
        "Power draw",
        "Power draw (µA)",
        "Data rate",
        "Data rate (msg/h)",
        "Gain (dB)",
        "Antenna gain",
        "Antenna gain (dBd)",
        "Height (m)",
    ],
)
def test_an_ambiguous_column_is_named(tmp_path, heading):
    with pytest.raises(fd.InputError, match=re.escape(heading)):
        read(tmp_path, f"x_m,y_m,z_m,{heading}\n1,4,2,3")


def test_a_rate_beside_the_required_one_and_other_columns_are_listed(tmp_path):
    with pytest.warns(UserWarning, match="Ignored columns: 'rate_bps', 'Drawing no'"):
        problem = read(tmp_path, "x_m,y_m,z_m,rate_bps,required_rate_bps,Drawing no\n1,4,2,9,3,7")
    assert problem.required_rates.unique().tolist() == [3]
