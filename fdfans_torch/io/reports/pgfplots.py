"""A study's figure as a pgfplots picture that holds its numbers."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fdfans_torch.io.reports.appearance import BELOW, MARKERS, OFF, PLACES
from fdfans_torch.io.reports.chart import Chart, Trace
from fdfans_torch.io.reports.frame import CloseUp, Frame, Scale
from fdfans_torch.io.reports.latex import as_latex
from fdfans_torch.support.files import replacing

_BREAK = r"\\"
_LINE_POINTS = 0.8


def write_pgfplots(path: Path, chart: Chart, frame: Frame) -> None:
    """For `\\input`. It has the drawn figure's limits, size and legend, and the paper's font."""
    traces, math = chart.traces(), chart.appearance.math
    lines = [
        r"% Needs \usepackage{pgfplots} and \pgfplotsset{compat=1.16}, or a later one.",
        r"\begin{tikzpicture}",
        *(
            rf"\definecolor{{{_color(trace)}}}{{HTML}}{{{trace.look.color[1:]}}}"
            for trace in traces
        ),
        *_axis([*_scales(chart, frame.x, frame.y), *_main_options(chart, frame)]),
    ]
    for trace in traces:
        lines += _plot(chart, trace, f"mark repeat={chart.marked_every}", bars=True)
        if frame.legend != OFF:
            lines.append(rf"\addlegendentry{as_latex(trace.label, math, _BREAK)}")
    if chart.subtract and not chart.y_axis.log:
        lines.append(rf"\draw[gray] {_at(frame.x.low, 0)} -- {_at(frame.x.high, 0)};")
    if frame.close_up:
        lines += _close_up(chart, frame, frame.close_up)
    with replacing(path, text=True) as file:
        file.write("\n".join((*lines, r"\end{axis}", r"\end{tikzpicture}", "")))


def _color(trace: Trace) -> str:
    return f"curve{trace.look.color[1:]}"


def _at(x: float, y: float) -> str:
    return f"(axis cs:{x:.9g},{y:.9g})"


def _axis(options: Iterable[str]) -> list[str]:
    return [r"\begin{axis}[", *(f"  {option}," for option in options), "]"]


def _scales(chart: Chart, x: Scale, y: Scale) -> Iterator[str]:
    yield "scale only axis, unbounded coords=jump, enlargelimits=false"
    for name, axis, (low, high, ticks) in (("x", chart.x_axis, x), ("y", chart.y_axis, y)):
        yield f"{name}min={low:.9g}, {name}max={high:.9g}" + f", {name}mode=log" * axis.log
        yield f"{name}tick={{{','.join(f'{at:.9g}' for at in ticks)}}}"
        if ticks and 1e-3 <= max(map(abs, ticks)) < 1e5 and (low > 1e-4 or not axis.log):
            numbers = (f"${at:z.9f}".rstrip("0").rstrip(".") + "$" for at in ticks)
            yield f"scaled {name} ticks=false, {name}ticklabels={{{','.join(numbers)}}}"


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
    if frame.legend == BELOW:
        yield "legend style={at={(xticklabel cs:0.5,16pt)}, anchor=north, draw=none}"
    elif frame.legend != OFF:
        across, up = PLACES[frame.legend]
        anchor = f"{('south', '', 'north')[int(2 * up)]} {('west', '', 'east')[int(2 * across)]}"
        at = f"({0.02 + 0.96 * across:g},{0.02 + 0.96 * up:g})"
        yield f"legend style={{at={{{at}}}, anchor={anchor.strip() or 'center'}}}"


def _plot(chart: Chart, trace: Trace, marks: str, *, bars: bool) -> Iterator[str]:
    look, bars = trace.look, bars and bool(np.isfinite(trace.half_widths).any())
    pattern = (
        f"{('on', 'off')[at % 2]} {length * _LINE_POINTS:g}pt"
        for at, length in enumerate(look.dashes)
    )
    line = f"dash pattern={' '.join(pattern)}" if look.dashes else "solid"
    yield (
        rf"\addplot[{_color(trace)}, {'only marks' if chart.has_names else line}, "
        f"line width={_LINE_POINTS}pt, mark options={{solid}}, {MARKERS[look.marker]}, "
        f"mark size={look.size / 2:g}pt, {marks}"
        + ", error bars/.cd, y dir=both, y explicit, error bar style={solid, thin}" * bars
        + ", error mark=none" * (bars and not chart.has_caps(trace.half_widths))
        + "] coordinates {"
    )
    for x, y, half_width in zip(trace.x, trace.y, trace.half_widths, strict=True):
        yield f"  ({x:.9g},{y:.9g})" + f" +- (0,{half_width:.4g})" * (bars and bool(half_width > 0))
    yield "};"


def _close_up(chart: Chart, frame: Frame, close: CloseUp) -> Iterator[str]:
    """Ends the main axis. Curves are cut to the inset, as TeX cannot reach far beyond a page."""
    left, bottom, width, height = np.array(close.box) * np.tile(frame.points, 2)
    corners = (_at(x, y) for x, y in zip(close.x[:2], close.y[:2], strict=True))
    yield rf"\draw[gray] {' rectangle '.join(corners)};"
    yield r"\end{axis}"
    own = (
        f"at={{(main.south west)}}, xshift={left:.0f}pt, yshift={bottom:.0f}pt",
        f"width={width:.0f}pt, height={height:.0f}pt",
        r"font=\tiny, axis background/.style={fill=white}, tickwidth=2pt",
    )
    yield from _axis([*_scales(chart, close.x, close.y), *own])
    for trace in (chart.within(trace, close.x[:2]) for trace in chart.traces()):
        if (trace.y >= close.y.low).any() and (trace.y <= close.y.high).any():
            measured = ",".join(map(str, range(2, len(trace.x))))
            marks = f"mark indices={{{measured}}}" if measured else "mark=none"
            yield from _plot(chart, trace, marks, bars=chart.close_up_has_bars)
