"""The one outer loop: ask each block for a layout, and keep it per instance if it is no worse."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.methods.plain_beams import joined, lacks_beams, without_beams
from fdfans_torch.model.allocation import Allocation, Layout, Proposals
from fdfans_torch.model.constraints import check, layout_feasible
from fdfans_torch.model.link import schedule_of
from fdfans_torch.numerics.batch import aligned, best_copies, indices, put, where
from fdfans_torch.solving.blocks import Block, Blocks

# The built-in search moves no antenna for less than this share of the merit.
_ROUNDING = 1e-12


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
        converged = later.converged.where(later.iterations > 0, self.converged)
        return Rounds(early.where(since < 0, late), iterations, converged)


def _best_of(found: Candidate, instances: int) -> Candidate:
    """Of several candidates for each instance, the best. Of equal ones, the first."""
    return found if len(found) == instances else found[best_copies(found.merit.view(-1, instances))]


class Alternation:
    """The rounds for one batch of instances, from the home layout and any given starts.

    If the built-in search is the first block, it runs at once, so that its finalists are scored in
    one batch with the starts. The first round then only judges its answer.
    """

    def __init__(self, blocks: Blocks, starts: Sequence[Layout | Allocation] = ()) -> None:
        self.blocks, problem = blocks, blocks.problem
        count, home = len(problem), blocks.scheme.home(problem)
        zeros = (torch.zeros_like(problem.instance_id) for _ in dataclasses.fields(Proposals))
        self.proposals = Proposals(*zeros)
        usable = [self._is_usable(start) for start in starts]
        given = [home, *(self._layout_of(*each, home) for each in zip(starts, usable, strict=True))]
        found = blocks.opening(given)
        self.home, self.incumbent = found[:count], _best_of(found[: count * len(given)], count)
        self._first = (
            _best_of(found[count * len(given) :], count)
            if len(found) > count * len(given)
            else None
        )
        for number, (start, feasible) in enumerate(zip(starts, usable, strict=True), 1):
            if isinstance(start, Allocation):
                own = found[number * count : (number + 1) * count]
                own = where(feasible, own.with_schedule(schedule_of(problem, start)), own)
                self.incumbent = self.incumbent.or_better(own)

    def _is_usable(self, start: Layout | Allocation) -> Tensor:
        problem, scheme = self.blocks.problem, self.blocks.scheme
        if isinstance(start, Allocation):
            feasible = check(problem, start, scheme=scheme.name).feasible
        else:
            feasible = layout_feasible(problem, start, scheme)
        self.proposals.dropped_starts.add_(~feasible)
        return feasible

    def _layout_of(self, start: Layout | Allocation, usable: Tensor, home: Layout) -> Layout:
        """A start's layout where it is `usable` [B], and elsewhere the home layout."""
        both = joined([self.blocks.admitted(_masks(start)), home])
        return where(usable, both[: len(home)], both[len(home) :])

    def _take(self, index: Tensor, trial: Candidate, least_gain: float = 0.0) -> Tensor:
        """Keep the trials for the instances `index` that gain this share. Returns which."""
        current = self.incumbent[index]
        trial = trial.with_schedule(current.scheduled.schedule)
        accepted = trial.merit >= current.merit + least_gain * current.merit.abs()
        self.incumbent = put(self.incumbent, index, where(accepted, trial, current))
        self.proposals.worse[index] += ~(trial.merit >= current.merit)
        return index[accepted]

    def _ask(self, block: Block, index: Tensor, count: int, first: int) -> Tensor:
        """Run one block on the instances `index`. Returns those whose layout changed."""
        self.proposals.made[index] += 1
        if (trial := self._first) is not None:
            self._first = None
            return self._take(index, trial[index], _ROUNDING)
        blocks, current = self.blocks.part(index), self.incumbent[index]
        layout = block(blocks, current, count == 0, first + count)
        if block in (Blocks.search, Blocks.first_phase):  # finalists, which are feasible
            return self._take(index, _best_of(blocks.follow(layout), len(index)), _ROUNDING)
        moved = ~_same(layout, current.layout, "positions", "tx", "rx")
        steered = ~lacks_beams(layout) & ~_same(layout, current.layout, "beams", "beam_shares")
        # Beams that were only passed through do not fit another layout.
        layout = where(steered, layout, without_beams(layout))
        changed = indices(moved | steered)
        feasible = layout_feasible(blocks.problem[changed], layout[changed], blocks.scheme)
        self.proposals.infeasible[index[changed]] += ~feasible
        if len(new := changed[feasible]) == 0:
            return new
        return self._take(index[new], blocks.part(new).follow(_masks(layout[new])))

    def run(self, first: int = 0, chosen: Tensor | bool = True) -> Rounds:
        """Alternate until each of the `chosen` [B] gains too little, or the rounds run out."""
        blocks, solver = self.blocks.in_order, self.blocks.solver
        restarts = self.blocks.plan.restarts
        running = self.incumbent.merit.isfinite() & chosen
        history, iterations = [self.incumbent.merit], torch.zeros_like(self.proposals.made)
        # A block is not asked again while nothing has changed since it was last asked.
        stale = running.repeat(len(blocks), 1)
        for count in range(solver.rounds):
            for position, block in enumerate(blocks):
                if len(index := indices(running & stale[position])):
                    changed = self._ask(block, index, count, first)
                    stale[position, index] = False
                    stale[:, changed] = True
                    # The built-in search runs to its own end, so its own change is no news to it.
                    stale[position] &= block is not Blocks.search or count < restarts
            iterations += running
            history.append(self.incumbent.merit)
            gained = history[-1] - history[-2] > solver.tolerance * history[-2].abs()
            running &= gained & stale.any(0)
            if not running.any():
                break
        self._first = None
        return Rounds(torch.stack(history, 1), iterations, ~running)

    def run_all(self) -> Rounds:
        """A thorough search goes on from the usual answer, and so is never worse."""
        rounds, usual = self.run(), self.blocks
        # Later rounds are numbered on from the limit, so that random methods get new numbers.
        limit, unmet = usual.solver.rounds, indices(self.incumbent.merit < 0)
        if len(unmet) and Blocks.search in usual.in_order:
            self._ask(Blocks.first_phase, unmet, 0, 3 * limit)
            # The objective is then climbed from a layout that meets the rates.
            met = torch.zeros_like(rounds.converged).index_fill(0, unmet, True)
            rounds = rounds.then(self.run(4 * limit, met & (self.incumbent.merit >= 0)))
        self.blocks = usual.thorough()
        if (sensitive := usual.sensitive(self.incumbent)).any():
            rounds = rounds.then(self.run(2 * limit, sensitive))
        if usual.solver.thorough:
            rounds = rounds.then(self.run(limit))
        self.blocks = usual
        return rounds


def _masks(layout: Layout | Allocation) -> Layout:
    return Layout(
        layout.positions, layout.tx.bool(), layout.rx.bool(), layout.beams, layout.beam_shares
    )


def _same(first: Layout, second: Layout, *names: str) -> Tensor:
    """[B]: whether the named fields are equal. Missing beams equal any."""
    if first.beams is not None and second.beams is not None:
        first, second = aligned(first, second)
    pairs = [(getattr(first, name), getattr(second, name)) for name in names]
    same = [(ours == theirs).flatten(1).all(1) for ours, theirs in pairs if ours is not None]
    return torch.stack([torch.ones_like(first.positions[:, 0, 0], dtype=torch.bool), *same]).all(0)
