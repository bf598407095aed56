"""The normalised link that the time and power block sees, and its schedules."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import Gains, coupling_at, gains_of
from fdfans_torch.model.moving import moving_cost, pays_for_moving
from fdfans_torch.model.problem import Problem, interference_of
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import assigns_slots
from fdfans_torch.numerics.batch import Batch, map_tensors, where
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives import objective_named
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.objectives.objective import Terms
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.physics.rate import Slots
from fdfans_torch.physics.receivers import RECEIVERS

_LEAST_TIME = 1e-12  # of a block, so that a layout that is never reached can still be scored


@dataclass(frozen=True, eq=False)
class Schedule(Batch):
    """Slot times and station powers over the average budget, [B, K+1] each.

    On an `AssignedLink` it also has each user's slot and rank of decoding, [B, K] each.
    """

    time: Tensor
    relative_power: Tensor
    slot: Tensor | None = None
    order: Tensor | None = None

    @property
    def assignment(self) -> tuple[Tensor, Tensor]:
        """Both of those. Unless it says otherwise, user k has the number k in either."""
        if self.slot is not None and self.order is not None:
            return self.slot, self.order
        own = torch.arange(1, self.time.shape[1], device=self.time.device).repeat(len(self), 1)
        return own if self.slot is None else self.slot, own if self.order is None else self.order

    def assigned(self) -> Self:
        """With its `assignment` filled in."""
        slot, order = self.assignment
        return self.replace(slot=slot, order=order)

    def by_user(self) -> "Schedule":
        """With user k in slot k, if no slot is shared. Slots without a user join slot 0."""
        if self.slot is None:
            return self
        slots = Slots.of(self.time, self.relative_power, self.slot)
        idle = self.time.scatter(1, self.slot, 0.0)
        idle[:, 0] = self.time[:, 0]
        time = idle.sum(1, keepdim=True)
        power = (idle / time.clamp(min=TINY) * self.relative_power).sum(1, keepdim=True)
        power = power.where(time > 0, self.relative_power[:, :1])
        powers = torch.cat((power, slots.power * (self.slot > 0)), 1)
        return Schedule(torch.cat((time, slots.time), 1), powers)

    @classmethod
    def merged(cls, times: Tensor, charging: Tensor, papr: Tensor) -> Self:
        """Each user's silent time and its time at the peak [2, K, B] as one slot.

        Slot 0 lasts `charging` [1, B], at the peak ratio [B].
        """
        time, radiating = torch.cat((charging, times.sum(0))), torch.cat((charging, times[1]))
        power = radiating / (time + TINY**2) * papr
        return cls(time.T.contiguous(), power.T.contiguous())

    def levels(self, papr: Tensor) -> Tensor:
        """The powers [B, K+1] as shares of the peak ratio [B], or of their own highest above it."""
        return self.relative_power / self.relative_power.amax(1).maximum(papr)[:, None]

    @property
    def slots(self) -> Slots:
        return Slots.of(self.time, self.relative_power)

    @property
    def spent(self) -> Tensor:
        """E = Σδp, [B]."""
        return (self.time * self.relative_power).sum(-1)


@dataclass(frozen=True, eq=False)
class Harvest(Batch):
    """How g depends on the station's power, under a harvester that is not linear."""

    received: Tensor  # [B, K, R] watts from each beam at the average budget
    shares: Tensor  # [B, R] of the beams
    scale: Tensor  # [B, K] g for each watt that is harvested
    harvester: Harvester

    def snr_at(self, level: Tensor) -> Tensor:
        """g [B, K] if every slot that radiates has the relative power `level` [B]."""
        return self.scale * self.harvester.gain_at(Downlink(self.received, self.shares), level)

    def snr_under(self, schedule: Schedule) -> Tensor:
        """g [B, K] under one schedule, at whatever powers that has."""
        downlink = Downlink(self.received, self.shares)
        return self.scale * self.harvester.gain_over(
            downlink, schedule.time, schedule.relative_power
        )

    def highest_snr(self, papr: Tensor) -> Tensor:
        """No schedule up to the peak ratio [B] gives a higher g [B, K]."""
        efficiency = self.harvester.best_efficiency(papr[:, None, None] * self.received)
        return self.scale * Downlink(self.received, self.shares).mean(self.received * efficiency)


