"""A study's figure as plain numbers, and those numbers as CSV."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from fdfans_torch.io.reports.appearance import OFF, Appearance, Look, Range
from fdfans_torch.io.reports.intervals import half_width
from fdfans_torch.sheets.cells import guarded
from fdfans_torch.support.files import replacing

_ABREAST = 0.7  # of the distance between two names
_MOST_MARKERS = 21
_SHORT = 0.015  # of the means' range
_COLUMNS = (
    *("curve", "x", "metric", "mean", "ci95", "count"),
    *("reference", "difference", "difference_ci95", "results"),
)


@dataclass(frozen=True)
class Estimate:
    """A mean, half its 95 % interval, and how many values it rests on."""

    mean: float | None
    ci95: float | None
    count: int

    @classmethod
    def of(cls, values: Tensor) -> Self:
        """From those of the values [B] that are finite."""
        finite = values[values.isfinite()]
        return cls(float(finite.mean()) if len(finite) else None, half_width(finite), len(finite))


@dataclass(frozen=True)
class Axis:
    """An axis's words and scale."""

    label: str
    log: bool = False
    limits: Range = (None, None)


@dataclass(frozen=True, kw_only=True)
class Series:
    """A curve. Its lists have an entry for each x."""

    label: str
    settings: str
    means: list[Estimate]
    differences: list[Estimate] | None  # from the reference, instance by instance
    files: list[str]
    look: Look = field(default_factory=Look)


class Trace(NamedTuple):
    """A curve's points from left to right. NaN is a point or a bar that is not drawn."""

    label: str
    look: Look
    x: np.ndarray
    y: np.ndarray
    half_widths: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Chart:
    """All that the picture, the table, the page and TensorBoard show of a figure."""

    name: str
    title: str
    note: str
    metric: str
    settings: str
    x: list[float | str]
    x_axis: Axis
    y_axis: Axis
    series: list[Series]
    reference: str
    subtract: bool
    remarks: list[tuple[str, str]]  # a curve's label, and what to know of it
    appearance: Appearance = field(default_factory=Appearance)
    unit: str = ""  # of the metric

    @property
    def quantity(self) -> str:
        """The metric with its unit, as a table's heading."""
        return self.metric + f" ({self.unit})" * bool(self.unit)

    def means(self) -> dict[str, list[Estimate]]:
        return {series.label: series.means for series in self.series}

    def differences(self) -> dict[str, list[Estimate]]:
        return {series.label: series.differences for series in self.series if series.differences}

    def drawn(self) -> dict[str, list[Estimate]]:
        return self.differences() if self.subtract else self.means()

    def traces(self) -> list[Trace]:
        """The curves as they are drawn. Names stand at 0, 1, …, with their curves abreast."""
        order, bars = self.order(), self.appearance.error_bars
        drawn = [series for series in self.series if series.label in self.drawn()]
        traces = []
        for index, series in enumerate(drawn):
            points = self.drawn()[series.label]
            spread = series.differences if bars == "paired" else None if bars == OFF else points
            aside = _ABREAST * ((index + 0.5) / len(drawn) - 0.5)
            columns = (
                [at + aside if self.has_names else self.x[at] for at in order],
                [points[at].mean for at in order],
                [spread[at].ci95 if spread else None for at in order],
            )
            x, y, half_widths = (np.array(column, dtype=float) for column in columns)
            traces.append(Trace(series.label, series.look, x, y, half_widths))
        return traces

    def within(self, trace: Trace, span: tuple[float, float]) -> Trace:
        """The part of a curve in a span of x. Its first and last points are cuts, not data."""
        inner = (trace.x >= span[0]) & (trace.x <= span[1])
        cuts = np.clip(span, trace.x[0], trace.x[-1])
        across, up = (np.log if axis.log else np.asarray for axis in (self.x_axis, self.y_axis))
        with np.errstate(invalid="ignore", divide="ignore"):
            heights = np.interp(across(cuts), across(trace.x), up(trace.y))
        heights = np.exp(heights) if self.y_axis.log else heights
        ends = (cuts, trace.x), (heights, trace.y), ((np.nan, np.nan), trace.half_widths)
        x, y, half_widths = (np.r_[end[0], column[inner], end[1]] for end, column in ends)
        return trace._replace(x=x, y=y, half_widths=half_widths)

    def has_caps(self, half_widths: np.ndarray) -> bool:
        """Caps on bars that are shorter than their markers would only blot these."""
        means = [
            point.mean for row in self.drawn().values() for point in row if point.mean is not None
        ]
        return self.y_axis.log or bool((half_widths > _SHORT * np.ptp(means or 0)).any())

    @property
    def close_up_has_bars(self) -> bool:
        """A plain interval is mostly taller than an inset."""
        return self.subtract or self.appearance.error_bars == "paired"

    def order(self) -> list[int]:
        """The points from left to right."""
        return sorted(range(len(self.x)), key=lambda at: at if self.has_names else self.x[at])

    @property
    def has_names(self) -> bool:
        return isinstance(self.x[0], str)

    @property
    def marked_every(self) -> int:
        """Of a long curve only every so many points get a marker and a bar."""
        return 1 if self.has_names else math.ceil(len(self.x) / _MOST_MARKERS)


def _rows(chart: Chart) -> Iterator[tuple[Any, ...]]:
    """One for each point of each curve."""
    for series in chart.series:
        for index, (x, own) in enumerate(zip(chart.x, series.means, strict=True)):
            gap = series.differences[index] if series.differences else Estimate(None, None, 0)
            row = (series.label, x, chart.metric, own.mean, own.ci95, own.count)
            yield (*row, chart.reference, gap.mean, gap.ci95, series.files[index])


def columns_of_chart(chart: Chart) -> dict[str, np.ndarray]:
    """The CSV's columns, with NaN for its empty cells."""
    return {
        name: np.array([math.nan if cell is None else cell for cell in column])
        for name, column in zip(_COLUMNS, zip(*_rows(chart), strict=True), strict=True)
    }


def write_csv(path: Path, chart: Chart) -> None:
    with replacing(path, text=True) as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for row in _rows(chart):
            writer.writerow(guarded(cell) if isinstance(cell, str) else cell for cell in row)
