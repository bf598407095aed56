"""Where the antennas may stand: their boxes, tracks or region, and their ports."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from fdfans_torch.physics.array import AntennaArray, boxes_of, shares_one_box
from fdfans_torch.plots.style import GREEN, GREY, MILLIMETRES, SKY

_FILL = "#E4E4E4"
_MOST_PORTS = 64  # along a panel's side, beyond which their dots would merge


def draw_room(axes: Axes, array: AntennaArray) -> None:
    """Fill all rectangles, and frame the first if they differ. A track shows by its edge."""
    boxes = np.unique(boxes_of(array).numpy(), axis=0) * MILLIMETRES
    unit, kind = Path.unit_rectangle(), "box" if min(array.box_sides) else "track"
    outlines = (Path(low + unit.vertices * (high - low), unit.codes) for low, high in boxes)
    label = {"box": "area that the boxes cover", "track": "tracks"}[kind]
    if shares_one_box(array):
        label = {"box": "shared region", "track": "shared track"}[kind]
    whole = Path.make_compound_path(*outlines)
    axes.add_patch(PathPatch(whole, color=_FILL, lw=3, label=label, zorder=0.5))
    if array.size > 1 and not shares_one_box(array):
        _frame(axes, boxes[0, 0], boxes[0, 1], GREY, f"one antenna's {kind}")
    _draw_ports(axes, array, GREY)


def outline_room(axes: Axes, array: AntennaArray) -> None:
    """The same over a picture, which must stay visible."""
    corner = np.array(array.sides()) * MILLIMETRES / 2
    _frame(axes, -corner, corner, GREEN, "limit of travel")
    _draw_ports(axes, array, SKY)


def _frame(axes: Axes, low: np.ndarray, high: np.ndarray, colour: str, label: str) -> None:
    sides = (high - low).tolist()
    axes.add_patch(Rectangle(tuple(low), *sides, fill=False, ec=colour, lw=0.8, label=label))


def _draw_ports(axes: Axes, array: AntennaArray, colour: str) -> None:
    step = array.port_step
    if not step or array.box_side > _MOST_PORTS * step:
        return
    lines = []
    for axis, count in enumerate((array.nx, array.nz)):
        ports = [
            (index - (count - 1) / 2) * array.pitch + np.arange(low, high + step / 2, step)
            for index, (low, high) in enumerate(array.spans(axis, reachable=True))
        ]
        lines.append(np.unique((np.concatenate(ports) / step).round(6)) * step * MILLIMETRES)
    if max(map(len, lines)) <= _MOST_PORTS:
        x, z = np.meshgrid(*lines)
        axes.scatter(x, z, s=3, color=colour, linewidths=0, label="ports")
