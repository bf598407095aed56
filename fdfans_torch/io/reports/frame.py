"""What a drawn figure has settled on, so that its .tex can be the same picture."""

from dataclasses import dataclass
from typing import NamedTuple

Span = tuple[float, float]
Box = tuple[float, float, float, float]  # left, bottom, width and height, in shares of the axes


class Scale(NamedTuple):
    """An axis's limits, and its ticks between them."""

    low: float
    high: float
    ticks: list[float]


@dataclass(frozen=True)
class CloseUp:
    """An inset's limits, and where it stands."""

    x: Scale
    y: Scale
    box: Box


@dataclass(frozen=True)
class Frame:
    """The axes' limits and size, and the boxes in them."""

    x: Scale
    y: Scale
    points: Span  # width and height
    slanted: bool  # the names along x
    legend: str  # a place, below, or off
    columns: int  # of the legend
    close_up: CloseUp | None
