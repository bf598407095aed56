"""An earlier run's layouts as the start for the same instances, after a small change."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.io.results.results_file import load
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.gains import gains_at, gains_of, role_sums
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import FilePath
from fdfans_torch.warm_start.setting import Geometry, Setting

_STALE = 0.06  # a polish wins back about this fall of `_gain_over_rest`


@dataclass(frozen=True)
class Earlier:
    """The layouts of a results file, in the order of their instances' ids."""

    name: str
    problem: Problem
    layout: Layout

    @classmethod
    def load(cls, path: FilePath) -> Self:
        problem, solution = load(path)
        if len(problem.instance_id.unique()) < len(problem):
            raise InputError(f"{path} holds an instance id twice, so it is no warm start.")
        method = solution.provenance.get("solver", {}).get("positions")
        if not find_scheme(solution.scheme).moves or method == "none":
            raise InputError(f"{path} is no warm start: its run did not move the antennas.")
        order = problem.instance_id.argsort()
        seen = estimated(problem)[order]
        return cls(str(path), seen, solution.allocation.layout[order])

    def require_fit(self, problem: Problem, instances: int) -> None:
        """Refuse a run of so many instances, which begins with the problem's."""
        if problem.array != self.problem.array:
            theirs, ours = (
                Geometry.of(each.array, each.wavelength) for each in (self.problem, problem)
            )
            raise InputError(
                f"The warm start {self.name} is for {theirs} in {self.problem.array.groups} "
                f"groups, not for {ours} in {problem.array.groups}."
            )
        if instances != len(self.problem):
            raise InputError(
                f"The warm start {self.name} holds {len(self.problem):,} instances, and this run "
                f"has {instances:,}."
            )
        self._rows(problem)

    def unmet(self, problem: Problem) -> list[str]:
        """As in `Setting`. Other users and powers are what such a start is for."""
        asked = Setting.of(problem)
        own = replace(Setting.of(self.problem), users=asked.users, p_avg_dbm=asked.p_avg_dbm)
        return own.unmet(asked)

    def _rows(self, problem: Problem) -> Tensor:
        known, asked = self.problem.instance_id, problem.instance_id.cpu()
        rows = torch.searchsorted(known, asked).clamp(max=len(known) - 1)
        if len(lacking := asked[known[rows] != asked]):
            raise InputError(
                f"The warm start {self.name} has no instance {int(lacking[0])}. Its ids run from "
                f"{int(known[0])} to {int(known[-1])}: set first_instance to match."
            )
        return rows

    @torch.no_grad()
    def candidates(self, problem: Problem) -> list[Layout]:
        """One layout. Where the channel has changed too much it is NaN, and a solver drops it."""
        rows, seen = self._rows(problem), estimated(problem.detach().to(torch.float64))
        before, layout = self.problem[rows].to(problem.device), self.layout[rows].to(problem.device)
        if not (has_beams(problem) and has_beams(before)):
            layout = Layout(layout.positions, layout.tx, layout.rx)
        stale = _gain_over_rest(seen, layout) < _gain_over_rest(before, layout) - _STALE
        positions = layout.positions.masked_fill(stale[:, None, None], torch.nan)
        return [layout.replace(positions=positions).to(problem.dtype)]


def _gain_over_rest(problem: Problem, layout: Layout) -> Tensor:
    """[B]: the users' mean of ln(downlink·uplink gain), less that of the same roles at rest."""
    problem = problem if layout.beams is not None else problem.replace(beam="ideal")
    downlink, uplink, *_ = gains_of(problem, layout)
    down, up = role_sums(gains_at(problem, problem.rest_positions), layout.tx, layout.rx)
    ratio = (downlink.mean(downlink.gains) * uplink / (down * up)).log()
    return ratio.where((problem.weights > 0) & ratio.isfinite(), torch.nan).nanmean(-1)
