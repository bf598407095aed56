"""The pictures of one run."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from fdfans_torch.io.reports.verdict import Verdict
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.plots.convergence import convergence_figure
from fdfans_torch.plots.coverage import coverage_figure
from fdfans_torch.plots.field import field_figure
from fdfans_torch.plots.layout import layout_figure
from fdfans_torch.plots.names import PICTURES
from fdfans_torch.plots.schedule import schedule_figure
from fdfans_torch.plots.site import site_figure
from fdfans_torch.plots.style import house_style, save_png, warn_of_missing_letters
from fdfans_torch.scenarios.scenario import Scenario


def picture_of(
    name: str,
    problem: Problem,
    solution: Solution,
    scenario: Scenario,
    instances: int,
    verdict: Verdict | None = None,
) -> Figure:
    """One of `PICTURES`. Call it inside `house_style`."""
    makers: dict[str, Callable[[], Figure]] = {
        "site": lambda: site_figure(problem, solution, scenario),
        "coverage": lambda: coverage_figure(problem, solution, scenario, verdict),
        "layout": lambda: layout_figure(problem, solution),
        "field": lambda: field_figure(problem, solution),
        "schedule": lambda: schedule_figure(problem, solution),
        "convergence": lambda: convergence_figure(problem, solution, instances),
    }
    return makers[name]()


def write_pictures(
    folder: Path,
    problem: Problem,
    solution: Solution,
    scenario: Scenario,
    *,
    instances: int = 0,
    verdict: Verdict | None = None,
) -> dict[str, Path]:
    """Save each as `<name>.png`, and return the files by name.

    The problem is the first part of a run, whose size is `instances` if that is known. A `verdict`
    is that of all its parts.
    """
    with house_style():
        figures = {
            name: picture_of(name, problem, solution, scenario, instances, verdict)
            for name in PICTURES
        }
        warn_of_missing_letters(*figures.values())
        return {name: save_png(figure, folder / f"{name}.png") for name, figure in figures.items()}
