"""The score of an allocation."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.model.allocation import Allocation
from fdfans_torch.model.assigned_link import assigned_link
from fdfans_torch.model.fitting import fitted_allocation
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import link_at, power_budget, whole_schedule
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.tracking import require_current
from fdfans_torch.numerics.batch import Batch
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


def evaluate(problem: Problem, allocation: Allocation) -> Metrics:
    """Score an allocation, feasible or not. Differentiable; `tx` and `rx` may lie in [0, 1].

    Returns the objective's `value` [B], `wsr` [B] and `rates` [B, K], and the other `Metrics`.
    """
    require_type("problem", problem, Problem)
    require_current(vars(problem))
    allocation = fitted_allocation(problem, allocation)
    present, gains = problem.user_mask, gains_of(problem, allocation.layout)
    link = assigned_link(link_at(problem, allocation.layout, gains), problem, gains)
    schedule, downlink = whole_schedule(problem, allocation), gains.downlink
    slots, harvested, spent, snr = link.sending_under(schedule)
    rates = slots.rates(snr, link.inr).where(present, 0.0)
    received = downlink.mean(downlink.gains) * slots.energy * power_budget(problem)[:, None]
    uplink = problem.conversion_efficiency * spent / slots.time.where(slots.time > 0, 1.0)
    total = rates.sum(-1)
    idle = total == 0
    shares = (rates / total.where(~idle, 1.0)[:, None]).square().sum(-1)
    return Metrics(
        value=link.goal.merit(rates, schedule.spent).clamp(min=0),
        rates=rates,
        wsr=(problem.weights * rates).sum(-1),
        sum_rate=total * problem.bandwidth,
        energy_efficiency=total * problem.bandwidth / (problem.p_avg + problem.circuit_power),
        jain_index=1 / (present.sum(-1) * shares).where(~idle, 1.0),
        received_power=received.where(present, 0.0),
        harvested_power=harvested.where(present, 0.0),
        uplink_power=uplink.where(present, 0.0),
    )
