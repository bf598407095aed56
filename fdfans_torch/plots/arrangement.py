"""Places for a legend and an inset that hide no curve, and the room that this takes.

All lengths are shares of the axes at the limits that fit the curves.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fdfans_torch.io.reports.appearance import INSIDE, PLACES
from fdfans_torch.io.reports.frame import Box, Span

_EDGE, _CLEARANCE = 0.02, 0.035  # between a box and the axes, and between it and a curve
_MOST_STRETCH = 2.5  # of the y axis
_CORNERS = list(PLACES)[:4]


def box_at(place: str, size: Span) -> Box:
    left, bottom = (
        _EDGE + share * (1 - 2 * _EDGE - side)
        for share, side in zip(PLACES[place], size, strict=True)
    )
    return left, bottom, *size


def arranged(
    wishes: Sequence[tuple[str, Span]], ink: np.ndarray, floor: float
) -> tuple[list[str], Span, float]:
    """For boxes given by place and size: their places, the y limits, and the cost of the choice.

    `ink` [N, 2] are points that must stay visible. The choice that stretches y least wins,
    and a stretch below the `floor` counts thrice.
    """
    options = (_CORNERS if place == INSIDE else [place] for place, _ in wishes)
    found = []
    for places in itertools.product(*options):
        boxes = [box_at(place, size) for place, (_, size) in zip(places, wishes, strict=True)]
        low, high = _limits(places, boxes, ink)
        clashes = sum(_overlap(*pair) for pair in itertools.combinations(boxes, 2))
        too_large = sum(min(box[:2]) < 0 or max(box[2:]) > 1 - 2 * _EDGE for box in boxes)
        cost = high - low + 2 * max(0, floor - low) + 1e3 * (clashes + too_large)
        found.append((list(places), (low, high) if high - low < _MOST_STRETCH else (0, 1), cost))
    return min(found, key=lambda choice: choice[2])


def _limits(places: Sequence[str], boxes: Sequence[Box], ink: np.ndarray) -> Span:
    """The closest limits that put the ink under the upper boxes and over the lower ones."""
    low, high = 0.0, 1.0
    for _, (place, (left, bottom, width, height)) in itertools.product(
        range(8), zip(places, boxes, strict=True)
    ):
        near = ink[np.abs(ink[:, 0] - left - width / 2) < width / 2 + _CLEARANCE, 1]
        if len(near) and PLACES[place][1] == 1:
            high = max(high, low + (near.max() - low) / max(bottom - _CLEARANCE, 0.05))
        if len(near) and PLACES[place][1] == 0:
            low = min(low, high - (high - near.min()) / max(1 - bottom - height - _CLEARANCE, 0.05))
    return low, min(high, low + 1e2)


def _overlap(one: Box, other: Box) -> bool:
    return all(
        one[axis] < other[axis] + other[axis + 2] and other[axis] < one[axis] + one[axis + 2]
        for axis in (0, 1)
    )
