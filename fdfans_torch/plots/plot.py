"""`fd.plot`. Matplotlib is imported only once it is called."""

from typing import TYPE_CHECKING

from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.plots.names import PICTURES
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import require_choice, require_number, require_type

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    problem: Problem,
    solution: Solution,
    picture: str = "layout",
    *,
    instance: int | None = None,
    scenario: Scenario | None = None,
) -> "Figure":
    """A picture of a run as a Matplotlib figure, which a notebook shows and `savefig` saves.

    `picture` is site, coverage, layout, field, schedule or convergence. `instance` is a place in
    the batch. Without it the first is drawn, and for convergence all. `scenario` places the
    station on a site.
    """
    require_choice("picture", picture, PICTURES)
    require_type("scenario", scenario := scenario or Scenario(), Scenario)
    problem, solution = as_stored(problem, solution)
    if instance is not None:
        require_number("instance", instance, -len(problem), len(problem) - 1, whole=True)
        problem, solution = problem[int(instance)], solution[int(instance)]
    from fdfans_torch.plots.pictures import picture_of
    from fdfans_torch.plots.style import house_style, warn_of_missing_letters

    with house_style():
        figure = picture_of(picture, problem, solution, scenario, len(problem))
        warn_of_missing_letters(figure)
    return figure
