"""How the objective's value improves from round to round."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdfans_torch.io.reports.figures import axis_label, improvement, short_name, shown
from fdfans_torch.io.reports.readable import antennas_move
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives import objective_named
from fdfans_torch.plots.style import BLUE, GREY, SKY, VERMILION, Picture

_MOST_CURVES = 50
_LEAST_SPAN = 1e-4  # of the value, so that a gain in the ninth digit is drawn flat


def convergence_figure(problem: Problem, solution: Solution, instances: int = 0) -> Figure:
    """The mean under its bounds, and single instances' gains, which the mean would hide.

    `instances` is the size of the run, where the solution is only its first part.
    """
    history = solution.history[:, : int(solution.iterations.max()) + 1]
    objective, levels = objective_named(problem.objective), shown(problem, history)
    # In decibels an instance has no figure, and so no start, until it meets its required rates.
    known = levels.isfinite()
    start = history.gather(1, known.int().argmax(1, keepdim=True))
    rounds, gains = range(history.shape[1]), improvement(problem, history, start)
    figure = Picture(figsize=(8.4, 3.8))
    level, gain = figure.subplots(1, 2, sharex=True)
    name = f"mean {short_name(objective)}"
    level.plot(rounds, levels.nanmean(0).tolist(), "o-", color=BLUE, ms=4, label=name)
    scope = "over all layouts" if antennas_move(problem, solution) else "of this array"
    for label, bound, colour, line in (
        ("bound at the final layout", solution.time_power_bound, GREY, ":"),
        (f"bound {scope}", solution.upper_bound, VERMILION, "--"),
    ):
        mean = float(shown(problem, bound)[known[:, -1]].nanmean())
        if objective.is_exact:
            level.axhline(mean, color=colour, linestyle=line, label=label)
    level.set_ylabel(axis_label(objective))
    curves = gain.plot(rounds, gains[:_MOST_CURVES].T.tolist(), color=SKY, lw=0.6, alpha=0.7)
    curves[0].set_label("each instance" if len(gains) == len(curves) else f"first {len(curves)}")
    gain.plot(rounds, gains.nanmean(0).tolist(), "o-", color=BLUE, ms=4)
    gain.set_ylabel(f"gain over the start ({objective.difference_unit})".removesuffix(" ()"))
    span = _LEAST_SPAN * abs(level.get_ylim()[1])
    for axes in (level, gain):
        low, high = axes.get_ylim()
        if high - low < span:
            axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)
        axes.set_xlabel("round (0 is the start)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid()
        if not known.any():
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "no instance has a figure", ha="center", transform=axes.transAxes)
    count = f"{len(solution):,} instance{'s' * (len(solution) > 1)}"
    if instances > len(solution):
        count = f"the first {len(solution):,} of {instances:,} instances"
    elif not instances and len(solution) > 1:
        count = f"the first {count}"
    title = f"Convergence of {count}, {solution.scheme}"
    if missed := int((solution.status == "infeasible").sum()):
        title += f": {missed:,} infeasible"
    if (~known & history.isfinite()).any():
        title += "\nEach round shows only the instances that meet their required rates by then"
    figure.suptitle(title)
    figure.legend(loc="outside lower center", ncols=4)
    return figure
