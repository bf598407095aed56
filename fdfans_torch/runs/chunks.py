"""A run's instances as chunks: each is solved as one batch, and kept as a results file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fdfans_torch.io.results.merge import merge_results, solve_part
from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.problem import Problem
from fdfans_torch.runs.ranks import Ranks
from fdfans_torch.runs.stored import is_stored
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Instances:
    """All instances of a run, of which only the part that is asked for need be in memory."""

    count: int
    part: Callable[[int, int], Problem]  # from the first to before the second, float64 on the CPU
    sample: Problem  # enough of them to describe the run
    from_table: bool = False


@dataclass(frozen=True)
class Chunks:
    """Results files in one folder. Which instances share one depends on `size` alone."""

    folder: Path
    instances: Instances
    size: int
    name: str = "{first:010d}.npz"  # may also hold {length}

    @property
    def firsts(self) -> range:
        return range(0, self.instances.count, self.size)

    def _path(self, first: int) -> Path:
        return self.folder / self.name.format(first=first, length=self.length(first))

    def length(self, first: int) -> int:
        return min(self.size, self.instances.count - first)

    def _holds(self, first: int) -> bool:
        return is_stored(self._path(first), lambda path: len(load(path)[0]) == self.length(first))

    def missing(self, ranks: Ranks) -> list[int]:
        """The first instance of each chunk that is still to be solved, as the leader sees it."""
        return ranks.agree(lambda: [first for first in self.firsts if not self._holds(first)])

    def solve(
        self,
        missing: list[int],
        solve: Callable[[Problem], Solution],
        ranks: Ranks,
        progress: Callable[[int], Any],
        compare: Callable[[Problem, Solution], Solution] = lambda problem, solution: solution,
    ) -> None:
        """Solve this rank's share under the bar `progress(instances)`, and wait for the others.

        `compare` adds a baseline's figures to a solution before it is stored, and is not timed.
        """
        mine = ranks.share_of(missing)
        with progress(sum(map(self.length, mine))) as bar:
            for first in mine:
                problem = self.instances.part(first, first + self.length(first))
                solve_part(self._path(first), problem, solve, compare)
                bar.update(len(problem))
        ranks.wait()

    def __iter__(self) -> Iterator[tuple[Problem, Solution]]:
        return (load(self._path(first)) for first in self.firsts)

    def merge(self, path: Path) -> None:
        paths = [self._path(first) for first in self.firsts]
        if missing := [each for each in paths if not each.exists()]:
            raise InputError(f"{missing[0]} is missing. All ranks must see the same output_dir.")
        merge_results(paths, path)
