"""The one outer loop: ask each block for a layout, and keep it per instance if it is no worse."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.beams.plain import completed, lacks_beams, matched_beams, without_beams
from fdfans_torch.methods.beams.search import best_beams
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.own import LayoutMethod
from fdfans_torch.methods.registry import TIME_POWER
from fdfans_torch.methods.settings import Solver, is_joint, layout_methods
from fdfans_torch.model.allocation import Allocation, Layout, Proposals
from fdfans_torch.model.constraints import check, layout_feasible
from fdfans_torch.model.gains import channel_at, gains_of
from fdfans_torch.model.link import Schedule, allocation_of, link_at, schedule_of
from fdfans_torch.model.problem import Problem, has_beams
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, aligned, indices, put, where

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Incumbent(Batch):
    """The best point so far."""

    allocation: Allocation
    rates: Tensor  # [B, K] bit/s/Hz
    merit: Tensor  # [B] as in `Goal.standing`; NaN for an instance that cannot be scored
    bound: Tensor  # [B] on the merit of all schedules at its layout
    multipliers: Multipliers


@dataclass(frozen=True)
class Rounds:
    """How the rounds went."""

    history: Tensor  # [B, T] merit at the start and after each round
    iterations: Tensor  # [B]
    converged: Tensor  # [B]

    def then(self, later: "Rounds") -> "Rounds":
        """These rounds, and right after each instance's last one those of a later run."""
        iterations = self.iterations + later.iterations
        rounds = torch.arange(int(iterations.max()) + 1, device=iterations.device)
        since = rounds - self.iterations[:, None]
        early = self.history[:, rounds.clamp(max=self.history.shape[1] - 1)]
        late = later.history.gather(1, since.clamp(0, later.history.shape[1] - 1))
        return Rounds(early.where(since < 0, late), iterations, later.converged)


