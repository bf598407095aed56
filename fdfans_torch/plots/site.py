"""The site from above: the station, its users, and what each of them gets."""

from collections import deque

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from matplotlib.transforms import Bbox

from fdfans_torch.io.reports.readable import placed, required_rate_verdicts, site_positions
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.plots.style import BLUE, GREEN, VERMILION, Picture, shortened
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario

MOST_LABELS = 60
_STEEP = 0.2  # a facing with less than this in the plane gets no arrow
_ARROW_POINTS = 32
_MARKER_PIXELS = 16
# Where a label may stand: a direction from its user, and a distance in points.
_SPOTS = [
    (right, up, gap)
    for gap in (6, 24)
    for right, up in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
]


def site_figure(problem: Problem, solution: Solution, scenario: Scenario) -> Figure:
    """The first instance, seen down the site's z axis."""
    problem, solution = problem[0].to("cpu"), solution[0].to("cpu")
    present = placed(problem)[0].numpy()
    points = site_positions(problem, scenario)[0, :, :2].numpy()
    meets, misses = (mask[0].numpy() for mask in required_rate_verdicts(problem, solution.rates))
    figure = Picture(figsize=(8.4, 7))
    axes = figure.subplots()
    for label, chosen, marker, colour in (
        ("user", present & ~meets & ~misses, "o", BLUE),
        ("meets its required rate", present & meets, "D", GREEN),
        ("misses its required rate", present & misses, "X", VERMILION),
    ):
        if chosen.any():
            size = (9 if marker == "X" else 7) * (1 if present.sum() <= MOST_LABELS else 0.7)
            axes.plot(*points[chosen].T, marker, color=colour, ms=size, mew=0, label=label)
    draw_station(axes, scenario)
    marked = np.vstack((points[present], scenario.station_position_m[:2]))
    room = 0.1 * np.ptp(marked, axis=0).max() or 1.0  # m, for the labels at the edges
    axes.update_datalim([marked.min(0) - room, marked.max(0) + room])
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.grid()
    title = f"Site of instance {int(problem.instance_id)} from above, {solution.scheme}"
    if asking := int((meets | misses).sum()):
        title += f": {int(meets.sum())} of {asking} required rates met"
    if unknown := int(problem.user_mask.sum()) - present.sum():
        title += f"\nNot shown: {unknown:,} with no path and no place"
    figure.suptitle(title)
    figure.legend(loc="outside lower center", ncols=4)
    # Those who miss their rate are named first, while there is room.
    order = [user for user in np.argsort(~misses, kind="stable") if present[user]]
    labels = [
        (points[user], _label(problem, solution, user, misses[user]), misses[user])
        for user in order[:MOST_LABELS]
    ]
    if (named := place_labels(figure, labels, marked)) < len(order):
        axes.set_title(f"There is room to name {named} of {len(order):,} users; users.csv has all.")
    return figure


def draw_station(axes: Axes, scenario: Scenario) -> None:
    place, facing = scenario.station_position_m[:2], station_of(scenario).axes[1]
    level = float(np.linalg.norm(facing[:2]))
    label = "station and its facing"
    if level < _STEEP:
        label = f"station, facing {'up' if facing[2] > 0 else 'down'}"
    else:
        tip = tuple(facing[:2] / level * _ARROW_POINTS)
        arrow = {"arrowstyle": "<|-", "color": "black", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (place[0], place[1]), tip, textcoords="offset points", arrowprops=arrow)
    axes.plot(*place, "s", color="black", ms=8, label=label, zorder=1.9)


def _label(problem: Problem, solution: Solution, user: int, misses: bool) -> str:
    def rate(value: float) -> str:
        return EngFormatter("bit/s")(float(f"{value:.3g}")) if value >= 1e-3 else "0 bit/s"

    got = float(solution.rates[0, user]) * problem.bandwidth
    lines = [shortened(str(problem.user_names[0, user])) or str(user + 1)]
    lines.append(rate(got) if np.isfinite(got) else "no rate")
    if misses:
        lines.append(f"needs {rate(float(problem.required_rates[0, user]))}")
    return "\n".join(lines)


def place_labels(
    figure: Figure,
    labels: list[tuple[np.ndarray, str, bool]],
    marked: np.ndarray,
    *,
    backed: bool = False,
) -> int:
    """Put each label where it hides no other and no point [n, 2]. Returns how many found room.

    Labels that are `backed` stay legible on a map.
    """
    FigureCanvasAgg(figure)
    axes, count = figure.axes[0], 0
    axes.set_title(" ")  # keeps the room for a remark, so that nothing moves afterwards
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    corners = axes.transData.transform(marked) - _MARKER_PIXELS / 2
    taken = [Bbox.from_bounds(x, y, _MARKER_PIXELS, _MARKER_PIXELS) for x, y in corners]
    taken += [arrow.get_window_extent() for arrow in axes.texts]
    waiting = deque(labels)
    while waiting:
        point, words, stressed = waiting.popleft()
        colour = VERMILION if stressed else "black"
        text = axes.annotate(
            words, tuple(point), (0, 0), textcoords="offset points", size=7.5, color=colour
        )
        if backed:
            text.set_bbox({"fc": "white", "alpha": 0.8, "lw": 0, "pad": 1})
        for right, up, gap in _SPOTS:
            across, along = ("center", "left", "right")[right], ("center", "bottom", "top")[up]
            text.set(position=(right * gap, up * gap), ha=across, va=along)
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                taken.append(box.padded(3))
                count += 1
                if gap > _SPOTS[0][2]:
                    line = {"arrowstyle": "-", "lw": 0.5, "color": colour, "shrinkB": 3}
                    end = (right * gap, up * gap)
                    axes.annotate(
                        "", tuple(point), end, textcoords="offset points", arrowprops=line
                    )
                break
        else:
            text.remove()
            if "\n" in words:  # the name alone may still fit
                waiting.append((point, words.partition("\n")[0], stressed))
    return count
