import html
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

import fdfans_torch as fd
from fdfans_torch.io.reports.appearance import Appearance, Inset
from fdfans_torch.io.reports.chart import Axis, Chart, Estimate, Series
from fdfans_torch.io.reports.latex import as_latex, write_table
from fdfans_torch.io.reports.pgfplots import write_pgfplots
from fdfans_torch.plots.curve_style import settings_of
from fdfans_torch.plots.curves import curves_figure, write_figure
from fdfans_torch.plots.style import house_style
from fdfans_torch.studies.appearance import looks_of
from fdfans_torch.studies.definition import read_study
from fdfans_torch.studies.point import Point

BASE = Point(fd.Scenario(), fd.Solver(), "fd_fans")
X, MEANS = [0, 10, 20], (1.0, 4.0, 5.0)
TWO = {"sweep": {"scenario.users": [2, 3]}, "curves": {"a": {}, "b": {"scheme": "fd_fixed"}}}


def chart(labels="abc", y_axis=None, **appearance):
    """Curves that coincide, with plain intervals of 0.5 and paired ones of 0.2."""
    means, gaps = [Estimate(mean, 0.5, 5) for mean in MEANS], [Estimate(0.0, 0.2, 5)] * 3
    looks = looks_of([{label: {} for label in labels}])
    series = [
        Series(
            label=label,
            settings="",
            means=means,
            differences=gaps if at else None,
            files=[],
            look=looks[label],
        )
        for at, label in enumerate(labels)
    ]
    return Chart(
        **dict.fromkeys(("name", "title", "note", "metric", "settings"), "f"),
        x=X,
        x_axis=Axis("x"),
        y_axis=y_axis or Axis("y"),
        series=series,
        reference=labels[0],
        subtract=False,
        remarks=[],
        appearance=Appearance(**appearance),
    )


def drawn(chart):
    with house_style(settings_of(chart.appearance.style)):
        figure, frame = curves_figure(chart)
        figure.draw_without_rendering()
    return figure, figure.axes[0], frame


def test_markers_stand_where_something_was_measured_and_differ_in_size():
    lines = drawn(chart(error_bars="off"))[1].lines
    assert [line.get_xydata().tolist() for line in lines] == [[[0, 1], [10, 4], [20, 5]]] * 3
    assert len({line.get_marker() for line in lines}) == 3
    assert np.diff(sorted(line.get_markersize() for line in lines)).min() > 1
    assert {line.get_markerfacecolor() for line in lines} == {"none"}


@pytest.mark.parametrize(
    ("bars", "lengths"), [("plain", [1] * 3), ("paired", [0.4] * 2), ("off", [])]
)
def test_error_bars(bars, lengths):
    found = drawn(chart(error_bars=bars))[1].collections
    assert [np.ptp(each.get_segments()[0][:, 1]) for each in found] == pytest.approx(lengths)


def test_a_legend_and_an_inset_inside_hide_no_curve():
    labels = [f"a rather long label, number {number}" for number in range(6)]
    _, axes, frame = drawn(chart(labels, style="ieee", legend="inside", inset=Inset((19, 21))))
    x = np.linspace(0, 20, 200)
    ink = axes.transData.transform(np.column_stack((x, np.interp(x, X, MEANS))))
    legend, inset = axes.get_legend().get_window_extent(), axes.child_axes[0].get_tightbbox()
    assert not legend.count_contains(ink) and not inset.count_contains(ink)
    assert not legend.overlaps(inset)
    assert frame.close_up.x[:2] == (19, 21)
    assert 4.8 < frame.close_up.y[0] < 4.9 and 5 < frame.close_up.y[1] < 5.1
    assert axes.spines["top"].get_visible() and "STIX" in axes.xaxis.label.get_fontfamily()[0]


def test_a_legend_that_finds_no_room_inside_goes_below():
    labels = [f"a curve with a long name, number {number}" for number in range(8)]
    for limits, place in (((None, None), "inside"), ((0.5, 5.5), "below")):
        with house_style(settings_of("ieee")):
            _, frame = curves_figure(chart(labels, Axis("y", False, limits), legend="inside"))
        assert (frame.legend == "below") == (place == "below")


def test_a_legend_is_filled_by_rows_as_in_pgfplots():
    figure, frame = curves_figure(chart("abcde"))
    figure.draw_without_rendering()
    corners = {text.get_text(): text.get_window_extent() for text in figure.legends[0].get_texts()}
    assert frame.columns == 2
    assert [name for name, box in corners.items() if box.x0 > corners["a"].x1] == ["b", "d"]


def test_limits_that_are_set_stay_and_a_logarithmic_axis_has_real_powers():
    figure, axes, _ = drawn(chart(y_axis=Axis("$y$", True, (1e-3, 1e3)), legend="upper left"))
    assert axes.get_ylim() == pytest.approx((1e-3, 1e3))
    typeset = {text.get_parse_math() for text in figure.findobj(Text) if "10^" in text.get_text()}
    assert typeset == {True} and not axes.yaxis.label.get_parse_math()


