import sys
import unicodedata
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

import fdfans_torch as fd
from fdfans_torch.io.inputs.input_file import read_table
from fdfans_torch.sheets.numerals import parse


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "site.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "site.csv", fd.Scenario())

    return read


def rates(heading, cell, units=""):
    return f"x_m,y_m,z_m,{heading}\n{units}\n1,5,0,{cell}"


@pytest.mark.parametrize(
    ("text", "value"),
    [("10⁶", 1e6), ("2,5 × 10⁻³", 2.5e-3), ("−10²", -100), ("3*10^4", 3e4), ("１０⁴ m", 1e4)],
)
def test_powers_of_ten(text, value):
    assert parse(text, "")[0] == value


def test_no_sign_is_flattened_into_a_digit():
    signs = [chr(code) for code in range(sys.maxunicode // 8) if not chr(code).isdecimal()]
    signs = [one for one in signs if any(map(str.isdecimal, unicodedata.normalize("NFKC", one)))]
    texts = [form.format(one) for one in signs if one.isnumeric() for form in ("{}", "5{}", "{}5")]
    assert len(texts) > 300
    for text in [*texts, "110⁶", "10⁶5", "2.10⁶", "1ᵉ3", "1e⁶", "10₆"]:
        with pytest.raises(fd.InputError, match="is not a number"):
            parse(text, ".")


def test_a_digit_raised_by_its_font(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x_m", "y_m", "z_m", "required_rate_bps"])
    book.active.append([1, 5, 0, 777])
    book.save(tmp_path / "plain.xlsx")
    runs = '<r><t>10</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>6</t></r>'
    listing = f'<Override PartName="/xl/texts.xml" ContentType="{SHARED_STRINGS}"/>'
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "site.xlsx", "w") as rich,
    ):
        for name in plain.namelist():  # a shared text, as Excel stores it
            part = plain.read(name).decode().replace('"n"><v>777', '"s"><v>0')
            rich.writestr(name, part.replace("</Types>", f"{listing}</Types>"))
        rich.writestr("xl/texts.xml", f'<sst xmlns="{SHEET_MAIN_NS}"><si>{runs}</si></sst>')
    assert read_table(tmp_path / "site.xlsx", fd.Scenario())[0]["required_rates"] == 1e6


@pytest.mark.parametrize(
    ("heading", "cell", "value", "note"),
    [
        ("required_rate_mbps", "2", 2e6, ""),
        ("REQUIRED_RATE_KBPS", "2", 2e3, ""),
        ("Required rate (MBit/s)", "2", 2e6, ""),
        ("Required rate (kb/s)", "2", 2e3, ""),
        ("required_rate", "2 Kbps", 2e3, ""),
        ("required_rate", "2 mbps", 2e6, "mega, not milli"),
        ("Required rate (mbit/s)", "2", 2e6, "mega, not milli"),
        ("Required_Rate_Bps", "2", 2, "bits, not bytes"),
    ],
)
def test_a_rate_in_any_usual_case(read, heading, cell, value, note):
    arrays, notes = read(rates(heading, cell))
    assert arrays["required_rates"] == value
    assert len(notes) == bool(note) and note in "".join(notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rates("required_rate_kBps", 2), "column 'required_rate_kBps': .* means bytes"),
        (rates("Required Rate (Bps)", 2), "means bytes"),
        (rates("Required_Rate_MBps", 2), "means bytes"),
        (rates("REQUIRED RATE (KB/S)", 2), "means bytes"),
        (rates("required_rate_kbps", "2 kBps"), "row 3, .* means bytes"),
        (rates("required_rate_kbps", 2, "m,m,m,kBps"), "means bytes"),
        (rates("required_rate", "2 mBit/s"), "m is milli"),
        ("x_Mm,y_m,z_m\n1,5,0", "M mega"),
        ("x_yd,y_m,z_m\n1,5,0", "converted, and not only renamed"),
        ("tag x_location y_location\n1 3 7", "lacks z_m"),
        ("east,north\n3,7", "begins with 'east', 'north'"),
        ("# wall\nall:\n  - name: a\n    x: 1\n  - {x: 2, y: 5, z: 0}", "looks like YAML"),
        ('{\n "x": [\n  1,\n  2\n ]\n}', "JSON"),
        ("[[user]]\nx = 1\ny = 5", "TOML"),
    ],
)
def test_the_message_names_the_cause(read, text, message):
    with pytest.raises(fd.InputError, match=message):
        read(text)
