"""Time and power for any wireless-powered network, from its SNRs alone."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.access import Access
from fdfans_torch.methods.slots.assigned_access import ASSIGNED
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link
from fdfans_torch.model.ranges import require_range
from fdfans_torch.numerics.batch import Batch, as_tensor, in_runs
from fdfans_torch.numerics.kernels import budget_for, compiler_works, own_modes
from fdfans_torch.numerics.tracking import require_untransformed
from fdfans_torch.objectives import OBJECTIVES
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.objectives.objective import Terms
from fdfans_torch.support.errors import InputError, Number, require_choice, require_type
from fdfans_torch.support.limits import HIGHEST_PAPR, HIGHEST_RATIO, require_assignable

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
        slot: [B, K] in which each user sends, or 0 for none. It is its own number unless causal.
    """

    time: Tensor
    relative_power: Tensor
    wsr: Tensor
    bound: Tensor
    value: Tensor
    rates: Tensor
    feasible: Tensor
    slot: Tensor


def _solve(link: Link, access: Access) -> TimePower:
    valid = link.valid()
    found = access.schedule(safe := link.harmless(valid))
    if access is not TDMA:  # whose schedule comes with its bound
        found = found.replace(bound=access.bound(safe))
    schedule, rates = found.schedule, link.rates(found.schedule)
    merit = link.goal.merit(rates, schedule.spent)
    wsr, bound, value = (
        values.clamp(min=0).where(valid, torch.nan)
        for values in ((link.weights * rates).sum(-1), found.bound, merit)
    )
    time, power = schedule.time, schedule.relative_power
    return TimePower(time, power, wsr, bound, value, rates, value == merit, schedule.assignment[0])


def solve_time_power(
    snr: Tensor,
    *,
    inr: Tensor | float = 0.0,
    papr: Tensor | float = 2.0,
    weights: Tensor | None = None,
    half_duplex: bool = False,
    causal: bool = False,
    compile: bool = False,
    objective: str = "wsr",
    required_rates: Tensor | float | None = None,
    circuit_power: Tensor | float = 0.0,
) -> TimePower:
    """The best slot times and station powers, with a bound. All arguments are linear.

    A number holds for every instance. Without self-interference or causality the result is
    optimal. An instance that is not finite gets a value of NaN.

    Args:
        snr: [B, K] each user's g: its SNR if it spent a whole block's harvest in a whole block.
        inr: [B] self-interference over noise at the average power.
        papr: [B] peak over average power.
        weights: [B, K] α; 1 unless given.
        half_duplex: the station is silent in every uplink slot.
        causal: a user spends only what it harvests before its slot. The order of slots is chosen by
            a local search, and the bound is that without causality.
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
    require_type("causal", causal, bool)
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
    if causal:
        require_assignable(snr.shape[1])
        link = AssignedLink.of(link).replace(causal=True)
    with own_modes(snr.device, compiled=compile and compiler_works(snr.device.type)):
        size = budget_for(snr.device, _PIECE_USERS) // snr.shape[1]
        found = in_runs(partial(_solve, access=ASSIGNED if causal else TDMA), size, link)
    return found.to(snr.dtype if snr.is_floating_point() else torch.float64)
