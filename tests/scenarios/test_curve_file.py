import warnings

import numpy as np
import pytest
from openpyxl import Workbook

import fdfans_torch as fd
from fdfans_torch.scenarios.curve_file import read_curve
from fdfans_torch.warm_start.start import PRETRAINED
from fdfans_torch.warm_start.weights import Trained

CURVE = np.array([[1e-5, 0], [1e-4, 2e-5], [1e-3, 5e-4]])
PLAIN = "input_dbm,efficiency\n-20,0\n-10,0.2\n0,0.5\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "curve.csv")

    return write


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "level_dbm,efficiency\n0,50\n-20,0\n-10,20\n-10,20\n",
        "Bench 3\nPin (dBm);PCE [%]\n−20;0\n-10;20,0\n0;50\n",
        "input\tη\ndBm\t%\n-20\t0\n-10\t20\n0\t50\n",
        "input,efficiency\n-20 dBm,0\n100 µW,20%\n1 mW,50%\n",
        "input_w,output_w\n1e-5,0\n1e-4,2e-5\n1e-3,5e-4\n",
        "Pin (mW),Pout (µW),efficiency\n0.01,0,0\n0.1,20,20\n1,500,50\n",
        "input_dbm,output_dbm\n-20,-inf\n-10,-16.9897\n0,-3.0103\n",
        "frequency_mhz,input_dbm,eff\n868,-20,9\n915,-20,0\n915,-10,20\n915,0,50\n2450,0,1\n",
    ],
)
def test_spellings_give_the_same_curve(table, text):
    np.testing.assert_allclose(read_curve(table(text), 9e8).curve.curve, CURVE, rtol=1e-5)


def test_a_workbook_with_cells_in_per_cent(tmp_path):
    book = Workbook()
    for row in (("Pin (dBm)", "Efficiency"), (-20, 0), (-10, 0.2), (0, 0.5)):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0%"
    book.save(tmp_path / "curve.xlsx")
    harvester = fd.Scenario(harvester=tmp_path / "curve.xlsx").sample(1).harvester
    np.testing.assert_allclose(harvester.curve, CURVE)


def test_an_untidy_curve_is_mended_with_a_warning_each(table):
    measured = read_curve(table("input_w,output_w\n1,-0.01\n2,1\n3,0.9\n4,2\n"), 1e9)
    assert measured.curve.curve == ((1, 0), (2, 1), (3, 1), (4, 2))
    assert [note.split(": ")[1] for note in measured.notes] == ["Row 2", "Row 4"]


def test_a_curve_that_starts_with_an_output_gets_a_floor(table):
    with pytest.warns(UserWarning, match="1 dB below"):
        scenario = fd.Scenario(harvester=table("input_dbm,efficiency\n0,0.5\n"))
    assert scenario.sample(1).harvester.sensitivity == pytest.approx(10**-3.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("input,efficiency\n-10,0.2\n", "has no unit.*input_dbm"),
        ("input_dbm,volts\n-10,0.2\n", "lacks efficiency"),
        ("input_w,efficiency\n-10,0.2\n", "is negative. For dBm"),
        ("input_mw,efficiency\n1 dBm,0.2\n", "not a number in this column's unit"),
        ("input_dbm,efficiency\n-10,0.2\n0,1.1\n", "too high for a share"),
        ("input_dbm,efficiency\n-10,20%\n0,50\n", "lacks the %"),
        ("input_dbm,efficiency\n0,0.2\n0,0.3\n", "row 3.*comes twice"),
        ("input_dbm,efficiency\n0,-40\n1,50\n", "far below 0"),
        ("input_dbm,efficiency\n0,0\n1,0\n", "no output"),
        ("input_dbm,efficiency\n9999,0.5\n", "not a finite number"),
        ("input_w,output_w\n1,0\n2,3\n", "more than it takes in"),
        ("input_w,output_w,efficiency\n1,0.5,0.2\n", "disagree"),
    ],
)
def test_a_doubtful_table_gets_one_message(table, text, message):
    with pytest.raises(fd.InputError, match=f"curve.csv: .*{message}"):
        fd.Scenario(harvester=table(text))


def test_a_misspelt_name_is_not_taken_for_a_file():
    with pytest.raises(fd.InputError, match=r"mean 'threshold'.*logistic, or the path of a table"):
        fd.Scenario(harvester="treshold")
    with pytest.raises(fd.InputError, match=r"missing\.csv: cannot be read"):
        fd.Scenario(harvester="missing.csv")


def test_a_warm_start_loads_without_the_table_that_it_learned_on(table, tmp_path):
    trained = Trained.load(PRETRAINED / "multiuser.pt")
    with warnings.catch_warnings(action="error"):
        scenario = trained.scenario.replace(harvester=table(PLAIN))
    Trained(trained.proposer, scenario, trained.setting).save(tmp_path / "start.pt")
    (tmp_path / "curve.csv").unlink()
    assert Trained.load(tmp_path / "start.pt").scenario.array == scenario.array


@pytest.mark.parametrize(
    ("row", "first"),
    [
        *((f"{{}},0{separator}{{}},0", "-20,0") for separator in (";", "; ", "\t", " ", "|")),
        *((f"{{}}.0{separator}{{}}", "-20.0") for separator in (",", ", ", ";", "\t", "  ")),
    ],
)
def test_without_a_header_the_first_cell_is_quoted_and_the_cure_works(table, row, first):
    rows = "\n".join(row.format(*point) for point in ((-20, 0), (-10, 20), (0, 50)))
    with pytest.raises(fd.InputError, match=f"begins with '{first}'") as refusal:
        read_curve(table(rows), 1e9)
    header = str(refusal.value).rpartition(": ")[2].partition(" or ")[0]
    assert read_curve(table(f"{header}\n{rows}"), 1e9).curve == read_curve(table(PLAIN), 1e9).curve
