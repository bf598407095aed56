"""The `.tex` files stay within TeX's arithmetic, and name the packages that they need."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from fdfans_torch.io.reports.appearance import Appearance, Inset
from fdfans_torch.io.reports.chart import Axis, Chart, Estimate, Series
from fdfans_torch.io.reports.latex import write_table
from fdfans_torch.io.reports.pgfplots import write_pgfplots
from fdfans_torch.plots.curve_style import settings_of
from fdfans_torch.plots.curves import curves_figure
from fdfans_torch.plots.style import house_style

FLAT = (2.5000001, 2.5000002, 2.5000004)
CASES = {
    "y limits": {"means": (0.01, 90, 0.02), "y_axis": Axis("y", limits=(0, 0.05))},
    "x limits": {"x": (0, 10, 1e5), "x_axis": Axis("x", limits=(0, 20))},
    "long bars": {"interval": 1e4, "y_axis": Axis("y", limits=(0, 6))},
    "flat": {"means": FLAT},
    "flat to nine digits": {"means": (1.52561686, 1.52561685, 1.5256155)},
    "flat and logarithmic": {"means": FLAT, "y_axis": Axis("y", log=True)},
    "close carriers": {"x": (2.4e9, 2.40001e9, 2.40002e9)},
    "far from zero": {"means": (800, 801, 820), "subtract": True},
    "inset": {"interval": 90, "subtract": True, "inset": Inset((9.999, 10.001))},
    "mathematics": {"x_axis": Axis(r"$P_\text{avg} \lesssim \mathbb{E}\mathscr{L}, 9\degree é$")},
    "letters": {"x_axis": Axis("«Wałęsa»")},
}


def tex_files(folder, x=(0, 10, 20), means=(1, 4, 5), interval=None, inset=None, **changes):
    """The picture and the table of one curve."""
    points = [Estimate(mean, interval, 5) for mean in means]
    chart = Chart(
        **dict.fromkeys(("name", "title", "note", "metric", "settings", "reference"), "f"),
        **{"x_axis": Axis("x"), "y_axis": Axis("y"), "subtract": False} | changes,
        x=list(x),
        series=[Series(label="a", settings="", means=points, differences=points, files=[])],
        remarks=[],
        appearance=Appearance(math=True, inset=inset),
    )
    with house_style(settings_of("default")):
        write_pgfplots(folder / "picture.tex", chart, curves_figure(chart)[1])
    write_table(folder / "table.tex", chart)
    return [(folder / name).read_text(encoding="utf-8") for name in ("picture.tex", "table.tex")]


def line_of(picture):
    return np.array(re.findall(r"^  \((.*?),(.*?)\)", picture, re.MULTILINE), dtype=float)


def test_a_curve_far_beyond_the_limits_is_cut_and_keeps_its_course(tmp_path):
    picture, _ = tex_files(tmp_path, interval=30, **CASES["y limits"])
    x, y = line_of(picture).T
    assert y.max() == pytest.approx(0.1) and "% stands for (10,90)" in picture
    assert np.interp([0.004, 19.998], x, y) == pytest.approx([0.045996, 0.037996], rel=1e-4)
    assert "(0,0.01) += (0,0.09) -= (0,0.06)" in picture


@pytest.mark.parametrize("case", ["flat", "flat and logarithmic"])
def test_a_flat_curve_stands_where_its_tick_labels_say(tmp_path, case):
    picture, _ = tex_files(tmp_path, **CASES[case])
    assert "ymin=0, ymax=1,\n" in picture
    ticks, labels = (
        np.array(re.search(rf"{key}={{(.*)}}", picture)[1].replace("$", "").split(","), float)
        for key in ("ytick", "yticklabels")
    )
    read_off = np.polyval(np.polyfit(ticks, labels - 2.5, 1), line_of(picture)[:, 1])
    assert read_off == pytest.approx([1e-7, 2e-7, 4e-7], rel=1e-4)


@pytest.mark.parametrize(("case", "more"), [("mathematics", "mathrsfs"), ("letters", "fontenc")])
def test_the_first_line_names_the_packages(tmp_path, case, more):
    for text, own in zip(tex_files(tmp_path, **CASES[case]), ("pgfplots", "booktabs"), strict=True):
        named = re.findall(r"usepackage.*?{(\w+)}", text.splitlines()[0])
        assert named == [own, "amsmath", "amssymb", more]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("case", CASES)
def test_they_compile_with_what_they_name(tmp_path, case):
    if subprocess.run(["kpsewhich", "pgfplots.sty", "mathrsfs.sty", "booktabs.sty"]).returncode:
        pytest.skip("needs pgfplots, mathrsfs and booktabs")
    for text in tex_files(tmp_path, **CASES[case]):
        needs = "".join(re.findall(r"\\\S+}", text.splitlines()[0]))
        paper = rf"\documentclass{{article}}{needs}\begin{{document}}{text}\end{{document}}"
        (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
        command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "paper"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout[-600:]
