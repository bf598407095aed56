"""Columns as the rows of a CSV file that a spreadsheet opens safely."""

import csv
import math
from collections.abc import Collection, Mapping
from typing import TextIO

import numpy as np
from torch import Tensor

from fdfans_torch.sheets.cells import guarded

Columns = dict[str, Tensor | np.ndarray]


def rows_of(columns: Columns, chosen: Tensor) -> dict[str, np.ndarray]:
    """One row for each entry of a mask, to whose shape the columns broadcast."""
    mask = chosen.numpy()
    return {
        name: np.broadcast_to(np.asarray(each), mask.shape)[mask] for name, each in columns.items()
    }


def yes_or_no(mask: Tensor) -> np.ndarray:
    return np.where(mask.numpy(), "yes", "no")


def append(file: TextIO, columns: Mapping[str, np.ndarray], optional: Collection[str] = ()) -> None:
    """A new file gets a header. No name runs as a formula, and an `optional` NaN is left empty."""
    if not file.tell():
        csv.writer(file).writerow(columns)
    cells = {name: column.tolist() for name, column in columns.items()}
    for name in cells.keys() & optional:
        cells[name] = ["" if math.isnan(each) else each for each in cells[name]]
    if "name" in cells:
        cells["name"] = list(map(guarded, cells["name"]))
    # All text is quoted: spreadsheets in other locales split at semicolons and tabs too.
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(zip(*cells.values(), strict=True))
