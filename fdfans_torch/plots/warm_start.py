"""Pictures of a training run."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from fdfans_torch.io.reports.figures import axis_label
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives import objective_named
from fdfans_torch.plots.layout import layouts_figure
from fdfans_torch.plots.style import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION, Picture


def trials_figure(report: Mapping[str, Any]) -> Figure:
    """Each start's final value against its time, from the content of `report.json`."""
    rows, objective = report["test"], objective_named(report["objective"])
    figure = Picture(figsize=(7.2, 3.8))
    axes = figure.subplots()
    looks = zip(cycle("*osD^vPX"), cycle(("black", VERMILION, BLUE, GREY, GREEN, ORANGE, SKY)))
    for (name, row), (marker, colour) in zip(rows.items(), looks, strict=False):
        point = 1e3 * row["seconds"], math.nan if row["value"] is None else row["value"]
        spread = row["over_cold"]["ci95"]
        axes.errorbar(
            *point, spread, marker=marker, color=colour, linestyle="", capsize=3, label=name
        )
    axes.set(
        title="Bars: 95 % interval of the difference from cold",
        xlabel="time an instance, start included (ms)",
        ylabel=axis_label(objective),
    )
    axes.set_xlim(0, 1.1e3 * max(row["seconds"] for row in rows.values()))
    axes.grid()
    figure.legend(loc="outside right center")
    return figure


def proposal_figure(problem: Problem, proposed: Layout, solved: Layout, scheme: str) -> Figure:
    """The network's layout of the first instance beside the teacher's."""
    panels = {"Proposed": proposed[0], "Solved by the teacher": solved[0]}
    return layouts_figure(problem[0], scheme, panels)
