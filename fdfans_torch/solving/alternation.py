"""The one outer loop: ask each block for a layout, and keep it per instance if it is no worse."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import Candidate
from fdfans_torch.model.allocation import THOROUGH_PLAN, Allocation, Layout, Proposals
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.joining import joined, lacks_beams, without_beams
from fdfans_torch.model.link import schedule_of
from fdfans_torch.model.rounding import is_feasible
from fdfans_torch.numerics.batch import best_copies, columns_of, indices, put, where
from fdfans_torch.solving.blocks import Block, Blocks

# The built-in search moves no antenna for less than this share of the merit.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Convergence:
    """How the rounds went."""

    history: Tensor  # [B, T] merit at the start and after each round
    iterations: Tensor  # [B]
    converged: Tensor  # [B]

    def then(self, later: "Convergence") -> "Convergence":
        """These rounds, and right after each instance's last one those of a later run."""
        iterations = self.iterations + later.iterations
        rounds = torch.arange(int(iterations.max()) + 1, device=iterations.device)
        since = rounds - self.iterations[:, None]
        early = self.history[:, rounds.clamp(max=self.history.shape[1] - 1)]
        late = later.history.gather(1, since.clamp(0, later.history.shape[1] - 1))
        converged = later.converged.where(later.iterations > 0, self.converged)
        return Convergence(early.where(since < 0, late), iterations, converged)


def _best_of(found: Candidate, instances: int) -> Candidate:
    """Of several candidates for each instance, the best. Of equal ones, the first."""
    return found if len(found) == instances else found[best_copies(found.merit.view(-1, instances))]


class Alternation:
    """The rounds for one batch of instances, from the home layout and any given starts.

    If the built-in search is the first block, it runs at once, so that its finalists are scored in
    one batch with the starts. The first round then only judges its answer.
    """

    def __init__(
        self, blocks: Blocks, starts: Sequence[Layout | Allocation] = (), *, imposed: bool = False
    ) -> None:
        """If the last start is `imposed`, it is the incumbent even where another is better."""
        self.blocks, problem = blocks, blocks.problem
        count, home = len(problem), blocks.scheme.home(problem)
        zeros = (torch.zeros_like(problem.instance_id) for _ in fields(Proposals))
        self.proposals = Proposals(*zeros)
        self.plans = blocks.plans  # those that have been used, for the provenance
        given, usable = [home], [is_feasible(problem, start, blocks.scheme) for start in starts]
        for start, feasible in zip(starts, usable, strict=True):
            self.proposals.dropped_starts.add_(~feasible)
            both = joined([blocks.with_allowed_beams(_masks(start)), home])
            given.append(where(feasible, both[:count], both[count:]))
        found, split = blocks.opening(given), count * len(given)
        self.home, self.incumbent = found[:count], _best_of(found[:split], count)
        if imposed:
            self.incumbent = found[split - count : split]
        self._first = _best_of(found[split:], count) if len(found) > split else None
        for number, (start, feasible) in enumerate(zip(starts, usable, strict=True), 1):
            if isinstance(start, Allocation):
                own = found[number * count : (number + 1) * count]
                own = where(feasible, own.with_schedule(schedule_of(problem, start)), own)
                self.incumbent = self.incumbent.or_better(own)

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
        blocks, current = self.blocks[index], self.incumbent[index]
        layout = block(blocks, current, count == 0, first + count)
        if block is Blocks.search:  # finalists, which are feasible
            return self._take(index, _best_of(blocks.follow(layout), len(index)), _ROUNDING)
        moved = _differs(layout, current.layout, "positions", "tx", "rx")
        steered = ~lacks_beams(layout) & _differs(layout, current.layout, "beams", "beam_shares")
        # Beams that were only passed through do not fit another layout.
        layout = where(steered, layout, without_beams(layout))
        changed = indices(moved | steered)
        feasible = layout_feasible(blocks.problem[changed], layout[changed], blocks.scheme)
        self.proposals.infeasible[index[changed]] += ~feasible
        if len(new := changed[feasible]) == 0:
            return new
        return self._take(index[new], blocks[new].follow(_masks(layout[new])))

    def run(self, first: int = 0, chosen: Tensor | bool = True) -> Convergence:
        """Alternate until each of the `chosen` [B] gains too little, or the rounds run out."""
        blocks, solver = self.blocks.in_order, self.blocks.solver
        restarts = self.blocks.plan.restarts
        running = self.incumbent.merit.isfinite() & chosen
        history, iterations = [self.incumbent.merit], torch.zeros_like(self.proposals.made)
        # A block is not asked again while nothing has changed since it was last asked. With
        # patience, every other one than the built-in search may propose something new each time.
        stale, idle = running.repeat(len(blocks), 1), torch.zeros_like(iterations)
        for count in range(solver.rounds):
            for position, block in enumerate(blocks):
                if len(index := indices(running & stale[position])):
                    changed = self._ask(block, index, count, first)
                    stale[position, index] = solver.patience > 1 and block is not Blocks.search
                    stale[:, changed] = True
                    # The built-in search runs to its own end, so its own change is no news to it.
                    stale[position] &= block is not Blocks.search or count < restarts
            iterations += running
            history.append(self.incumbent.merit)
            gained = history[-1] - history[-2] > solver.tolerance * history[-2].abs()
            idle = (idle + 1) * ~gained
            running &= (idle < solver.patience) & stale.any(0)
            if not running.any():
                break
        self._first = None
        return Convergence(torch.stack(history, 1), iterations, ~running)

    def run_all(self) -> Convergence:
        """A thorough search goes on from the usual answer, and so is never worse."""
        rounds, usual = self.run(), self.blocks
        # Later rounds are numbered on from the limit, so that random methods get new numbers.
        limit = usual.solver.rounds
        if (sensitive := usual.sensitive(self.incumbent)).any():
            rounds = rounds.then(self._run_thorough(2 * limit, sensitive))
        return rounds.then(self._run_thorough(limit)) if usual.solver.thorough else rounds

    def _run_thorough(self, first: int, chosen: Tensor | bool = True) -> Convergence:
        usual, self.blocks = self.blocks, self.blocks.thorough()
        self.plans[THOROUGH_PLAN] = vars(self.blocks.plan)
        rounds, self.blocks = self.run(first, chosen), usual
        return rounds


def _masks(layout: Layout | Allocation) -> Layout:
    roles = layout.tx.bool(), layout.rx.bool()
    return Layout(layout.positions, *roles, layout.beams, layout.beam_shares)


def _differs(first: Layout, second: Layout, *names: str) -> Tensor:
    """[B]: whether any of the named fields does, of those that either layout has."""
    both = columns_of(joined([first, second]))
    unequal = (torch.ne(*both[name].flatten(1).chunk(2)).any(1) for name in both.keys() & names)
    return reduce(torch.logical_or, unequal, torch.zeros_like(first.tx[:, 0], dtype=torch.bool))
