"""How a study's figure looks, as plain values that Matplotlib and pgfplots both follow."""

import re
from dataclasses import dataclass
from pathlib import Path

Range = tuple[float | None, float | None]  # an end that is None follows the data

STYLES = ("default", "ieee")
ERROR_BARS = ("plain", "paired", "off")
# Where a box stands, in shares of the room that the axes leave it.
PLACES = {
    "upper left": (0.0, 1.0),
    "lower right": (1.0, 0.0),
    "upper right": (1.0, 1.0),
    "lower left": (0.0, 0.0),
    "upper center": (0.5, 1.0),
    "lower center": (0.5, 0.0),
    "center left": (0.0, 0.5),
    "center right": (1.0, 0.5),
    "center": (0.5, 0.5),
}
INSIDE, BELOW, OFF = "inside", "below", "off"
# Matplotlib's name of each marker, in the order in which curves get them, and pgfplots' options.
MARKERS = {
    "o": "mark=o",
    "s": "mark=square",
    "^": "mark=triangle",
    "v": "mark=triangle, mark options={solid, rotate=180}",
    "x": "mark=x",
    "+": "mark=+",
    "D": "mark=square, mark options={solid, rotate=45}",
    "*": "mark=star",
    "<": "mark=triangle, mark options={solid, rotate=90}",
    ">": "mark=triangle, mark options={solid, rotate=270}",
    "p": "mark=pentagon",
    "d": "mark=diamond",
    "none": "mark=none",
}
_DOLLAR = re.compile(r"(?<!\\)\$")


@dataclass(frozen=True, kw_only=True)
class Look:
    """Of one curve."""

    color: str = "#000000"
    marker: str = "o"
    size: float = 5.0  # of the marker, in points
    dashes: tuple[float, ...] = ()  # on and off, in line widths


@dataclass(frozen=True)
class Inset:
    """A close-up. Without `y` it shows all of `curves`, and without those all curves."""

    x: tuple[float, float]
    y: Range = (None, None)
    curves: tuple[str, ...] = ()
    place: str = INSIDE


@dataclass(frozen=True, kw_only=True)
class Appearance:
    """Of one figure. docs/studies.md describes the keys."""

    math: bool = False
    style: str | Path = "default"
    legend: str = BELOW
    error_bars: str = "plain"
    inset: Inset | None = None


def text_and_mathematics(label: str, math: bool) -> list[str]:
    """Pieces of a label: text at even places, and at odd ones what stood between dollars."""
    if not math:
        return [label]
    pieces = _DOLLAR.split(label)
    pieces[::2] = [piece.replace(r"\$", "$") for piece in pieces[::2]]
    return pieces
