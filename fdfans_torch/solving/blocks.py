"""A solver's blocks for one batch: who proposes layouts, and how beams, time and power follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from fdfans_torch.methods.access import Multipliers, Scheduled
from fdfans_torch.methods.candidate import Candidate, evaluate
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.own import LayoutMethod
from fdfans_torch.methods.plain_beams import matched_beams
from fdfans_torch.methods.registry import TIME_POWER
from fdfans_torch.methods.search.model_building import sensitivity
from fdfans_torch.methods.search.pipeline import converged, search
from fdfans_torch.methods.search.plan import ONE_CHANNEL, Freedom, Sampling, SearchPlan
from fdfans_torch.methods.search.planning import local_plan, plan_for, resting_plan, thorough_plan
from fdfans_torch.methods.settings import Solver, chosen_keys, is_local, layout_methods
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.joining import joined, lacks_beams, marked, without_beams
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.numerics.batch import Batch, indices, put, repeated, where

# From the blocks and the incumbent, whether the round is a run's first, and its number, to layouts.
Block = Callable[["Blocks", Candidate, bool, int], Layout]


@dataclass(frozen=True, eq=False)
class Blocks(Batch):
    """The choices of a solver under a scheme."""

    problem: Problem
    scheme: Scheme
    solver: Solver
    free: Freedom  # what the built-in search may change
    plan: SearchPlan
    methods: dict[str, LayoutMethod]  # by block: those that are not the built-in search
    resting: SearchPlan | None = None  # any `resting_plan`

    @classmethod
    def of(
        cls, problem: Problem, scheme: Scheme, solver: Solver, sampling: Sampling = ONE_CHANNEL
    ) -> Self:
        methods, moves = layout_methods(solver, scheme), scheme.moves and problem.array.box_side > 0
        free = Freedom(
            positions=moves and solver.positions in ("search", "gradient"),
            roles=scheme.chooses_roles and solver.roles == "search",
            beams=has_beams(problem),
        )
        if not free.beams:
            methods.pop("beams", None)
        planner = local_plan if free.positions and is_local(solver) else plan_for
        plan = planner(problem, free, sampling).replace(**solver.plan)
        return cls(
            problem, scheme, solver, free, plan, methods, resting_plan(problem, free, sampling)
        )

    @property
    def plans(self) -> dict[str, dict[str, Any]]:
        """Those that every instance is searched with, for the provenance."""
        plans = {"plan": self.plan, "resting_plan": self.resting}
        return {name: vars(plan) for name, plan in plans.items() if plan is not None}

    def thorough(self) -> Self:
        """With a wider plan. The user's keys hold, unless they leave it nothing to widen."""
        plan = thorough_plan(self.problem, self.free, self.plan)
        return self.replace(plan=plan.replace(**chosen_keys(self.solver)))

    def sensitive(self, found: Candidate) -> Tensor:
        """[B]: where what the built-in search misses costs so much that it goes on."""
        if not self.free.positions or self.plan.sensitivity == 1:
            return torch.zeros_like(found.merit, dtype=torch.bool)
        return sensitivity(self.problem, found) > self.plan.sensitivity

    @property
    def in_order(self) -> list[Block]:
        """Those of a round. The built-in search serves positions and roles as one block."""
        built_in = {"positions": self.free.positions, "roles": self.free.roles, "beams": False}
        blocks: list[Block] = [
            partial(Blocks._propose, name=name) if name in self.methods else Blocks.search
            for name, searched in built_in.items()
            if searched or name in self.methods
        ]
        return list(dict.fromkeys(blocks))

    def context(
        self, opening: bool = True, number: int = 0, found: Candidate | None = None
    ) -> Context:
        return Context(
            instance_id=self.problem.instance_id,
            options=self.solver.options,
            round=number,
            opening=opening,
            incumbent=found,
            scheme_definition=self.scheme,
            seed=self.solver.seed,
            is_patient=self.solver.patience > 1,
        )

    def with_allowed_beams(self, layout: Layout) -> Layout:
        """Beside a user's beam method, nothing else may bring beams."""
        return without_beams(layout) if "beams" in self.methods else layout

    def _propose(self, found: Candidate, opening: bool, number: int, name: str) -> Layout:
        context = self.context(opening, number, found)
        layout = self.methods[name](self.problem, found.allocation(self.problem), context)
        return layout if name == "beams" else self.with_allowed_beams(layout)

    def opening(self, given: Sequence[Layout]) -> Candidate:
        """The starts [B] each, and after them the built-in search's finalists if it comes first.

        They are scored in one batch, which costs little more than either alone.
        """
        if self.in_order[:1] != [Blocks.search]:
            return self.follow(joined(given))
        found = search(
            self.problem, given[0], self.starts_of(given), self.plan, self.free, self.context()
        )
        # The given layouts begin afresh, so that their scores do not depend on the search.
        first = found.scheduled[: len(self.problem)]
        fresh = first.replace(multipliers=Multipliers.linear(first.multipliers.weights))
        others = joined([*given, *self.at_rest(given[0])])
        start = Scheduled.cat([*[fresh] * (len(others) // len(first)), found.scheduled])
        return self.follow(joined([others, self._kept_beams(found.layout)]), start)

    def starts_of(self, given: Sequence[Layout]) -> Sequence[Layout]:
        """The home layout, which comes first, is a start only if there is no other."""
        return given[1:] if self.plan.own_starts or len(given) > 1 else given

    def at_rest(self, home: Layout) -> list[Layout]:
        """The finalists of a search in which no antenna moves, if staying may be best."""
        if self.resting is None:
            return []
        blocks = self.replace(free=self.free._replace(positions=False))
        return [blocks.finalists(home, [], self.resting, 0)]

    def search(self, found: Candidate, opening: bool, number: int) -> Layout:
        """The built-in search's finalists. A later round only goes on from the answer."""
        plan = self.plan if opening else self.plan.replace(own_starts=False)
        return self.finalists(found.layout, [found.layout], plan, number)

    def finalists(
        self, base: Layout, given: Sequence[Layout], plan: SearchPlan, number: int
    ) -> Layout:
        """Those [F·B] of the search in one round."""
        found = search(self.problem, base, given, plan, self.free, self.context(number=number))
        return self._kept_beams(found.layout)

    def _kept_beams(self, layout: Layout) -> Layout:
        return layout if self.solver.beams == "search" else without_beams(layout)

    def follow(self, layout: Layout, start: Scheduled | None = None) -> Candidate:
        """Let beams, time and power follow layouts [n·B]. Any beams of theirs are the start."""
        blocks = repeated(self, len(layout) // len(self), self.problem.device)
        problem, effort = blocks.problem, TIME_POWER[self.solver.time_power].run
        if self.free.beams:
            layout = blocks.with_beams(layout)
        if not (self.free.beams and self.solver.beams == "search"):
            return evaluate(problem, layout, self.scheme, effort, start)
        found = evaluate(problem, layout, self.scheme, start=start)
        found = converged(problem, found, self.scheme, self.plan)
        if self.solver.time_power == "dual":
            return found
        return evaluate(problem, found.layout, self.scheme, effort)

    def as_given(self, layout: Layout) -> Candidate:
        """As `follow`, but any beams that the layout has stay as they are."""
        if not self.free.beams or layout.beams is None:
            return self.follow(layout)
        if len(index := indices(lacks_beams(layout))):
            layout = put(layout, index, self[index].follow(layout[index]).layout)
        return evaluate(self.problem, layout, self.scheme)

    def with_beams(self, layout: Layout) -> Layout:
        """The layout, with beams from the solver's method for each instance that has none."""
        if len(index := indices(lacks_beams(layout))) == 0:
            return layout
        blocks, bare = self[index], Layout(layout.positions, layout.tx, layout.rx)[index]
        problem = blocks.problem
        if self.solver.beams == "search":
            free = Freedom(positions=False, roles=False, beams=True)
            plan = self.plan if self.free == free else plan_for(problem, free)
            plan = plan.replace(own_starts=False, beams=self.plan.beams)
            found = search(problem, bare, [bare], plan, free, blocks.context()).layout
        else:
            found = matched_beams(problem, bare)
        if method := self.methods.get("beams"):
            # The matched beams are never the result, since the hardware that the method stands
            # for may not form them. Without feasible beams from it, nothing is sent.
            start, nothing = evaluate(problem, found, self.scheme), without_beams(found)
            own = method(problem, start.allocation(problem), blocks.context(found=start))
            own = marked(found.replace(beams=own.beams, beam_shares=own.beam_shares))
            usable = ~lacks_beams(own) & layout_feasible(problem, own, self.scheme)
            found = where(usable, own, nothing)
        return put(marked(layout), index, found)