@pytest.mark.parametrize(
    ("label", "math", "latex"),
    [
        ("$5 & 9% a_b #{}", False, r"\$5 \& 9\% a\_b \#\{\}"),
        (r"\input<b>", False, r"{\textbackslash}input{\textless}b{\textgreater}"),
        ("a--b|φ", False, r"a-{}-b{\textbar}\ensuremath{\varphi}"),
        (r"\$5 & $P_\mathrm{avg}$_", True, r"\$5 \& $P_\mathrm{avg}$\_"),
    ],
)
def test_labels_in_latex(label, math, latex):
    assert as_latex(label, math) == "{" + latex + "}"


def test_the_tex_files_hold_the_numbers(tmp_path):
    figure = chart(["a_1", "b"], error_bars="paired", inset=Inset((15, 21)))
    write_pgfplots(tmp_path / "f.tex", figure, write_figure(tmp_path, figure))
    write_table(tmp_path / "t.tex", figure)
    picture, table = ((tmp_path / name).read_text() for name in ("f.tex", "t.tex"))
    first, second, close, _ = re.findall(r"coordinates \{\n(.*?)\};", picture, re.DOTALL)
    assert first.split() == ["(0,1)", "(10,4)", "(20,5)"]
    assert second.count("+- (0,0.2)") == 3 and r"\addlegendentry{a\_1}" in picture
    # A cut is no measurement, and gets no marker.
    assert close.split()[-1] == "(20,5)" and "mark indices={1,4,5}" in picture
    assert r"$10$ & $4.00 \pm 0.50$ & $4.00 \pm 0.50$ \\" in table and r"\toprule" in table


def test_one_label_has_one_look_in_all_figures():
    study = {
        "figures": {
            "one": {"curves": {"a": {}, "b": {}}},
            "two": {"curves": {"c": {}, "b": {"color": "black", "marker": "o"}, "a": {}}},
        }
    }
    looks = read_study(study, BASE).looks
    assert (looks["b"].color, looks["b"].marker) == ("#000000", "o")
    for key in ("color", "marker", "size", "dashes"):
        assert len({getattr(look, key) for look in looks.values()}) == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"math": True, "x_label": r"$\oops$"}, r"broken mathematics: Unknown symbol: \oops"),
        ({"math": True, "curves": {"$a^$": {}}}, "broken mathematics"),
        ({"math": True, "title": "5 $"}, "without a partner"),
        ({"style": "iee"}, "Did you mean 'ieee'"),
        ({"legend": "top left"}, "upper left"),
        ({"error_bars": True}, "plain, paired, off"),
        ({"y_limits": [2, 1]}, "lower end first"),
        ({"x_limits": [0, 5], "x_log": True}, "above 0"),
        ({"inset": {"y": [0, 1]}}, "{x: [18, 20]}"),
        ({"inset": {"x": [0, 1], "curves": ["c"]}}, "Allowed: a, b"),
        ({"curves": {"a": {"color": None}}}, "in quotes"),
        ({"curves": {"a": {"marker": "circle"}}}, "Allowed: o, s"),
        ({"figures": {"f": {}, "f_table": {}}}, "share the files"),
        ({"figures": {c: {"curves": {"a": {"color": c}}} for c in ("red", "tan")}}, "one look"),
    ],
)
def test_a_wrong_look_is_refused_before_solving(changes, words, tmp_path):
    with pytest.raises(fd.InputError, match=re.escape(words)):
        fd.run_study(TWO | changes, output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_style_file_is_followed_and_its_slips_are_named(tmp_path):
    (path := tmp_path / "mine.mplstyle").write_text("figure.figsize: 5, 2\ntext.usetex: True")
    assert drawn(chart(style=path, legend="off"))[0].get_size_inches().tolist() == [5, 2]
    path.write_text("font.size: 8\nfont.sise: 9")
    with pytest.raises(fd.InputError, match=r"font\.sise.*line 2"):
        read_study(TWO | {"style": path}, BASE)


def test_mathematics_reaches_the_page_and_other_text_stays_text(run):
    study = "math: true\ncurves: {'$\\xi_1$ <b> \\$5': {scheme: fd_fixed}}"
    assert run(study, "output_dir=out", "plots=true")[0] == 0
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert '<img alt="\\xi_1"' in page and html.escape(" <b> $5") in page
    assert r"{$\xi_1$ {\textless}b{\textgreater} \$5}" in Path("out/mine.tex").read_text()


def test_a_letter_that_the_font_lacks_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="lacks 门,") as caught:
        write_figure(tmp_path, chart(["φ门", "门"], style="ieee"))
    assert len(caught) == 1
