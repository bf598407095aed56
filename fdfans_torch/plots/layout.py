"""Where the antennas stand and what they do, before and after."""

from collections.abc import Mapping

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fdfans_torch.io.reports.figures import short_name, shown
from fdfans_torch.io.reports.quantities import quantity
from fdfans_torch.model.allocation import Layout, Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives import objective_named
from fdfans_torch.plots.room import draw_room
from fdfans_torch.plots.style import BLUE, GREEN, GREY, MILLIMETRES, VERMILION, Picture, shortened

_PANEL_POINTS = 250
_CLOSE_UP = 0.4  # of the area's side: antennas within less are shown close up
_BESIDE = {-1: "top", 1: "bottom"}


def layout_figure(problem: Problem, solution: Solution) -> Figure:
    """The first instance, before and after."""
    problem, solution = problem[0], solution[0]
    panels = {
        "Before": find_scheme(solution.scheme).home(problem),
        f"After: {_outcome(problem, solution)}": solution.allocation.layout,
    }
    return layouts_figure(problem, solution.scheme, panels)


def _outcome(problem: Problem, solution: Solution) -> str:
    if solution.status[0] == "infeasible":
        return "required rates not met"
    objective, value = objective_named(problem.objective), float(shown(problem, solution.value))
    return f"{short_name(objective)} {quantity(value, objective.unit, 4)}"


def layouts_figure(problem: Problem, scheme_name: str, panels: Mapping[str, Layout]) -> Figure:
    """Two layouts of one instance, by their titles and on one scale.

    Antennas that take up little of their area are shown close up, beside a map of the whole.
    """
    scheme, array = find_scheme(scheme_name), problem.array
    margin = array.min_spacing * MILLIMETRES / 2
    points = torch.cat([layout.positions for layout in panels.values()]) * MILLIMETRES
    low, high = points.nan_to_num().aminmax(dim=1)  # [panels, 2] mm
    extent = max(array.sides()) / 2 * MILLIMETRES if scheme.moves else float(points.abs().max())
    whole = 1.04 * extent + margin
    close = 0.6 * float((high - low).max()) + max(margin, problem.wavelength * MILLIMETRES / 2)
    zoomed = close < _CLOSE_UP * whole
    half, centres = (close, (low + high) / 2) if zoomed else (whole, torch.zeros_like(low))
    # Markers as wide as the spacing allows, so that a packed array stays legible.
    size = min(9.0, max(2.5, 0.85 * _PANEL_POINTS * margin / half))
    figure = Picture(figsize=(10.5, 4.3) if zoomed else (8.4, 5.1))
    row = figure.subplots(1, 2 + zoomed)
    if zoomed:
        row[0].set_title("The whole area")
        draw_room(row[0], array)
        _frame(row[0], 0, 0, whole)
    views = zip(row[-2:], panels.items(), centres.tolist(), (-1, 1), strict=True)
    for axes, (title, layout), (x, z), side in views:
        axes.set_title(title)
        if scheme.moves and array.box_side:
            draw_room(axes, array)
        draw_antennas(axes, layout, size)
        _frame(axes, x, z, half)
        if zoomed:
            draw_antennas(row[0], layout, 2)
            corner = x - half, z - half
            row[0].add_patch(Rectangle(corner, 2 * half, 2 * half, fill=False, lw=0.8))
            name = shortened(title.partition(":")[0])
            inward = "left" if x < -whole / 2 else "right" if x > whole / 2 else "center"
            side = side if abs(z) + 2 * half < whole else -1 if z > 0 else 1
            row[0].text(x, z + side * half * 1.3, name, ha=inward, va=_BESIDE[side])
    row[0].set(ylabel="z (mm)")
    figure.suptitle(f"Antennas of instance {int(problem.instance_id)}, {scheme_name}")
    handles, labels = row[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5, markerscale=7 / size)
    return figure


def _frame(axes: Axes, x: float, z: float, half: float) -> None:
    axes.set(xlim=(x - half, x + half), ylim=(z - half, z + half), aspect="equal", xlabel="x (mm)")


def draw_antennas(axes: Axes, layout: Layout, size: float) -> None:
    positions, tx, rx = layout.positions[0] * MILLIMETRES, layout.tx[0], layout.rx[0]
    for label, chosen, marker, colour in (
        ("transmits", tx & ~rx, "^", VERMILION),
        ("receives", rx & ~tx, "o", BLUE),
        ("transmits and receives", tx & rx, "s", GREEN),
        ("unused", ~tx & ~rx, ".", GREY),
    ):
        if chosen.any():
            x, z = positions[chosen].T.tolist()
            axes.plot(x, z, marker, color=colour, markersize=size, markeredgewidth=0, label=label)
