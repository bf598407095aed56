"""A study's figure at a journal's column width, legible in grey."""

import math
import textwrap
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)

from fdfans_torch.io.reports.appearance import BELOW, INSIDE, OFF, Inset
from fdfans_torch.io.reports.chart import Chart
from fdfans_torch.io.reports.frame import Box, CloseUp, Frame, Scale, Span
from fdfans_torch.plots.arrangement import arranged, box_at
from fdfans_torch.plots.curve_style import settings_of
from fdfans_torch.plots.style import GREY, Picture, house_style, warn_of_missing_letters
from fdfans_torch.support.files import replacing

_LEGEND_LETTERS = 54  # in a row
_MOST_TICKS = 11
# The numbered multiples of a power of ten, on a logarithmic axis that spans less than each ratio.
_LOG_STEPS = {4: (1, 1.2, 1.5, 2, 3, 4, 6, 8), 20: (1, 2, 3, 5, 7), math.inf: (1, 2, 5)}
_INSET = (0.3, 0.28)  # its width and height, in shares of the axes
_INSET_TICKS = (0.11, 0.075)  # the room for its numbers, left and below
_INSET_MARGIN = 0.025  # right and above


def write_figure(folder: Path, chart: Chart) -> Frame:
    """Save `<name>.pdf` and `<name>.png`."""
    with house_style(settings_of(chart.appearance.style)):
        figure, frame = curves_figure(chart)
        warn_of_missing_letters(figure)
        for kind in ("pdf", "png"):
            with replacing(folder / f"{chart.name}.{kind}") as file:
                figure.savefig(file, format=kind)
    return frame


def curves_figure(chart: Chart) -> tuple[Figure, Frame]:
    """Markers and bars stand only at measured points."""
    figure = Picture(layout="constrained")
    axes, place, inset = figure.subplots(), chart.appearance.legend, chart.appearance.inset
    handles = _draw(axes, chart, bars=True)
    if chart.subtract and not chart.y_axis.log:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    _scales(axes, chart)
    legend = partial(_legend, handles=handles, chart=chart)
    labels = [_wrapped(chart, label, _LEGEND_LETTERS - 6) for label in chart.drawn()]
    columns = 2 if max(map(len, labels)) <= _LEGEND_LETTERS // 2 - 3 else 1
    if place == BELOW:
        rows = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
        figure.set_figheight(figure.get_figheight() + 0.15 * rows)
        legend(figure, labels, columns, loc="outside lower center")
    figure.draw_without_rendering()
    room = tuple(
        side + ticks + _INSET_MARGIN for side, ticks in zip(_INSET, _INSET_TICKS, strict=True)
    )
    wishes: list[Any] = [(inset.place, room)] if inset else []
    ink, floor, inside = _ink(axes, chart), _floor(axes, chart), place not in (BELOW, OFF)
    choices = {} if inside else {columns: arranged(wishes, ink, floor)}
    for count in range(1, 2 + (columns > 1 and len(labels) > 4)) if inside else ():
        trial = legend(axes, labels, count, loc="upper left")
        size = np.divide(trial.get_window_extent().size, axes.get_window_extent().size)
        choices[count] = arranged([*wishes, (place, tuple(size))], ink, floor)
    columns = min(sorted(choices), key=lambda count: choices[count][2])
    places, stretched, _ = choices[columns]
    _make_room(axes, chart, stretched)
    figure.draw_without_rendering()  # other numbers on the y axis leave the axes another width
    if inside:
        box = legend(axes, labels, columns, loc=(place := places[-1]))
        box.set_in_layout(False)
        if chart.appearance.legend == INSIDE and not _is_clear(box, axes, chart):
            return curves_figure(replace(chart, appearance=replace(chart.appearance, legend=BELOW)))
    close_up = _close_up(axes, chart, inset, box_at(places[0], wishes[0][1])) if inset else None
    width, height = np.multiply(axes.get_window_extent().size, 72 / figure.dpi)
    return figure, Frame(
        *_settled(axes), (width, height), _is_crowded(chart), place, columns, close_up
    )


