"""Admission control: which users to serve, where not all can run.

Each user's cost is the share that it needs of what it could have alone: its standby power over its
harvest, plus its required rate over its rate. A bisection finds how many of the cheapest can run
together. Each trial solves beams, time and power for them, with their rates enforced.

The draws of a site all take the order of its line of sight. If each served its own cheapest, they
would serve a few more, but others each time, and fewer could be relied on.

Here a problem's users are those with a required rate, as `Task.enforcing` makes it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from fdfans_torch.methods.settings import Solver, at_fixed_layout
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.joining import marked
from fdfans_torch.model.problem import Problem, of_users
from fdfans_torch.model.running import Alone, running
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.batch import Batch, indices, put, rejoined, where
from fdfans_torch.solving.blocks import Blocks
from fdfans_torch.support.progress import show_step

_Found = TypeVar("_Found", bound=Batch)
_FEWEST_USERS = 12  # of a trial, below which it costs no less


@dataclass(frozen=True, eq=False)
class Admitted(Batch):
    """Users who can run together, and the layout with the beams at which they do."""

    users: Tensor  # [B, K] a mask
    layout: Layout

    @property
    def count(self) -> Tensor:
        """[B]"""
        return self.users.sum(1)


def only(problem: Problem, users: Tensor) -> Problem:
    """The problem in which the others than a mask [B, K] count for nothing."""
    return problem.replace(
        weights=problem.weights * users, required_rates=problem.required_rates * users
    )


def among(users: Tensor, function: Callable[[Tensor, Tensor], _Found]) -> _Found:
    """The results of `function(instances [n], their users [n, k])`, for the users of a mask [B, K].

    A search costs at least the square of its users, so it is given few others. Their number k
    depends on the instance alone, and so does its result.
    """
    doublings = (users.sum(1).clamp(min=_FEWEST_USERS) / _FEWEST_USERS).log2().ceil().long()
    sizes = (_FEWEST_USERS * 2**doublings).clamp(max=users.shape[1])
    order, parts = users.argsort(dim=1, descending=True, stable=True), []
    for size in sizes.unique().tolist():
        index = indices(sizes == size)
        parts.append(function(index, order[index, :size]))
    return rejoined(parts, sizes)


def ranks_at(
    problem: Problem, layout: Layout, typical: Problem | None = None
) -> tuple[Tensor, Tensor]:
    """Each user's place [B, K] by its cost, and how many [B] could run alone. Those come first.

    The costs are those on any `typical` channel.
    """
    could = running(problem, (alone := Alone.at(problem, layout)).rate)
    could &= (wanted := problem.required_rates > 0)
    alone = alone if typical is None else Alone.at(typical, layout)
    cost = torch.add(*alone.needs(problem)).nan_to_num(math.inf)
    # Equal costs are infinite, and such users are in the order in which they would wake.
    order = alone.peak.argsort(dim=1, descending=True, stable=True)
    for key in (cost, ~wanted, ~could):
        order = order.gather(1, key.gather(1, order).argsort(dim=1, stable=True))
    return order.argsort(1), could.sum(1)


def _tried(
    problem: Problem, scheme: Scheme, solver: Solver, layout: Layout, users: Tensor
) -> Admitted:
    """Those of the `users` [B, K] who run, once all else has followed them."""
    problem = only(problem, users)

    def follow(index: Tensor, chosen: Tensor) -> Admitted:
        some = of_users(problem[index], chosen)
        found = Blocks.of(some, scheme, solver).follow(layout[index])
        runs = running(some, found.rates) & (some.required_rates > 0)
        return Admitted(torch.zeros_like(users[index]).scatter_(1, chosen, runs), found.layout)

    return among(users, follow)


def lead_in_order(runs: Tensor, ranks: Tensor) -> Tensor:
    """[B]: among the first m users by rank, how many more run than not, for the best m.

    So a gap in the order counts against a trial, but does not void all who run behind it.
    """
    in_order = runs.gather(1, ranks.argsort(1))
    return (2 * in_order - 1).cumsum(1).amax(1).clamp(min=0)


def admitted_at(
    problem: Problem, scheme: Scheme, solver: Solver, layout: Layout, typical: Problem | None = None
) -> Admitted:
    """At positions and roles that stay as they are. The first trial is of all who could run."""
    solver, layout = at_fixed_layout(solver), Layout(layout.positions, layout.tx, layout.rx)
    ranks, most = ranks_at(problem, layout, typical)
    best, count = Admitted(ranks < 0, marked(layout) if has_beams(problem) else layout), most

    def served(found: Admitted, ranks: Tensor) -> Tensor:
        """How many run, [B], or on a site their `lead_in_order`."""
        return found.count if typical is None else lead_in_order(found.users, ranks)

    while len(index := indices(served(best, ranks) < most)):
        show_step(f"who can run: up to {int(most[index].max())} users")
        users, before = (ranks < count[:, None])[index], best[index]
        found = _tried(problem[index], scheme, solver, layout[index], users)
        better = served(found, ranks[index]) > served(before, ranks[index])
        best = put(best, index, where(better, found, before))
        most = most.where((least := served(best, ranks)) >= count, count - 1)
        count = (least + most + 1) // 2
    return best


def likely_to_run(problem: Problem, scheme: Scheme, solver: Solver) -> Tensor:
    """[B, K] those who can run together at rest, and the next cheapest, whom a layout may add."""
    home = scheme.home(problem)
    count = admitted_at(problem, scheme, solver, home).count
    return (ranks_at(problem, home)[0] <= count[:, None]) & problem.user_mask