@dataclass(frozen=True, eq=False)
class Link(Batch):
    """All that a schedule depends on, with powers relative to the average budget."""

    snr: Tensor  # [B, K] g; under a `harvest`, at peak power
    inr: Tensor  # [B] t
    papr: Tensor  # [B] ρ, at least 1
    goal: Goal
    half_duplex: bool = False  # the station is silent in every uplink slot
    harvest: Harvest | None = None
    time_budget: Tensor | None = None  # [B] the share a of the block that moving leaves, if any
    # [B, K] the part e of the energy E that a user's standby power takes, for `slots/standby.py`
    drain: Tensor | None = None

    @property
    def weights(self) -> Tensor:
        """α, [B, K]."""
        return self.goal.terms.weights

    @property
    def is_in_turn(self) -> bool:
        """Whether each user has a slot of its own, whose place in the block does not matter."""
        return True

    def drawn_share(self, schedule: Schedule) -> Tensor | None:
        """The share [B, K] of its harvest that each user draws itself, if any does."""
        return None

    def weighted(self, weights: Tensor) -> Self:
        """The same link, with a WSR under these weights [B, K] as its goal."""
        return self.replace(goal=Goal.weighted_sum(weights))

    def valid(self) -> Tensor:
        """[B]: whether all of an instance's numbers are finite and none is negative."""
        required = [] if self.goal.required is None else [self.goal.required]
        per_instance = self.inr[:, None], self.papr[:, None]
        numbers = torch.cat((self.snr, self.weights, *required, *per_instance), 1)
        return ((numbers >= 0) & (numbers < math.inf)).all(1)

    def harmless(self, valid: Tensor) -> Self:
        """The link where `valid` [B] holds, and elsewhere one on which nothing can be sent."""
        ones = map_tensors(self, torch.ones_like)
        return where(valid, self, ones.replace(snr=torch.zeros_like(self.snr)))

    def rounded(self, width: float) -> Self:
        """The link whose harvester has its corners rounded over this relative width."""
        if self.harvest is None:
            return self
        harvest = self.harvest.replace(harvester=self.harvest.harvester.rounded(width))
        return self.replace(snr=harvest.snr_at(self.papr), harvest=harvest)

    def boosted(self, factor: Tensor) -> Self:
        """With every SINR and every required rate higher by a factor [B]."""
        each, required = factor[:, None], self.goal.required
        return self.replace(
            snr=self.snr * each,
            goal=self.goal.replace(required=None if required is None else required * each),
            harvest=self.harvest and self.harvest.replace(scale=self.harvest.scale * each),
        )

    def after_moving(self, problem: Problem, positions: Tensor, scheme: Scheme) -> Self:
        """With the time that the way to positions [B, M, 2] leaves, and with the motors' power."""
        if not pays_for_moving(problem, scheme):
            return self
        (time, power), terms = moving_cost(problem, positions, scheme), self.goal.terms
        terms = terms.replace(circuit_power=terms.circuit_power + power / power_budget(problem))
        left = (1 - time).clamp(min=_LEAST_TIME)
        return self.replace(time_budget=left, goal=self.goal.replace(terms=terms))

    def fitted(self, schedule: Schedule) -> Schedule:
        """The schedule, with its slots shortened if they pass the time budget."""
        if self.time_budget is None:
            return schedule
        share = (self.time_budget / schedule.time.sum(1)).clamp(max=1)
        return schedule.replace(time=schedule.time * share[:, None])

    def in_units(self, time: Tensor, power: Tensor) -> Self:
        """The link whose block is the share a of this one's, and whose budget is b times as high.

        a and b are [B, 1]. A schedule (δ, p) of that link is (a·δ, b·p) here, with a times the
        rates and a·b times the energy.
        """
        terms, required, harvest = self.goal.terms, self.goal.required, self.harvest
        energy = (time * power)[:, 0]
        means = terms.circuit_power / energy, terms.average_power / energy
        terms = Terms(terms.weights, *means, terms.bandwidth / power[:, 0])
        return self.replace(
            snr=self.snr * power,
            inr=self.inr * power[:, 0],
            papr=self.papr / power[:, 0],
            goal=Goal(self.goal.objective, terms, None if required is None else required / time),
            harvest=harvest and harvest.replace(received=harvest.received * power[..., None]),
            time_budget=None,
        )

    def could_run(self, watts: Tensor) -> Tensor:
        """[B, K]: whether a user who receives so much at peak power has anything to send with."""
        return watts > (self.harvest.harvester.sensitivity if self.harvest else 0.0)

    def snr_at(self, level: Tensor) -> Tensor:
        """g [B, K] if every slot that radiates has the relative power `level` [B]."""
        return self.snr if self.harvest is None else self.harvest.snr_at(level)

    def linearised(self, schedule: Schedule) -> Self:
        """The link with a linear harvester that gives this schedule the same rates."""
        if self.harvest is None:
            return self
        return self.replace(snr=self.harvest.snr_under(schedule), harvest=None)

    def rates(self, schedule: Schedule) -> Tensor:
        """[B, K] in bit/s/Hz."""
        slots = schedule.slots
        if self.drain is not None:
            slots = slots._replace(energy=(slots.energy - self.drain).relu())
        return slots.rates(self.linearised(schedule).snr, self.inr)

    def merit(self, schedule: Schedule) -> Tensor:
        """The schedule's score [B], as `Goal.merit` defines it."""
        return self.goal.merit(self.rates(schedule), schedule.spent)

    def standing(self, schedule: Schedule) -> Tensor:
        """As `Goal.standing` defines it, [B]."""
        return self.goal.standing(self.rates(schedule), schedule.spent)

    def sensitivities(self, schedule: Schedule, weights: Tensor) -> tuple[Tensor, Tensor]:
        """∂/∂ln g [B, K] and −∂/∂t [B] of Σ weights·R in bit/s/Hz, at a fixed schedule."""
        return schedule.slots.slopes(self.linearised(schedule).snr, self.inr, weights)