class Alternation:
    """The search for one batch of instances, from its scheme's home layout."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        solver: Solver,
        precision: torch.dtype = torch.float64,
        home: Incumbent | None = None,
    ) -> None:
        """`home` is the result of `steer` at the home layout, where the caller has it."""
        self.problem, self.scheme, self.solver = problem, scheme, solver
        self._precision = precision
        self.started = torch.zeros_like(problem.instance_id, dtype=torch.bool)
        self.home = self.steer(scheme.home(problem)) if home is None else home
        self.incumbent = self.home
        counts = (torch.zeros_like(problem.instance_id) for _ in dataclasses.fields(Proposals))
        self.proposals = Proposals(*counts)

    @property
    def shares_roles(self) -> bool:
        """Whether the position search may choose the roles too."""
        return self.scheme.chooses_roles and is_joint(self.solver, "roles")

    @property
    def _has_own_beams(self) -> bool:
        return self.solver.beams not in ("search", "none")

    def follow(self, problem: Problem, layout: Layout, known: Schedule | None = None) -> Incumbent:
        """Let time and power follow a layout. A `known` schedule stays where it is better."""
        gains = gains_of(problem, layout)
        link = link_at(problem, layout, gains).replace(half_duplex=self.scheme.half_duplex)
        valid = link.valid()
        found = TIME_POWER[self.solver.time_power].run(link.harmless(valid))

        def scored(schedule: Schedule) -> Incumbent:
            allocation = allocation_of(problem, layout, schedule)
            rates = link.rates(schedule)
            merit = link.goal.standing(rates, schedule.spent)
            return Incumbent(allocation, rates, merit, found.bound, found.multipliers)

        best = scored(found.schedule)
        if known is not None:
            other = scored(known)
            best = where(other.merit > best.merit.nan_to_num(-math.inf), other, best)
        nothing = torch.zeros_like(found.schedule.time)
        idle = best.allocation.replace(time=nothing, power=nothing)
        failed = best.replace(allocation=idle, merit=torch.full_like(best.merit, torch.nan))
        return where(valid & best.merit.isfinite(), best, failed)

    def steer(
        self, layout: Layout, known: Schedule | None = None, index: Tensor | slice = _ALL
    ) -> Incumbent:
        """Let the beams follow a layout of the instances `index`, and then time and power.

        The built-in search begins at any beams that the layout has. Another method sees only its
        own, so it begins at matched ones. Those are never the result, since the hardware that the
        method stands for may not form them: without feasible beams from it, nothing is sent.
        """
        problem = self.problem[index]
        if not has_beams(problem):
            return self.follow(problem, layout, known)
        if is_joint(self.solver, "beams"):
            return self.follow(problem, best_beams(problem, layout, self.scheme), known)
        plain = matched_beams(problem, layout, channel_at(problem, layout.positions))
        best = self.follow(problem, plain, known)
        if method := layout_methods(self.solver, self.scheme).get("beams"):
            context = self._context(best, self.solver, 0, 0, index)
            found, nothing = method(problem, best.allocation, context), without_beams(plain)
            found = plain.replace(beams=found.beams, beam_shares=found.beam_shares)
            found = completed(found, nothing)
            usable = layout_feasible(problem, found, self.scheme)
            best = self.follow(problem, where(usable, found, nothing), known)
        return best

    def _judge(self, index: Tensor, layout: Layout, known: Schedule, *, as_given: bool) -> Tensor:
        """Take the feasible layouts of the instances `index` that are no worse. Returns which."""
        if len(index) == 0:
            return index > 0
        trial = (
            self.follow(self.problem[index], layout, known)
            if as_given
            else self.steer(layout, known, index)
        )
        current = self.incumbent[index]
        accepted = trial.merit >= current.merit
        self.incumbent = put(self.incumbent, index, where(accepted, trial, current))
        return accepted

    def consider(self, starts: Sequence[Layout | Allocation]) -> None:
        """Begin at the best of some candidates."""
        problem, scheme = self.problem, self.scheme
        for start in starts:
            if isinstance(start, Allocation):
                feasible, known = check(problem, start, scheme=scheme.name).feasible, start
            else:
                feasible, known = layout_feasible(problem, start, scheme), self.incumbent.allocation
            self.proposals.dropped_starts.add_(~feasible)
            self.started |= feasible
            layout, schedule = _masks(start), schedule_of(problem, known)
            if has_beams(problem) and not self._has_own_beams:
                index = indices(feasible & ~lacks_beams(layout))
                self._judge(index, layout[index], schedule[index], as_given=True)
            index = indices(feasible)
            self._judge(index, layout[index], schedule[index], as_given=False)

    def _context(
        self, point: Incumbent, solver: Solver, count: int, first: int, index: Tensor | slice
    ) -> Context:
        return Context(
            instance_id=self.problem.instance_id[index],
            options=solver.options,
            round=first + count,
            opening=count == 0,
            started=self.started[index],
            multipliers=point.multipliers,
            merit=point.merit,
            sum_rate=point.rates.sum(-1),
            scheme_definition=self.scheme,
            shares_roles=self.shares_roles,
            searches_positions=self.scheme.moves and is_joint(solver, "positions"),
            thorough=solver.thorough,
            tolerance=solver.tolerance,
            seed=solver.seed,
            precision=self._precision,
        )

    def context(self, solver: Solver, count: int, first: int = 0) -> Context:
        """What a method is told `count` rounds into a run that began at round `first`."""
        return self._context(self.incumbent, solver, count, first, _ALL)

    def _ask(self, method: LayoutMethod, index: Tensor, context: Context) -> Tensor:
        """Run one block on the instances `index`. Returns those whose layout changed."""
        problem, current = self.problem[index], self.incumbent.allocation[index]
        layout = method(problem, current, context[index])
        self.proposals.made[index] += 1
        same = _same(layout, current.layout, "positions", "tx", "rx")
        new_beams = torch.zeros_like(same)
        if layout.beams is not None:
            new_beams = ~(
                lacks_beams(layout) | _same(layout, current.layout, "beams", "beam_shares")
            )
            # Beams that were only passed through do not fit another layout.
            layout = where(new_beams, layout, without_beams(layout))
        changed, known = ~same | new_beams, schedule_of(problem, current)
        feasible = layout_feasible(problem[changed], layout[changed], self.scheme)
        self.proposals.infeasible[index[changed]] += ~feasible
        new, accepted = indices(changed)[feasible], torch.zeros_like(same)
        for as_given, some in ((True, new[same[new]]), (False, new[~same[new]])):
            accepted[some] = self._judge(
                index[some], _masks(layout[some]), known[some], as_given=as_given
            )
        self.proposals.worse[index[new]] += ~accepted[new]
        return index[accepted]

    def run(self, methods: Sequence[LayoutMethod], solver: Solver, first: int = 0) -> Rounds:
        """Alternate until each instance gains too little in a round, or the rounds run out."""
        running = self.incumbent.merit.isfinite()
        history, iterations = [self.incumbent.merit], torch.zeros_like(self.problem.instance_id)
        # A block is not asked again while nothing has changed since it was last asked.
        stale = running.repeat(len(methods), 1)
        for count in range(solver.rounds):
            for position, method in enumerate(methods):
                index = indices(running & stale[position])
                if len(index):
                    stale[position, index] = False
                    context = self.context(solver, count, first)
                    stale[:, self._ask(method, index, context)] = True
            iterations += running
            history.append(self.incumbent.merit)
            running &= history[-1] - history[-2] > solver.tolerance * history[-2].abs()
            if not running.any():
                break
        return Rounds(torch.stack(history, 1), iterations, ~running)


def _masks(layout: Layout | Allocation) -> Layout:
    return Layout(
        layout.positions, layout.tx.bool(), layout.rx.bool(), layout.beams, layout.beam_shares
    )


def _same(first: Layout, second: Layout, *names: str) -> Tensor:
    """[B]: whether the named fields are equal."""
    if first.beams is not None:
        first, second = aligned(first, second)
    pairs = ((getattr(first, name), getattr(second, name)) for name in names)
    return torch.stack([(ours == theirs).flatten(1).all(1) for ours, theirs in pairs]).all(0)
