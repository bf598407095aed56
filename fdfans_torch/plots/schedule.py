"""Who sends when, what the station radiates meanwhile, and the rates that follow."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from torch import Tensor

from fdfans_torch.io.reports.readable import in_own_slot, required_rate_verdicts, sending_slots
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.moving import moving_cost
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.model.traits import assigns_slots
from fdfans_torch.plots.style import BLUE, GREY, ORANGE, PALE, SKY, VERMILION, Picture, shortened

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_MOST_NAMES = 50
_NARROWEST_LABELLED = 0.022  # share of the block


def schedule_figure(problem: Problem, solution: Solution) -> Figure:
    """The first instance. Where slots are assigned, a timeline shows who sends in each."""
    problem, solution = problem[0], solution[0]
    allocation, assigned = solution.allocation, assigns_slots(problem)
    timeline = [min(4.5, 0.6 + 0.17 * problem.users)] * assigned  # inches high
    figure = Picture(figsize=(8.4, 6 + sum(timeline)))
    rows: Any = [["power", "power"], *[["slots", "slots"]] * assigned, ["time", "rate"]]
    panels = figure.subplot_mosaic(rows, height_ratios=[2.2, *timeline, 2.2])
    _draw_power(panels["power"], problem, solution)
    if assigned:
        _draw_timeline(panels["slots"], problem, solution)
    else:
        panels["power"].set_xlabel("share of the block, with slots numbered by their user")
    shares = in_own_slot(allocation, allocation.time)[0]
    rates = solution.rates[0] * problem.bandwidth
    numbered = problem.replace(user_names="") if assigned else problem  # a timeline has the names
    _draw_users(panels["time"], numbered, (100 * shares).tolist())
    _draw_users(panels["rate"], numbered, rates.tolist())
    _draw_required(panels["rate"], problem, solution)
    panels["time"].set_ylabel("time (% of the block)")
    _label_in_one_unit(panels["rate"], "rate", "bit/s")
    title = f"Time and power of instance {int(problem.instance_id)}, {solution.scheme}"
    figure.suptitle(title + f", {problem.access}" * assigned + ", causal" * problem.causal)
    return figure


def _starts(problem: Problem, solution: Solution) -> Tensor:
    """Of the slots [K+1], as shares of the block. The antennas move first."""
    time, positions = solution.allocation.time[0], solution.allocation.positions
    return (
        time.cumsum(0) - time + moving_cost(problem, positions, find_scheme(solution.scheme)).time
    )


def _draw_power(axes: Axes, problem: Problem, solution: Solution) -> None:
    time, power = solution.allocation.time[0], solution.allocation.power[0]
    peak, starts = float(problem.p_peak), _starts(problem, solution)
    if moving := float(starts[0]):
        axes.bar(
            0,
            1.15 * peak,
            moving,
            align="edge",
            fill=False,
            hatch="///",
            ec=GREY,
            lw=0,
            label="moving",
        )
    named, used = set(), set(sending_slots(solution.allocation, solution.rates)[0].tolist()) - {0}
    for slot in time.nonzero()[:, 0].tolist():
        start, share = float(starts[slot]), float(time[slot])
        kind, colour = ("while a user sends", SKY) if slot in used else ("energy only", ORANGE)
        label = None if kind in named else kind
        named.add(kind)
        axes.bar(start, 1.15 * peak, share, align="edge", color=PALE, edgecolor="white")
        axes.bar(
            start, float(power[slot]), share, align="edge", color=colour, ec="white", label=label
        )
        if share >= _NARROWEST_LABELLED:
            axes.text(start + share / 2, 1.07 * peak, str(slot), ha="center", va="center")
    axes.axhline(peak, color=GREY, linestyle=":", label="peak limit")
    axes.axhline(float(problem.p_avg), color="black", linestyle="--", lw=1, label="average limit")
    axes.set(xlim=(0, 1), ylim=(0, 1.15 * peak))
    _label_in_one_unit(axes, "station power", "W")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5)


def _draw_timeline(axes: Axes, problem: Problem, solution: Solution) -> None:
    """A row for each user, with a bar over its slot. Bars above each other share one."""
    time, order = solution.allocation.time[0], solution.allocation.decoding_order
    slots, starts = (
        sending_slots(solution.allocation, solution.rates)[0],
        _starts(problem, solution),
    )
    users = problem.user_mask[0].nonzero()[:, 0].tolist()
    size, ranked = min(9, 220 / len(users)), False
    for row, user in enumerate(users):
        if not (slot := int(slots[user])):
            axes.text(0.005, row, "does not send", color=VERMILION, va="center", size=size)
            continue
        start, share = float(starts[slot]), float(time[slot])
        # The edge keeps the shortest slot visible.
        axes.barh(row, share, 0.75, start, color=SKY, ec=BLUE, lw=0.6, clip_on=False)
        sharing = (slots == slot).nonzero()[:, 0]
        if order is not None and len(sharing) > 1 and share >= _NARROWEST_LABELLED:
            rank = sharing[order[0, sharing].argsort(stable=True)].tolist().index(user) + 1
            axes.text(start + share / 2, row, str(rank), ha="center", va="center", size=size)
            ranked = True
    axes.vlines(starts[time > 0].tolist(), -0.5, len(users) - 0.5, GREY, ":", lw=0.6)
    labels = [_label(user + 1, str(problem.user_names[0, user])) for user in users]
    step = -(-len(users) // _MOST_NAMES)
    axes.set_yticks(range(0, len(users), step), labels[::step], fontsize=min(9, size * step))
    axes.set(xlim=(0, 1), ylim=(len(users) - 0.5, -0.5), ylabel="user")
    ranks = "; numbers in bars are the order of decoding" * ranked
    axes.set_xlabel(f"share of the block, with slots in order of time{ranks}")
    axes.grid(axis="y")


def _draw_users(axes: Axes, problem: Problem, values: list[float]) -> None:
    users = problem.user_mask[0].nonzero()[:, 0].tolist()
    numbers = [user + 1 for user in users]
    axes.bar(numbers, [values[user] for user in users], color=BLUE)
    axes.set(xlabel="user", ylim=(0, None))
    axes.grid(axis="y")
    labels = [_label(user + 1, str(problem.user_names[0, user])) for user in users]
    named = labels != [str(number) for number in numbers]
    if len(users) > (_MOST_NAMES if named else 15):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        size = min(9, 220 / len(users))
        axes.set_xticks(numbers, labels, rotation=90 if named else 0, fontsize=size)


def _draw_required(axes: Axes, problem: Problem, solution: Solution) -> None:
    """A stroke across each user's bar, at its required rate."""
    met, missed = required_rate_verdicts(problem, solution.rates)
    for word, chosen, colour in (("met", met, "black"), ("missed", missed, VERMILION)):
        if chosen.any():
            numbers, rates = chosen[0].nonzero()[:, 0].cpu().numpy() + 1, problem.required_rates
            label = f"required, {word}"
            axes.hlines(rates[chosen].tolist(), numbers - 0.5, numbers + 0.5, colour, label=label)
            axes.set_ylim(top=max(axes.get_ylim()[1], 1.05 * float(rates[chosen].max())))
    if (met | missed).any():
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _label_in_one_unit(axes: Axes, quantity: str, unit: str) -> None:
    top = axes.get_ylim()[1]
    exponent = max((power for power in _PREFIXES if 10.0**power <= top), default=min(_PREFIXES))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 10.0**exponent:g}"))
    axes.set_ylabel(f"{quantity} ({_PREFIXES[exponent]}{unit})")


def _label(number: int, name: str) -> str:
    if name in ("", str(number)):
        return str(number)
    return f"{number}: {shortened(name)}"
