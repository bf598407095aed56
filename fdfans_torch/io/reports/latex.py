"""Labels as LaTeX, and a figure's numbers as a booktabs table."""

import re
from collections.abc import Iterable
from pathlib import Path

from pylatexenc import latexencode  # type: ignore[import-untyped]

from fdfans_torch.io.reports.appearance import OFF, text_and_mathematics
from fdfans_torch.io.reports.chart import Chart, Estimate
from fdfans_torch.io.reports.intervals import interval_text
from fdfans_torch.support.files import replacing

# What the library leaves to TeX, whose fonts would turn it into another sign.
_AS_TYPED = {
    "|": r"\textbar",
    "<": r"\textless",
    ">": r"\textgreater",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave",
    "φ": r"\ensuremath{\varphi}",
}
_ENCODER = latexencode.UnicodeToLatexEncoder(
    conversion_rules=[
        latexencode.UnicodeToLatexConversionRule(
            latexencode.RULE_DICT, {ord(sign): name for sign, name in _AS_TYPED.items()}
        ),
        "defaults",
    ],
    unknown_char_warning=False,
)
# Commands of Matplotlib's mathematics that LaTeX knows under another name.
_RENAMED = {
    r"\degree": r"{}^{\circ}",
    r"\mathbfit": r"\boldsymbol",
    r"\mathdefault": r"\mathrm",
    r"\mathregular": r"\mathrm",
}
# The packages that only some labels need, and the commands that call for them.
_RARELY_NEEDED = {
    r"\usepackage{mathrsfs}": "mathscr",
    r"\usepackage[T1]{fontenc}": (
        "k|DH|dh|DJ|dj|NG|ng|TH|th|guil(?:lemot|singl)(?:left|right)|quote(?:singl|dbl)base"
    ),
}
_LIGATURE = re.compile(r"([-',])(?=\1)")


def as_latex(label: str, math: bool, newline: str = " ") -> str:
    """In braces, so that no comma or bracket of it ends an option."""
    lines = (
        "".join(
            f"${_formula(piece)}$" if at % 2 else _text(piece)
            for at, piece in enumerate(text_and_mathematics(line, math))
        )
        for line in label.splitlines()
    )
    return "{" + f"{{}}{newline}{{}}".join(lines) + "}"


def _text(text: str) -> str:
    return _LIGATURE.sub(r"\1{}", _ENCODER.unicode_to_latex(text))


def _formula(formula: str) -> str:
    """Matplotlib takes a few signs bare that TeX does not."""
    formula = re.sub(r"\\[A-Za-z]+", lambda name: _RENAMED.get(name[0], name[0]), formula)
    return re.sub(
        r"(?<!\\)[%#&]|[^\0-\x7f]", lambda sign: rf"{{\text{{{_text(sign[0])}}}}}", formula
    )


def with_powers(number: str) -> str:
    """Python's e-notation as mathematics."""
    return re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", number)


def write_tex(path: Path, preamble: str, lines: Iterable[str]) -> None:
    """A file for `\\input`. Its first line names `preamble`, and what the labels need besides."""
    body = "\n".join(lines)
    needs = [preamble, r"\usepackage{amsmath}", r"\usepackage{amssymb}"]
    needs += [
        package
        for package, commands in _RARELY_NEEDED.items()
        if re.search(rf"\\({commands})(?![A-Za-z])", body)
    ]
    with replacing(path, text=True) as file:
        file.write(f"% Needs {' '.join(needs)}\n{body}\n")


def write_table(path: Path, chart: Chart) -> None:
    """The figure's numbers, each with its own interval. The shorter of curves and x runs across."""
    math, order, drawn = chart.appearance.math, chart.order(), chart.drawn()
    places = (chart.x[at] for at in order)
    rows = [[as_latex(chart.x_axis.label, math)]]
    rows[0] += [as_latex(x, math) if isinstance(x, str) else f"${x:g}$" for x in places]
    for label, points in drawn.items():
        cells = (_cell(points[at], chart.appearance.error_bars != OFF) for at in order)
        rows.append([as_latex(label, math), *cells])
    if len(chart.x) > len(drawn):
        rows = [list(row) for row in zip(*rows, strict=True)]
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = (
        rf"\begin{{tabular}}{{l{'c' * (len(rows[0]) - 1)}}}",
        r"\toprule",
        rf"& \multicolumn{{{len(rows[0]) - 1}}}{{c}}{as_latex(chart.y_axis.label, math)} \\",
        rf"\cmidrule(l){{2-{len(rows[0])}}}",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    )
    write_tex(path, r"\usepackage{booktabs}", lines)


def _cell(point: Estimate, with_interval: bool) -> str:
    if point.mean is None:
        return "--"
    text = interval_text(point.mean, point.ci95)
    text = text if with_interval else text.partition(" ±")[0]
    return "$" + with_powers(text).replace("±", r"\pm") + "$"
