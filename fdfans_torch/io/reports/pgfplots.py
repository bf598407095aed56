"""A study's figure as a pgfplots picture that holds its numbers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdfans_torch.io.reports.appearance import BELOW, MARKERS, OFF, PLACES
from fdfans_torch.io.reports.chart import Chart, Trace
from fdfans_torch.io.reports.frame import CloseUp, Frame
from fdfans_torch.io.reports.latex import as_latex, with_powers, write_tex
from fdfans_torch.io.reports.ruler import Ruler, cuts

_BREAK = r"\\"
_LINE_POINTS = 0.8
_SPARE_POINTS = 6  # of the width, since TeX's numbers and labels take more of the column
# Matplotlib sizes a marker by its square, and TikZ these by the circle through their tips.
_TIPS = {"x": 1.4, **dict.fromkeys("^v<>", 1.3)}
_CAP = "rotate=90, mark size=1.5pt, solid, thin"
_Rulers = tuple[Ruler, Ruler]  # of x and y


def write_pgfplots(path: Path, chart: Chart, frame: Frame) -> None:
    """For `\\input`. It has the drawn figure's limits, size and legend, and the paper's font."""
    frame = replace(frame, points=(frame.points[0] - _SPARE_POINTS, frame.points[1]))
    traces, math, rulers = chart.traces(), chart.appearance.math, _rulers(chart, frame)
    lines = [
        r"\begin{tikzpicture}",
        *(
            rf"\definecolor{{{_color(trace)}}}{{HTML}}{{{trace.look.color[1:]}}}"
            for trace in traces
        ),
        *_axis([*_scales(rulers), *_main_options(chart, frame)]),
    ]
    for trace in traces:
        lines += _plot(chart, trace, rulers, bars=True)
        if frame.legend != OFF:
            lines.append(rf"\addlegendentry{as_latex(trace.label, math, _BREAK)}")
    if chart.subtract and not chart.y_axis.log:
        lines.append(rf"\draw[gray] {' -- '.join(_at(rulers, x, 0) for x in frame.x[:2])};")
    if frame.close_up:
        lines += _close_up(chart, frame, frame.close_up)
    preamble = r"\usepackage{pgfplots} \pgfplotsset{compat=1.16}"
    write_tex(path, preamble, (*lines, r"\end{axis}", r"\end{tikzpicture}"))


def _rulers(chart: Chart, frame: Frame | CloseUp) -> _Rulers:
    return Ruler(frame.x, chart.x_axis.log), Ruler(frame.y, chart.y_axis.log)


def _color(trace: Trace) -> str:
    return f"curve{trace.look.color[1:]}"


def _at(rulers: _Rulers, x: float, y: float) -> str:
    return f"(axis cs:{rulers[0].placed(x):.9g},{rulers[1].placed(y):.9g})"


def _axis(options: Iterable[str]) -> list[str]:
    return [r"\begin{axis}[", *(f"  {option}," for option in options), "]"]


def _scales(rulers: _Rulers) -> Iterator[str]:
    yield "scale only axis, unbounded coords=jump, enlargelimits=false"
    for name, ruler in zip("xy", rulers, strict=True):
        (low, high), ticks = ruler.placed(ruler.scale[:2]), ruler.scale.ticks
        log = ruler.log and not ruler.in_shares
        yield f"{name}min={low:.9g}, {name}max={high:.9g}" + f", {name}mode=log" * log
        places = ",".join(f"{at:.9g}" for at in ruler.placed(ticks))
        yield f"{name}tick={{{places}}}" if ticks else rf"{name}tick=\empty"
        if numbers := _tick_numbers(ruler):
            labels = ",".join(f"${number}$" for number in numbers)
            yield f"scaled {name} ticks=false, {name}ticklabels={{{labels}}}"


def _tick_numbers(ruler: Ruler) -> list[str]:
    """None where pgfplots does better, with one power of ten for the whole axis."""
    low, _, ticks = ruler.scale
    plain = 1e-3 <= max(map(abs, ticks), default=0) < 1e5 and (low > 1e-4 or not ruler.log)
    if plain and not ruler.in_shares:
        return [f"{at:z.9f}".rstrip("0").rstrip(".") for at in ticks]
    if ruler.in_shares and (plain or not ruler.log):
        return [with_powers(f"{at:.15g}") for at in ticks]
    powers = (np.format_float_scientific(float(f"{at:.15g}"), trim="-") for at in ticks)
    return [with_powers(power).removeprefix(r"1\cdot ") for power in powers] * ruler.log


def _main_options(chart: Chart, frame: Frame) -> Iterator[str]:
    math = chart.appearance.math
    yield f"name=main, width={frame.points[0]:.0f}pt, height={frame.points[1]:.0f}pt"
    yield r"font=\footnotesize, label style={align=center}"
    yield f"xlabel={as_latex(chart.x_axis.label, math, _BREAK)}"
    yield f"ylabel={as_latex(chart.y_axis.label, math, _BREAK)}"
    yield "ymajorgrids, grid style={black!8}" + ", xmajorgrids" * (not chart.has_names)
    if chart.has_names:
        yield f"xticklabels={{{','.join(as_latex(str(name), math) for name in chart.x)}}}"
    if frame.slanted:
        yield "xticklabel style={rotate=30, anchor=north east}"
    yield rf"legend columns={frame.columns}, legend cell align=left"
    yield r"legend style={font=\scriptsize, row sep=-2.5pt, inner sep=1.5pt, cells={align=left}}"
    yield "legend image post style={mark indices={}}"  # a curve's own would mark its sample twice
    yield "legend style={column sep=2pt}, xminorticks=false"
    if frame.legend == BELOW:
        yield "legend style={at={(xticklabel cs:0.5,16pt)}, anchor=north}"
        if chart.appearance.style != "ieee":
            yield "legend style={draw=none}"
    elif frame.legend != OFF:
        across, up = PLACES[frame.legend]
        anchor = f"{('south', '', 'north')[int(2 * up)]} {('west', '', 'east')[int(2 * across)]}"
        at = f"({0.02 + 0.96 * across:g},{0.02 + 0.96 * up:g})"
        yield f"legend style={{at={{{at}}}, anchor={anchor.strip() or 'center'}}}"


def _plot(chart: Chart, trace: Trace, rulers: _Rulers, *, bars: bool) -> Iterator[str]:
    look, bars = trace.look, bars and bool(np.isfinite(trace.half_widths).any())
    pattern = (
        f"{('on', 'off')[at % 2]} {length * _LINE_POINTS:g}pt"
        for at, length in enumerate(look.dashes)
    )
    line = f"dash pattern={' '.join(pattern)}" if look.dashes else "solid"
    points, marked = _points(trace, rulers, chart.marked_every, bars=bars)
    caps = bars and chart.has_caps(trace.half_widths)
    marks = f", mark indices={{{','.join(map(str, marked))}}}" * (len(marked) < len(points))
    yield (
        rf"\addplot[{_color(trace)}, {'only marks' if chart.has_names else line}, "
        f"line width={_LINE_POINTS}pt, mark options={{solid}}, {MARKERS[look.marker]}, "
        f"mark size={look.size / 2 * _TIPS.get(look.marker, 1):g}pt{marks}"
        + ", error bars/.cd, y dir=both, y explicit, error bar style={solid, thin}" * bars
        + (f", error mark options={{{_CAP}}}" if caps else ", error mark=none") * bars
        + "] coordinates {"
    )
    yield from points
    yield "};"


def _points(
    trace: Trace, rulers: _Rulers, marked_every: int, *, bars: bool
) -> tuple[list[str], list[int]]:
    """A line for each point and each cut, and the numbers from 1 of those that get a marker."""
    across, up = rulers
    shares = np.column_stack((across.shares(trace.x), up.shares(trace.y)))
    lines, marked = [], []
    for at, (x, y, half_width) in enumerate(zip(trace.x, trace.y, trace.half_widths, strict=True)):
        for cut in cuts(shares[at - 1], shares[at]) if at else ():
            lines.append(f"  ({across.coordinates(cut[0]):.9g},{up.coordinates(cut[1]):.9g})")
        point, bar = f"({across.placed(x):.9g},{up.placed(y):.9g})", ""
        if at % marked_every == 0:
            marked.append(len(lines) + 1)
            bar = _bar(up, y, half_width) if bars and half_width > 0 else ""
        moved = point != f"({x:.9g},{y:.9g})"
        lines.append(f"  {point}{bar}" + f" % stands for ({x:.15g},{y:.15g})" * moved)
    return lines, marked


def _bar(ruler: Ruler, y: float, half_width: float) -> str:
    below, above = (
        f"(0,{length:.4g})" for length in np.diff(ruler.placed([y - half_width, y, y + half_width]))
    )
    return f" +- {above}" if above == below else f" += {above} -= {below}"


def _close_up(chart: Chart, frame: Frame, close: CloseUp) -> Iterator[str]:
    """Ends the main axis, and begins that of the inset."""
    left, bottom, width, height = np.array(close.box) * np.tile(frame.points, 2)
    main, rulers = _rulers(chart, frame), _rulers(chart, close)
    corners = (_at(main, x, y) for x, y in zip(close.x[:2], close.y[:2], strict=True))
    yield rf"\draw[gray] {' rectangle '.join(corners)};"
    yield r"\end{axis}"
    own = (
        f"at={{(main.south west)}}, xshift={left:.0f}pt, yshift={bottom:.0f}pt",
        f"width={width:.0f}pt, height={height:.0f}pt",
        r"font=\tiny, axis background/.style={fill=white}, tickwidth=2pt",
    )
    yield from _axis([*_scales(rulers), *own])
    for trace in chart.traces():
        yield from _plot(chart, trace, rulers, bars=chart.close_up_has_bars)