def power_budget(problem: Problem) -> Tensor:
    """The mean power that the station can spend, [B] in watts: the unit of relative powers."""
    return torch.minimum(problem.p_avg, problem.p_peak)


def schedule_of(problem: Problem, allocation: Allocation) -> Schedule:
    """In the form that the problem's link takes."""
    schedule = whole_schedule(problem, allocation)
    return schedule.assigned() if assigns_slots(problem) else schedule.by_user()


def whole_schedule(problem: Problem, allocation: Allocation) -> Schedule:
    """With the allocation's own slots, whatever they are."""
    power = allocation.power / power_budget(problem)[:, None]
    return Schedule(allocation.time, power, allocation.slot, allocation.decoding_order)


def allocation_of(problem: Problem, layout: Layout, schedule: Schedule) -> Allocation:
    power = schedule.relative_power * power_budget(problem)[:, None]
    schedule, ordered = schedule.assigned(), RECEIVERS[problem.access].is_ordered
    order = schedule.order if ordered else None
    return Allocation(
        schedule.time, power, **vars(layout), slot=schedule.slot, decoding_order=order
    )


def goal_of(problem: Problem) -> Goal:
    budget = power_budget(problem)
    relative = (
        amount / budget for amount in (problem.circuit_power, problem.p_avg, problem.bandwidth)
    )
    objective, required = objective_named(problem.objective).for_users(problem.users), None
    if problem.enforce_rates or objective.needs_rates:
        required = problem.required_rates.where(problem.user_mask, 0.0) / problem.bandwidth
    return Goal(objective, Terms(problem.weights, *relative), required)


def _unit_snr(problem: Problem) -> Tensor:
    scale = (1 - problem.csi_loss) * power_budget(problem) / (problem.sinr_gap * problem.noise)
    return problem.conversion_efficiency * scale[:, None]


def unit_link(problem: Problem) -> Link:
    """The link for harvested and uplink gains of 1 and, where it counts, a coupling C of 1."""
    budget = power_budget(problem)
    reference = interference_of(problem).reference(problem.array, problem.wavelength)
    return Link(
        _unit_snr(problem),
        problem.tau * budget / (problem.noise * reference),
        problem.p_peak / budget,
        goal_of(problem),
    )


def link_at(problem: Problem, layout: Layout, gains: Gains | None = None) -> Link:
    """The link of a layout, whose `gains` the caller may have."""
    (downlink, uplink, *_), link = gains or gains_of(problem, layout), unit_link(problem)
    link = link.replace(inr=link.inr * coupling_at(problem, layout))
    if problem.harvester.is_linear:
        return link.replace(snr=link.snr * downlink.mean(downlink.gains) * uplink)
    budget = power_budget(problem)[:, None]
    received, scale = downlink.gains * budget[..., None], link.snr * uplink / budget
    harvest = Harvest(received, downlink.shares, scale, problem.harvester)
    return link.replace(snr=harvest.snr_at(link.papr), harvest=harvest)


def link_of(problem: Problem, allocation: Allocation, gains: Gains | None = None) -> Link:
    """An allocation's link, linearised at its schedule."""
    return link_at(problem, allocation.layout, gains).linearised(schedule_of(problem, allocation))
