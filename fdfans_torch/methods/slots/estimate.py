"""A quick estimate of an assignment's worth, by which only the best few need to be solved.

The slots' powers stay fixed, and a few Newton steps in ln δ balance the times.
With each user's weight λ = ∂F/∂R, its ℓ = ln(1 + s), q = s/(1 + s) and c = −∂ln λ/∂ln R, slot i has

    the slope      Σ λ·(ℓ − q)               over its own users, and their gain from its energy,
    the curvature  Σ λ·δ·(q² + c·(ℓ − q)²/ℓ)   likewise.

The other second derivatives are left out, and two prices keep both budgets. F is the logarithm of
the objective, in which a minimum is a soft one and a missed rate has a penalty. Only the neediest
user of a slot counts in either. Where energy has a price, no more is spent than a given budget.
"""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import softplus

from fdfans_torch.methods.slots.places import members, widened
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Schedule
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.objectives.objective import Program
from fdfans_torch.physics.rate import NATS_PER_BIT, Slots, harvesting_slots

_STEPS, _LONGEST_STEP = 6, 1.2
_DAMPING = 0.05  # of a slot's time, which is added to its curvature
_SHARPNESS, _PENALTY = 10.0, 2.0
_RIDGE = 1e-3  # since the two budgets are one where all slots have the same power
_REFRESH = 3  # steps, after which a γ that follows the SINRs is worked out again
_CORNER = 0.1  # of the energy harvested
_LEAST_SINR = 1e-30


def _shortfalls(needed: Tensor, rates: Tensor, slot: Tensor) -> Tensor:
    """ln(needed/R) [B, K] of the neediest user of each slot, and far below 0 for the others."""
    short = (needed / rates).log().clamp(min=-1e3)
    highest = short.new_zeros(len(slot), slot.shape[1] + 1)
    highest = highest.scatter_reduce(1, slot, short, "amax", include_self=False)
    return short.where(short >= highest.gather(1, slot), -1e3)


def _objective(
    program: Program,
    level: Tensor | None,
    required: Tensor | None,
    slot: Tensor,
    rates: Tensor,
    sharpness: float,
) -> tuple[Tensor, Tensor, Tensor]:
    """F [B], and λ·R and c·λ·R [B, K], for rates in nats. A `level` is that of a minimum."""
    if level is None:
        earned = (program.linear * rates).sum(1, keepdim=True)
        bent = program.logarithmic / (program.logarithmic.sum(1, keepdim=True) + TINY)
        value = earned.where(earned > 0, 1.0).log()[:, 0] + (bent * rates.log()).sum(1)
        weight = program.linear * rates / (earned + TINY) + bent
    else:
        short = _shortfalls(level, rates, slot)
        weight = (sharpness * short).softmax(1) * level.sign()
        value, bent = -(weight * short).sum(1), (1 + sharpness) * weight
    if required is not None:
        short = sharpness * _shortfalls(required, rates, slot)
        value = value - _PENALTY / sharpness * softplus(short).sum(1)
        pull = _PENALTY * short.sigmoid()
        weight, bent = (
            weight + pull,
            bent + pull * (1 + sharpness * (-short).sigmoid().clamp(min=0.3)),
        )
    return value, weight, bent


def _time_step(time: Tensor, power: Tensor, slope: Tensor, bend: Tensor, budget: Tensor) -> Tensor:
    """The new times [B, S], from the slopes and curvatures in ln δ."""
    inverse, rows = (
        (bend + _DAMPING * time + TINY).reciprocal(),
        torch.stack((time, time * power), 1),
    )
    products = (rows * inverse[:, None]) @ torch.cat((rows, slope[:, None]), 1).mT
    by_time, mixed, excess, _, by_energy, surplus = products.view(-1, 6, 1).unbind(1)
    used, spent = (rows.sum(2, keepdim=True) + TINY).unbind(1)
    excess, surplus = excess + used * used.log(), surplus + spent * (spent / budget).log()
    # The prices if both budgets bind, and then each one's best answer to the other.
    schur = by_energy * (1 + _RIDGE) - mixed.square() / by_time + TINY
    energy_price = ((surplus - mixed * excess / by_time) / schur).relu()
    time_price = ((excess - mixed * energy_price) / by_time).relu()
    energy_price = ((surplus - mixed * time_price) / (by_energy + TINY)).relu()
    step = (slope - time_price * time - energy_price * rows[:, 1]) * inverse
    time = time * step.clamp(-_LONGEST_STEP, _LONGEST_STEP).exp()
    return time / time.sum(1, keepdim=True).clamp(min=1)