def _is_clear(legend: Legend, axes: Axes, chart: Chart) -> bool:
    """Whether it lies within the axes and on no curve. Limits that a study sets may prevent it."""
    corners = legend.get_window_extent().transformed(axes.transAxes.inverted()).get_points()
    ink = _ink(axes, chart)
    covers = ((ink > corners[0]) & (ink < corners[1])).all(1).any()
    return bool(corners.min() >= 0 and corners.max() <= 1 and not covers)


def _settled(axes: Axes) -> tuple[Scale, Scale]:
    x, y = (
        Scale(low, high, [at for at in _numbered(axis) if low <= at <= high])
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim()))
    )
    return x, y


def _numbered(axis: Axis) -> list[float]:
    """The ticks with a label. On a short logarithmic axis some of them are minor ones."""
    minor = zip(axis.get_minorticklocs(), axis.get_minorticklabels(), strict=False)
    numbered = (at for at, label in minor if label.get_text())
    return sorted(map(float, (*axis.get_majorticklocs(), *numbered)))


def _draw(axes: Axes, chart: Chart, *, bars: bool) -> list[Line2D]:
    marks, lines = slice(None, None, chart.marked_every), []
    for _, look, x, y, half_widths in chart.traces():
        lines += axes.plot(
            x,
            y,
            color=look.color,
            linestyle="none" if chart.has_names else (0, look.dashes),
            marker=look.marker,
            markersize=look.size,
            markerfacecolor="none",
            markevery=marks,
        )
        if bars and (half_widths > 0).any():
            thin: Any = {"fmt": "none", "elinewidth": 0.5, "capthick": 0.5}
            thin["capsize"] = 1.5 * chart.has_caps(half_widths)
            spread = np.where(half_widths > 0, half_widths, np.nan)
            axes.errorbar(x[marks], y[marks], spread[marks], ecolor=look.color, **thin)
    if chart.x_axis.log:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, top=False, labelbottom=False)
    if chart.y_axis.log:
        axes.set_yscale("log")
    return lines


def _scales(axes: Axes, chart: Chart) -> None:
    axes.set_xlabel(_wrapped(chart, chart.x_axis.label, 48), parse_math=chart.appearance.math)
    axes.set_ylabel(_wrapped(chart, chart.y_axis.label, 42), parse_math=chart.appearance.math)
    axes.set(xlim=chart.x_axis.limits, ylim=chart.y_axis.limits)
    if ticks := _ticks(chart):
        limits = (-0.5, len(ticks) - 0.5) if chart.has_names else axes.get_xlim()
        slant: Any = {"rotation": 30, "ha": "right"} if _is_crowded(chart) else {}
        axes.set_xticks(
            list(ticks), list(ticks.values()), parse_math=chart.appearance.math, **slant
        )
        axes.set_xlim(limits)
    elif not chart.x_axis.log and all(isinstance(number, int) for number in chart.x):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if chart.has_names:
        axes.grid(False, axis="x")


def _ticks(chart: Chart) -> dict[float, str]:
    """Names, or the swept numbers where they are few and evenly spread."""
    if chart.has_names:
        return dict(enumerate(map(str, chart.x)))
    ticks = {float(x): f"{x:g}".replace("-", "−") for x in chart.x}
    steps = np.diff(sorted(ticks))
    even = len(steps) > 1 and np.allclose(steps, steps[0]) and len("".join(ticks.values())) < 30
    return ticks if len(ticks) <= _MOST_TICKS and (chart.x_axis.log or even) else {}


def _is_crowded(chart: Chart) -> bool:
    return chart.has_names and len(chart.x) * max(len(str(name)) for name in chart.x) > 40


