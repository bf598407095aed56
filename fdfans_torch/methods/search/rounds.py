"""The rounds of the search: passes of the exchange, stages of the polish, and any formed stages.

Each takes a local model, and improves all starts in it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.search.aligned import aligned_patterns
from fdfans_torch.methods.search.exchange import exchange_step
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.jumps import DRAWS, jumps
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.model_building import model_around
from fdfans_torch.methods.search.phase_steps import formed_beams
from fdfans_torch.methods.search.places import Places
from fdfans_torch.methods.search.plan import SearchPlan, between
from fdfans_torch.methods.search.polish import overrating, polish, steer
from fdfans_torch.methods.search.population import Population
from fdfans_torch.methods.search.ranking import Ranking
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.methods.search.starts import Stream
from fdfans_torch.numerics.batch import indices, put
from fdfans_torch.physics.beams.beam import Beam

_JUMP_ROUNDS, _MOST_COPIES = 3, 20  # in a stage, and of one start
_RENUMBERING = 2  # steps of the exchange, after which the antennas trade places
_PATTERNS = 8  # of phases, that are tried for each aligned start
_FORMED_SOFTNESS = 0.003  # of the last formed stage, at most


def exchange(
    model: LocalModel, point: Point, places: Places, plan: SearchPlan, steps: int
) -> Point:
    """One pass of the exchange. Any beams follow each step."""
    for number in range(steps):
        if number and number % _RENUMBERING == 0:
            point = model.travel.renumbered(point, places.region)
        point = exchange_step(model, point, places, plan)
        point = steer(model, point, plan.beam_steps, plan.tolerance)
    return point


@dataclass(frozen=True)
class Round(ABC):
    """One pass or stage."""

    context: Context
    places: Callable[[float], Places]  # for a lattice's step in wavelengths
    ranking: Ranking
    number: int  # among the rounds of its kind

    @property
    def plan(self) -> SearchPlan:
        return self.ranking.plan

    @abstractmethod
    def anchored(
        self, starts: Population, model: LocalModel | None
    ) -> tuple[Population, LocalModel]:
        """The starts that go on, with their model. Keeping the last one saves a schedule each."""

    @abstractmethod
    def improved(self, starts: Population, model: LocalModel) -> Population:
        """The starts after this round."""


class Pass(Round):
    """Antennas jump between the places of a lattice, and keep the spacing."""

    def anchored(
        self, starts: Population, model: LocalModel | None
    ) -> tuple[Population, LocalModel]:
        if model is not None and self.number < self.plan.hoped_passes:
            return self.ranking.by_model(starts, model, self.number)
        return self.ranking.by_schedule(starts, self.number)

    def _aligned(self, model: LocalModel, point: Point, places: Places) -> Point:
        """The first starts take the best patterns of phases, and their antennas follow."""
        plan, context = self.plan, self.context
        count, taken = len(point) // len(context), min(plan.aligned_starts, plan.starts)
        chance = context.uniform(_PATTERNS * taken, point.channel.shape[1], draw=Stream.PATTERNS)
        aim = aligned_patterns(model[::count], point[::count], places.channels, chance)
        index = indices(torch.arange(len(point), device=aim.device) % count < taken)
        model, some, aim = model[index], point[index], aim[:, :taken].flatten(0, 1)[:, None]
        some = some.replace(beams=aim @ some.channel.conj() * some.tx[:, None])
        for _ in range(plan.exchange_steps):
            some = exchange_step(model, some, places, plan, aim)
        return put(point, index, steer(model, some, plan.beam_steps, plan.tolerance))

    def improved(self, starts: Population, model: LocalModel) -> Population:
        plan, point, is_first = self.plan, starts.point, self.number == 0
        places = self.places(plan.lattice_step(self.number))
        if is_first and starts.free.beams and plan.aligned_starts and plan.own_starts:
            point = self._aligned(model, point, places)
        steps = plan.exchange_steps + plan.opening_steps * is_first
        point = exchange(model, point, places, plan, steps)
        point = point.replace(channel=starts.field.at(point.x, point.z)) if plan.precise else point
        return starts.with_feasible(point)


class Stage(Round):
    """Antennas fill the room that the last stage made. Then roles, new beams, jumps and ascent."""

    def anchored(
        self, starts: Population, model: LocalModel | None
    ) -> tuple[Population, LocalModel]:
        plan = self.plan
        is_kept = plan.kept_model and plan.stages == 1 and plan.passes > plan.hoped_passes
        if model is not None and is_kept:
            return self.ranking.by_model(starts, model, plan.passes + self.number)
        return self.ranking.by_schedule(starts, plan.passes + self.number)

    def _jumped(self, starts: Population, model: LocalModel, point: Point) -> Point:
        count = len(point) // len(self.context)
        if (copies := min(self.plan.jump_copies // count, _MOST_COPIES)) < 2 or self.number == 0:
            return point
        shape, draw = (count * copies, _JUMP_ROUNDS, *DRAWS), Stream.JUMPS + self.number - 1
        chance = self.context.uniform(*shape, draw=draw).flatten(0, 1).transpose(0, 1)
        return jumps(model, point, starts.region, self.plan, chance)

    @property
    def _is_last(self) -> bool:
        return self.number + 1 == self.plan.stages

    def _prepared(self, starts: Population, model: LocalModel) -> Point:
        """After the steps that are not an ascent: moves into free room, roles and new beams."""
        plan, number, point = self.plan, self.number, starts.point
        if number and plan.passes:
            places = self.places(plan.lattice_step(plan.passes - 1))
            point = exchange(model, point, places, plan, plan.refill_steps)
        if starts.free.roles and plan.role_steps:
            point = regroup(model, point, starts.problem.array.groups, plan.role_steps)
        beams = between(min(plan.first_beams, plan.beams), plan.beams, number, plan.stages)
        return model.renewed(point, round(beams))

    def _polished(self, starts: Population, model: LocalModel, point: Point) -> Population:
        plan, region = self.plan, starts.region
        softness = between(plan.first_softness, plan.last_softness, self.number, plan.stages)
        point = model.travel.renumbered(self._jumped(starts, model, point), region)
        point = polish(model, point, region, softness, plan.polish_steps, plan.tolerance)
        if self._is_last:  # nothing more is ranked by the point as it is
            return starts.replace(point=point)
        if not starts.free.beams:
            point = point.replace(channel=starts.field.at(point.x, point.z))
        return starts.replace(point=point, overrating=overrating(model, point, region, softness))

    def improved(self, starts: Population, model: LocalModel) -> Population:
        plan, point = self.plan, self._prepared(starts, model)
        if starts.free.positions and plan.polish_steps:
            starts = self._polished(starts, model, point)
        else:
            steps = plan.polish_steps or plan.beam_steps
            starts = starts.replace(point=steer(model, point, steps, plan.tolerance))
        return starts.settled(plan.last_smoothing) if self._is_last else starts


@dataclass(frozen=True)
class FormedStage(Round):
    """The finalists get beams that stricter hardware can form, and climb on among those."""

    beam: Beam

    def anchored(
        self, starts: Population, model: LocalModel | None
    ) -> tuple[Population, LocalModel]:
        point, smoothing = starts.point, self.plan.last_smoothing
        if self.number == 0:
            point = point.replace(channel=starts.field.at(point.x, point.z))
        field = starts.field.replace(beam=self.beam)
        starts, found = starts.replace(point=point).scored(smoothing)
        return starts, model_around(starts.problem, field, found, smoothing, pool=starts.pool)

    def improved(self, starts: Population, model: LocalModel) -> Population:
        plan, number = self.plan, self.number
        point = starts.point if number else formed_beams(model, starts.point)
        point = steer(model, point, max(plan.polish_steps, 1), plan.tolerance)
        if starts.free.positions and plan.polish_steps and plan.formed_steps:
            last = min(plan.last_softness, _FORMED_SOFTNESS)
            softness = between(plan.last_softness, last, number, plan.formed_stages)
            steps = max(plan.polish_steps, plan.formed_steps)
            point = polish(model, point, starts.region, softness, steps, plan.tolerance)
        return starts.replace(point=point)


def rounds_of(
    ranking: Ranking, context: Context, places: Callable[[float], Places], limits: Sequence[Beam]
) -> list[Round]:
    """In the order in which they run, for the hardware's `limits` on a beam."""
    plan, shared = ranking.plan, (context, places, ranking)
    return [
        *(Pass(*shared, number) for number in range(plan.passes)),
        *(Stage(*shared, number) for number in range(plan.stages)),
        *(
            FormedStage(*shared, each, beam)
            for beam in limits
            for each in range(plan.formed_stages)
        ),
    ]
