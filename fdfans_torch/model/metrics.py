"""The score of an allocation."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Solution
from fdfans_torch.model.assigned_link import assigned_link
from fdfans_torch.model.fitting import fitted_allocation
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import link_at, power_budget, whole_schedule
from fdfans_torch.model.moving import moving_cost
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.tracking import require_current
from fdfans_torch.support.errors import require_type


@dataclass(frozen=True, eq=False)
class Metrics(Batch):
    """How well an allocation does. Padded users have zeros, and count nowhere.

    Attributes:
        value: [B] of the problem's objective; 0 where an enforced rate is missed.
        rates, wsr: [B, K] and [B] in bit/s/Hz.
        sum_rate: [B] in bit/s.
        energy_efficiency: [B] in bit/J.
        jain_index: [B]; 1 where no user has any rate.
        received_power, harvested_power: [B, K] in watts, as means over the block.
        uplink_power: [B, K] in watts, in the user's own slot and after what it draws itself.
        moving_time, moving_energy: [B] in seconds and joules, for each block.
    """

    value: Tensor
    rates: Tensor
    wsr: Tensor
    sum_rate: Tensor
    energy_efficiency: Tensor
    jain_index: Tensor
    received_power: Tensor
    harvested_power: Tensor
    uplink_power: Tensor
    moving_time: Tensor
    moving_energy: Tensor


def evaluate(problem: Problem, allocation: Allocation, *, scheme: str = "fd_fans") -> Metrics:
    """Score an allocation, feasible or not. Differentiable; `tx` and `rx` may lie in [0, 1].

    Returns the objective's `value` [B], `wsr` [B] and `rates` [B, K], and the other `Metrics`.
    The `scheme` only says whether moving had a cost, and what power an EIRP limit leaves.
    """
    require_type("problem", problem, Problem)
    require_current(vars(problem))
    problem = within_eirp_limit(problem, find_scheme(scheme))
    allocation = fitted_allocation(problem, allocation)
    present, gains = problem.user_mask, gains_of(problem, allocation.layout)
    moved = problem, allocation.positions, find_scheme(scheme)
    link, moving = link_at(problem, allocation.layout, gains), moving_cost(*moved)
    link = assigned_link(link.after_moving(*moved), problem, gains)
    schedule, downlink = whole_schedule(problem, allocation), gains.downlink
    slots, harvested, spent, snr = link.sending_under(schedule)
    rates = slots.rates(snr, link.inr).where(present, 0.0)
    received = downlink.mean(downlink.gains) * slots.energy * power_budget(problem)[:, None]
    uplink = problem.conversion_efficiency * spent / slots.time.where(slots.time > 0, 1.0)
    total = rates.sum(-1)
    idle, drawn = total == 0, problem.p_avg + problem.circuit_power + moving.power
    shares = (rates / total.where(~idle, 1.0)[:, None]).square().sum(-1)
    return Metrics(
        value=link.goal.merit(rates, schedule.spent).clamp(min=0),
        rates=rates,
        wsr=(problem.weights * rates).sum(-1),
        sum_rate=total * problem.bandwidth,
        energy_efficiency=total * problem.bandwidth / drawn,
        jain_index=1 / (present.sum(-1) * shares).where(~idle, 1.0),
        received_power=received.where(present, 0.0),
        harvested_power=harvested.where(present, 0.0),
        uplink_power=uplink.where(present, 0.0),
        moving_time=moving.time * problem.block_length,
        moving_energy=moving.power * problem.block_length,
    )


def metrics_of(problem: Problem, solution: Solution) -> Metrics:
    """The score of a solution's allocation, under its own scheme."""
    return evaluate(problem, solution.allocation, scheme=solution.scheme)
