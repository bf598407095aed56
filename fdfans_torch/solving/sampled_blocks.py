"""The blocks where a layout serves many channels, and is judged by its mean value over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from fdfans_torch.methods.access import Effort, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.search.pipeline import search
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.pool import Pool
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.joining import joined
from fdfans_torch.model.link import Schedule
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import in_runs, map_tensors, repeated
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.solving.blocks import Blocks

_LINKS_AT_ONCE = {"cpu": 2**20, "other": 2**26}  # users × antennas of all samples


@dataclass(frozen=True, eq=False)
class Averaged(Candidate):
    """One sample's candidate, with the `Pool.standing` of all as its merit."""

    def with_schedule(self, schedule: Schedule) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledBlocks(Blocks):
    """`problem` is one channel that stands for all. It is what any other method than ours sees."""

    known: Problem
    draw: Callable[[Problem], Problem]  # the samples [B·n] of some of the known instances
    pool: Pool

    def thorough(self) -> Self:
        blocks = super().thorough()
        return blocks.replace(plan=blocks.plan.applicable(self.free, self.pool.size))

    def opening(self, given: Sequence[Layout]) -> Candidate:
        if self.in_order[:1] == [Blocks.search]:
            found = self.finalists(given[0], self.starts_of(given), self.plan, 0)
            given = [*given, *self.at_rest(given[0]), found]
        return self.follow(joined(given))

    def finalists(
        self, base: Layout, given: Sequence[Layout], plan: SearchPlan, number: int
    ) -> Layout:
        samples, context = self.draw(self.known), self.context(number=number)
        base, *given = map(self._in_common, (base, *given))
        found = search(samples, base, given, plan, self.free, context, self.pool)
        return self._in_common(found.layout)

    def follow(self, layout: Layout, start: Scheduled | None = None) -> Candidate:
        """Time and power follow each sample roughly, which is finer than the samples' own noise."""
        blocks = repeated(self, len(layout) // len(self), self.problem.device)
        links = self.pool.size * self.problem.users * self.problem.array.size
        size = budget_for(self.problem.device, _LINKS_AT_ONCE) // links
        return in_runs(SampledBlocks._averaged, size, blocks, self._in_common(layout))

    def _averaged(self, layout: Layout) -> Candidate:
        samples, pool = self.draw(self.known), self.pool
        rows = map_tensors(layout, pool.spread)
        if self.free.beams:
            each = Blocks(samples, self.scheme, self.solver, self.free, self.plan, self.methods)
            rows = each.with_beams(rows)
        found = evaluate(samples, rows, self.scheme, Effort.ROUGH)
        return Averaged(**vars(found[:: pool.size])).replace(merit=pool.standing(found))

    def _in_common(self, layout: Layout) -> Layout:
        """What all samples have in common. Beams follow each of several."""
        return layout if self.pool.size == 1 else Layout(layout.positions, layout.tx, layout.rx)
