"""What a drawn figure has settled on, so that its .tex can be the same picture."""

from dataclasses import dataclass

Span = tuple[float, float]
Box = tuple[float, float, float, float]  # left, bottom, width and height, in shares of the axes


@dataclass(frozen=True)
class CloseUp:
    """An inset's limits, and where it stands."""

    x: Span
    y: Span
    box: Box


@dataclass(frozen=True)
class Frame:
    """The axes' limits and size, and the boxes in them."""

    x: Span
    y: Span
    points: Span  # width and height
    ticks: dict[float, str]  # of x, unless they are automatic
    slanted: bool  # their labels
    legend: str  # a place, below, or off
    columns: int  # of the legend
    close_up: CloseUp | None
