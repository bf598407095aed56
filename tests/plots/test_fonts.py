import re
from io import BytesIO

import matplotlib
import pytest
from matplotlib.backends.backend_pdf import PdfPages

import fdfans_torch as fd
from fdfans_torch.plots.names import PICTURES

KEYS = {"nx": 2, "nz": 2, "groups": 2, "users": 2}


@pytest.fixture(scope="module")
def solved():
    problem = fd.Scenario(**KEYS).sample(1)
    return problem, fd.solve(problem, scheme="fd_fixed")


def font_types(pdf):
    return set(re.findall(rb"/Subtype /(Type\d)", pdf))


@pytest.mark.parametrize("picture", PICTURES)
def test_a_users_pdf_of_a_picture_has_no_type_3_font(solved, picture):
    fd.plot(*solved, picture).savefig(file := BytesIO(), format="pdf")
    assert font_types(file.getvalue()) == {b"Type0"}
    assert matplotlib.rcParams["pdf.fonttype"] == 3  # the user's own figures are not touched


def test_the_other_ways_to_save_bring_none_either(solved):
    figure, (paged, printed, postscript) = fd.plot(*solved, "schedule"), [BytesIO() for _ in "123"]
    with PdfPages(paged) as pages:
        pages.savefig(figure)
    figure.canvas.print_figure(printed, format="pdf")
    assert not font_types(paged.getvalue()) and not font_types(printed.getvalue())
    figure.savefig(postscript, format="eps")
    assert set(re.findall(rb"/FontType (\d+)", postscript.getvalue())) == {b"42"}


def test_a_style_gets_one_warning_for_its_missing_fonts_and_no_type_3(tmp_path, caplog):
    style = tmp_path / "mine.mplstyle"
    style.write_text("font.family: serif, Nowhere Sans\nfont.serif: Nowhere\npdf.fonttype: 3")
    study = {
        "set": {f"scenario.{key}": value for key, value in KEYS.items()},
        "style": style,
        "curves": {"a": {"scheme": "fd_fixed"}},
        "figures": {"one": {}, "two": {}},
    }
    with pytest.warns(UserWarning, match="not installed.*Nowhere.*Nowhere Sans") as caught:
        fd.run_study(study, output_dir=tmp_path / "out", instances=2)
    assert len(caught) == 1 and "findfont" not in caplog.text
    assert font_types((tmp_path / "out/one.pdf").read_bytes()) == {b"Type0"}
