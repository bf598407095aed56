"""Time and power for any wireless-powered network, from its SNRs alone."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link
from fdfans_torch.model.ranges import require_range
from fdfans_torch.model.tracking import require_untransformed
from fdfans_torch.numerics.batch import Batch, as_tensor, in_runs
from fdfans_torch.numerics.kernels import budget_for, compiler_works, own_modes
from fdfans_torch.objectives import OBJECTIVES
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.objectives.objective import Terms
from fdfans_torch.support.errors import InputError, Number, require_choice
from fdfans_torch.support.limits import HIGHEST_PAPR, HIGHEST_RATIO

_RATIO = Number(0, HIGHEST_RATIO)
# Users of all instances in one piece: a step keeps some thirty arrays of that size.
_PIECE_USERS = {"cpu": 2**16, "other": 2**24}


@dataclass(frozen=True, eq=False)
class TimePower(Batch):
    """The result of `solve_time_power`.

    Attributes:
        time: [B, K+1] shares of the block. Slot 0 carries energy only.
        relative_power: [B, K+1] station power over P_avg.
        wsr: [B] in bit/s/Hz.
        bound: [B], which the value of no schedule beats.
        value: [B] of the objective; 0 where a required rate is missed.
        rates: [B, K] in bit/s/Hz.
        feasible: [B], whether all required rates are met.
    """

    time: Tensor
    relative_power: Tensor
    wsr: Tensor
    bound: Tensor
    value: Tensor
    rates: Tensor
    feasible: Tensor


def _solve(link: Link) -> TimePower:
    valid = link.valid()
    found = TDMA.schedule(link.harmless(valid))
    schedule, rates = found.schedule, link.rates(found.schedule)
    merit = link.goal.merit(rates, schedule.spent)
    wsr, bound, value = (
        values.clamp(min=0).where(valid, torch.nan)
        for values in ((link.weights * rates).sum(-1), found.bound, merit)
    )
    time, power = schedule.time, schedule.relative_power
    return TimePower(time, power, wsr, bound, value, rates, feasible=value == merit)


def solve_time_power(
    snr: Tensor,
    *,
    inr: Tensor | float = 0.0,
    papr: Tensor | float = 2.0,
    weights: Tensor | None = None,
    half_duplex: bool = False,
    compile: bool = False,
    objective: str = "wsr",
    required_rates: Tensor | float | None = None,
    circuit_power: Tensor | float = 0.0,
) -> TimePower:
    """The best slot times and station powers, with a bound. All arguments are linear.

    A number holds for every instance. Without self-interference the result is optimal. An instance
    that is not finite gets a value of NaN.

    Args:
        snr: [B, K] each user's g: its SNR if it spent a whole block's harvest in a whole block.
        inr: [B] self-interference over noise at the average power.
        papr: [B] peak over average power.
        weights: [B, K] α; 1 unless given.
        half_duplex: the station is silent in every uplink slot.
        compile: whether to fuse the kernels.
        objective: as in a scenario. The value of `efficiency` is the WSR over (Σδp + circuit
            power), and that of `least_power` is 1/Σδp.
        required_rates: [B, K] in bit/s/Hz, which are then enforced. Where they cannot be met, the
            schedule gives all users the highest common share of them.
        circuit_power: [B] over the average power, for `efficiency`.
    """
    require_untransformed("A solver", (snr, inr, papr, weights, required_rates, circuit_power))
    snr = as_tensor(snr)
    if snr.dim() != 2 or 0 in snr.shape:
        raise InputError(f"snr must have the shape [instances, users], not {list(snr.shape)}.")
    require_choice("objective", objective, OBJECTIVES)

    def argument(name: str, value: object, axes: int, allowed: Number = _RATIO) -> Tensor:
        """In float64, and broadcast to the first `axes` of [B, K]."""
        values, shape = as_tensor(value, torch.float64, snr.device).detach(), list(snr.shape[:axes])
        require_range(name, values, allowed)
        try:
            return values.broadcast_to(shape).contiguous()
        except RuntimeError:
            found = list(values.shape)
            raise InputError(f"{name} has the shape {found}, which does not fit {shape}.") from None

    weights = argument("weights", 1.0 if weights is None else weights, 2)
    ones = torch.ones_like(weights[:, 0])
    terms = Terms(weights, argument("circuit_power", circuit_power, 1), ones, ones)
    required = None if required_rates is None else argument("required_rates", required_rates, 2)
    goal = Goal(OBJECTIVES[objective], terms, required)
    goal.require_optimum()
    peak = argument("papr", papr, 1, Number(1, HIGHEST_PAPR))
    link = Link(argument("snr", snr, 2), argument("inr", inr, 1), peak, goal, half_duplex)
    with own_modes(snr.device, compiled=compile and compiler_works(snr.device.type)):
        found = in_runs(_solve, budget_for(snr.device, _PIECE_USERS) // snr.shape[1], link)
    return found.to(snr.dtype if snr.is_floating_point() else torch.float64)