def _ink(axes: Axes, chart: Chart) -> np.ndarray:
    """Visible points [N, 2] of the curves and their bars, in shares of the axes."""
    shares, points = axes.transScale + axes.transLimits, []
    for trace in chart.traces():
        line, *ends = (
            shares.transform(np.column_stack((trace.x, trace.y + offset)))
            for offset in (0, -trace.half_widths, trace.half_widths)
        )
        between = np.linspace(line[:-1], line[1:], 20).reshape(-1, 2)
        bars = np.linspace(ends[0], ends[1], 20).reshape(-1, 2)
        points += [line, bars, *[between] * (not chart.has_names)]
    ink = np.concatenate(points)
    return ink[((ink >= 0) & (ink <= 1)).all(1)]


def _floor(axes: Axes, chart: Chart) -> float:
    """The share of the axes at which y is 0, if no mean is below it."""
    if chart.y_axis.log or any((trace.y < 0).any() for trace in chart.traces()):
        return -math.inf
    return min(0.0, float(axes.transLimits.transform((0, 0))[1]))


def _make_room(axes: Axes, chart: Chart, stretched: Span) -> None:
    """Move those ends of the y axis that the study has not set."""
    ends = (axes.transScale + axes.transLimits).inverted().transform([(0, y) for y in stretched])
    low, high = (
        found if given is None else given
        for found, given in zip(ends[:, 1], chart.y_axis.limits, strict=True)
    )
    axes.set_ylim(low, high)
    plain = 1e-3 < low < high < 1e5
    if chart.y_axis.log and 2 < high / low < (1e3 if plain else 1e2):
        steps = next(each for span, each in _LOG_STEPS.items() if high / low < span)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
        powers = LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}") if plain else powers)
        axes.yaxis.set_minor_formatter(NullFormatter())


def _close_up(axes: Axes, chart: Chart, inset: Inset, room: Box) -> CloseUp:
    box = room[0] + _INSET_TICKS[0], room[1] + _INSET_TICKS[1], *_INSET
    close = axes.inset_axes(box)
    _draw(close, chart, bars=chart.close_up_has_bars)
    shown = [trace for trace in chart.traces() if trace.label in (inset.curves or [trace.label])]
    heights = np.concatenate([chart.within(trace, inset.x).y for trace in shown])
    if len(heights := heights[np.isfinite(heights) & ((heights > 0) | (not chart.y_axis.log))]):
        close.ignore_existing_data_limits = True
        close.update_datalim([(inset.x[0], heights.min()), (inset.x[1], heights.max())])
        close.margins(y=0.18)
    close.set(xlim=inset.x, ylim=inset.y)
    close.spines[:].set(visible=True, linewidth=0.5)
    close.tick_params(labelsize="x-small", length=2, pad=1.5, width=0.5)
    close.minorticks_off()
    close.grid(False)
    for axis in (close.xaxis, close.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    close.set_in_layout(False)
    (left, right), (bottom, top) = close.get_xlim(), close.get_ylim()
    outline: Any = {"fill": False, "edgecolor": GREY, "linewidth": 0.4}
    axes.add_artist(Rectangle((left, bottom), right - left, top - bottom, **outline))
    return CloseUp(*_settled(close), box)


def _legend(
    owner: Axes | Figure,
    labels: list[str],
    columns: int,
    *,
    loc: Any,
    handles: list[Line2D],
    chart: Chart,
) -> Legend:
    room: Any = {"handlelength": 2.8, "columnspacing": 1, "handletextpad": 0.5, "labelspacing": 0.3}
    # Matplotlib fills a legend by columns, and pgfplots by rows, which keeps pairs together.
    order = sorted(range(len(labels)), key=lambda number: number % columns)
    handles, labels = [handles[at] for at in order], [labels[at] for at in order]
    legend = owner.legend(handles, ["curve"] * len(labels), loc=loc, ncols=columns, **room)
    # Set afterwards, since some releases of Matplotlib drop a label that begins with "_".
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=chart.appearance.math)
    return legend


def _wrapped(chart: Chart, text: str, width: int) -> str:
    """A break within a formula would spoil it."""
    if chart.appearance.math and "$" in text:
        return text
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))
