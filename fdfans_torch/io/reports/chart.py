"""A study's figure as plain numbers, and those numbers as CSV."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from torch import Tensor

from fdfans_torch.io.reports.intervals import half_width
from fdfans_torch.sheets.cells import guarded
from fdfans_torch.support.files import replacing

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


@dataclass(frozen=True, kw_only=True)
class Series:
    """A curve. Its lists have an entry for each x."""

    label: str
    settings: str
    means: list[Estimate]
    differences: list[Estimate] | None  # from the reference, instance by instance
    files: list[str]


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
    remarks: list[str]

    def means(self) -> dict[str, list[Estimate]]:
        return {series.label: series.means for series in self.series}

    def differences(self) -> dict[str, list[Estimate]]:
        return {series.label: series.differences for series in self.series if series.differences}

    def drawn(self) -> dict[str, list[Estimate]]:
        return self.differences() if self.subtract else self.means()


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