def _kept(link: AssignedLink, schedule: Schedule, sinr: Tensor) -> tuple[Tensor, Tensor | float]:
    """γ [B, K] at the SINRs without interference, and the power κ of those that a SINR follows."""
    if link.signatures is None:
        return torch.ones_like(sinr), 1.0
    (slot, order), gram = schedule.assignment, link.signatures.gram
    found = link.receiver.separation(gram, slot, sinr * link.sinr_gap[:, None], order)
    kept = found.gains(gram)
    return kept, (
        1 - found.leakage.sum(2) / (kept + TINY)
    ).relu() if link.receiver.weighs_noise else 1.0


def estimated(
    link: AssignedLink, schedule: Schedule, budget: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """F [B], with the times and powers [B, K+1] that give it. `budget` [B, 1] limits the energy."""
    slot, _ = schedule.assignment
    count, program, required = int(slot.max()) + 1, link.goal.program(), link.goal.required
    level = program.level if link.goal.objective.is_common_rate else None
    required = None if required is None else required * NATS_PER_BIT
    if link.goal.objective.needs_rates:  # the higher their share, the less power will do
        level, required = required, None
    objective = partial(_objective, program, level, required, slot)
    time, power = schedule.time[:, :count], schedule.relative_power[:, :count]
    own, counted = members(slot, count), harvesting_slots(time, link.causal).to(time.dtype)
    gain, (standby, sending) = (
        link.snr_at(power[:, 0]),
        link.harvest.scale * torch.stack((link.floor(), link.sending)),
    )

    def alone(time: Tensor, power: Tensor) -> tuple[Slots, Tensor, Tensor]:
        """The slots, the SINRs without interference, and their ∂ln/∂e."""
        slots = Slots.of(time, power, slot, link.causal)
        spent = root = gain * slots.energy + TINY
        if link.consumes:  # a hyperbola for max(0, e) leaves a slope to a user who has nothing
            excess = spent - standby - sending * slots.time
            root = excess.hypot(_CORNER * spent)
            spent = (excess + root) / 2
        sinr = spent / ((1 + link.inr[:, None] * slots.power) * slots.time + TINY)
        return slots, sinr.clamp(min=_LEAST_SINR), 1 / root

    # Draws bend the rates more, which shortens each step.
    for step in range(steps := 2 * _STEPS if link.consumes else _STEPS):
        sharpness = _SHARPNESS ** (step / (steps - 1))  # a sharp minimum allows only short steps
        slots, sinr, per_spent = alone(time, power)
        if step == 0 or (link.receiver.weighs_noise and step % _REFRESH == 0):
            kept, steepness = _kept(link, schedule, first := sinr)
        sinr = (kept * first * (sinr / first) ** steepness).clamp(min=_LEAST_SINR)
        efficiency = sinr.log1p()
        _, weight, bent = objective(slots.time * efficiency + TINY, sharpness)
        # The elasticities of R in the SINR, in its own time, and in the energy that reaches it.
        by_sinr, energy = steepness * sinr / ((1 + sinr) * efficiency), slots.energy + TINY
        by_time = 1 - by_sinr * (1 + per_spent * sending * slots.time)
        by_energy, concave = by_sinr * per_spent * gain * slots.energy, weight * efficiency
        columns = (
            weight * by_time,
            concave * (1 - by_time).square() + bent * by_time.square(),
            weight * by_energy / energy,
            (concave + bent) * (by_energy / energy).square(),
        )
        sums, radiated = torch.stack(columns, 1) @ own, time * power
        given = sums[:, 2:] @ counted.T * torch.stack((radiated, radiated.square()), 1)
        slope, bend = (sums[:, :2] + given).unbind(1)
        time = _time_step(time, power, slope, bend, budget)
    power = power * (budget / (time * power).sum(1, keepdim=True)).clamp(max=1)
    slots, sinr, _ = alone(time, power)
    sinr = sinr * (_kept(link, schedule, sinr)[0] if link.receiver.weighs_noise else kept)
    value, *_ = objective(slots.time * sinr.log1p() + TINY, _SHARPNESS)
    return value.nan_to_num(-torch.inf), widened(time, slot.shape[1]), widened(power, slot.shape[1])
