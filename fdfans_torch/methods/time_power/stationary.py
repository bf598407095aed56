"""A local optimum of the true problem near a schedule, for any goal and harvester.

This is the primal-dual barrier method with a line search, on the objective's `Program` in the times
x of `ExactRates` and the common level t. A slot that is silent in the start stays so. The slacks

    s = (x,  σ,  1 − Σx,  1 − E),        σ = (R − level·t,  R − required),

stay positive, and each step climbs the merit Σ linear·R + t − price·E + Σ τ·ln s. Here τ is the
barrier parameter μ, or the weight of a term ln R of the objective. With the multipliers z, and λ
the whole multiplier of each rate, Newton's step solves

    (∇sᵀ·diag(z/s)·∇s − Σ λ·∇²R)·Δ = the merit's gradient,        Δz = τ/s − z − z·Δs/s.

Where that matrix is not positive definite, the convex terms of ∇²R are left out. The surplus σ is
a variable of its own, with an exact penalty on its excess over the true one, because steps that
kept the true surplus positive could only crawl along a curved limit. A ratio becomes a price on
energy (Dinkelbach). The harvester's corners are averaged from below, over a width that falls with
μ, so a rate that is met on that curve is met on the true one. A step costs O(K³).
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.methods.time_power.concave import RATE_MARGIN
from fdfans_torch.methods.time_power.exact_rates import Derivatives, ExactRates
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import (
    Batch,
    choose,
    in_runs,
    indices,
    marked_first,
    picked,
    scattered,
    select,
    where,
)
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import piece_size
from fdfans_torch.objectives.objective import Program, least_share
from fdfans_torch.physics.rate import NATS_PER_BIT

_ITERATIONS = 200
FIRST_GAP, LAST_GAP = 1e-2, 1e-8  # Σμ over the objective's size
_GAP_FACTOR = 0.2
_LAST_GAIN = 1e-12  # that a step promises at the end; the multipliers are good to its root
_WIDTH_EXPONENT = 2 / 3  # the width is the gap to this power
LAST_WIDTH = LAST_GAP**_WIDTH_EXPONENT
_FRACTION_TO_BOUNDARY = 0.99
_PENALTY = 1.5  # over the multiplier
_LEAST_SHARE = 0.8  # of what a rate must pass, in any iterate
_SLIVER = 1e-7  # of the longest slot that radiates
_STEP_LENGTHS = 6  # tried at once, each a third of the one before


@dataclass(frozen=True, eq=False)
class Stationary(Batch):
    """A schedule with the multipliers of its program, to one common scale and for rates in bits."""

    schedule: Schedule
    weights: Tensor  # [B, K] the objective's part of λ
    floor_weights: Tensor  # [B, K] ν, the required rates' part
    energy_price: Tensor  # [B] the objective's own
    budget_price: Tensor  # [B] that of E ≤ 1


class _Fixed(NamedTuple):
    exact: ExactRates
    program: Program
    floors: Tensor  # [B, K] required rates in nats
    counted: Tensor  # [B, S] 1 for each slack that takes part
    enough: Tensor  # [B] a least R/level at which to stop
    last_gap: Tensor  # [B]


class _Iterate(NamedTuple):
    done: Tensor  # [B]
    point: Tensor  # [B, 2·slots] x
    level: Tensor  # [B] t
    surplus: Tensor  # [B, 2, K] σ
    dual: Tensor  # [B, S] z
    gap: Tensor  # [B]
    reach: Tensor  # [B] the longest share of Newton's step to try


def _needed(fixed: _Fixed, level: Tensor) -> Tensor:
    """What each rate must pass, [..., B, 2, K]: level·t, and its requirement."""
    common = fixed.program.level * level[..., None]
    return torch.stack((common, fixed.floors.expand_as(common)), -2)


def _of_rates(values: Tensor, users: int) -> Tensor:
    """Of values [..., S], those of σ: [..., 2, K]."""
    return values[..., -2 - 2 * users : -2].unflatten(-1, (2, users))


def _slacks(
    fixed: _Fixed, point: Tensor, level: Tensor, surplus: Tensor, rates: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """s [..., B, S], with 1 for those that take no part; σ's excess [..., B, S]; and E [..., B]."""
    energy = point.chunk(2, -1)[1].sum(-1) * fixed.exact.papr
    budgets = 1 - torch.stack((point.sum(-1), energy), -1)
    true = rates[..., None, :] - _needed(fixed, level)
    slacks = torch.cat((point, surplus.maximum(true).flatten(-2), budgets), -1)
    excess = pad((surplus - true).relu().flatten(-2), (point.shape[-1], 2))
    return slacks.where(fixed.counted > 0, 1.0), excess * fixed.counted, energy


def _targets(
    fixed: _Fixed, level: Tensor, rates: Tensor, energy: Tensor, gap: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """τ [B, S], the price of energy [B], and the objective's size [B]."""
    program, users = fixed.program, rates.shape[1]
    earned = (program.linear * rates).sum(-1)
    size = (
        (program.linear * rates.abs()).sum(-1)
        + program.logarithmic.sum(-1)
        + level.abs()
        + program.energy_price * energy
    )
    barrier = fixed.counted * (gap * size / fixed.counted.sum(-1))[:, None]
    weights = pad(program.logarithmic, (barrier.shape[1] - 2 * users - 2, users + 2))
    price = program.energy_price + earned.relu() / (energy + program.overhead)
    return weights.where(weights > 0, barrier), price, size


def _newton_step(
    fixed: _Fixed,
    model: Derivatives,
    slacks: Tensor,
    dual: Tensor,
    targets: Tensor,
    price: Tensor,
    excess: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """Δ(x, t), Δs [B, S], and the gain [B] that they promise."""
    program, (users, size) = fixed.program, model.gradient.shape[1:]
    by_rate = pad(model.gradient, (0, 1))
    by_common = torch.cat((model.gradient, -program.level[..., None]), 2)
    by_time = pad(torch.ones_like(model.along), (0, 1))
    by_energy = pad(fixed.exact.papr[:, None].expand(-1, size // 2), (size // 2, 1))
    rows = torch.cat((by_common, by_rate, -torch.stack((by_time, by_energy), 1)), 1)
    free = torch.cat((fixed.counted[:, :size], program.level.amax(-1, True).sign()), 1)
    pull, stiffness = targets.addcmul(dual, excess) / slacks, dual / slacks
    gradient = program.linear[:, None] @ by_rate + pull[:, None, size:] @ rows
    gradient = gradient[:, 0] + pad(pull[:, :size], (0, 1), value=1) - price[:, None] * by_energy

    weights = program.linear + _of_rates(dual, users).sum(1)  # λ
    factors = torch.cat((rows, pad(model.concave, (0, 1))), 1)
    matrix = factors.mT @ (factors * torch.cat((stiffness[:, size:], weights), 1)[..., None])
    matrix = matrix + torch.diag_embed(pad(stiffness[:, :size], (0, 1)))
    bend = (weights[:, None] @ model.by_power)[:, 0].repeat(1, 2)
    bends = torch.stack((bend, bend.clamp(max=0))) * model.along
    slot = torch.arange(size, device=bend.device) % (size // 2)
    blocks = bends[..., None] * model.along[:, None] * (slot[:, None] == slot)
    # A unit diagonal suits times that differ by many orders of magnitude.
    scale = matrix.diagonal(dim1=1, dim2=2).rsqrt().where(free > 0, 0.0)
    pairs = scale[..., None] * scale[:, None]
    matrices = ((matrix - pad(blocks, (0, 1, 0, 1))) * pairs).where(pairs > 0, 0.0)
    factor, failed = torch.linalg.cholesky_ex(matrices + torch.diag_embed(1 - free + 1e-14))
    right = (gradient * scale).where(free > 0, 0.0)[..., None]
    scaled = torch.cholesky_solve(right, choose(failed[0] == 0, factor[0], factor[1]))
    change = scaled[..., 0] * scale
    slack_change = torch.cat((change[:, :size], (rows @ change[..., None])[..., 0]), 1)
    promised = (scaled * right).sum((1, 2)) + (dual * excess).sum(1)
    return change, (slack_change - excess) * fixed.counted, promised


def _longest(values: Tensor, change: Tensor) -> Tensor:
    """The share [B] of a change [B, S] that leaves the values positive."""
    return 1 / (-(change / (values + TINY)).amin(-1) / _FRACTION_TO_BOUNDARY).clamp(min=1)


def _step(state: _Iterate, fixed: _Fixed) -> _Iterate:
    program, width, users = fixed.program, state.gap**_WIDTH_EXPONENT, fixed.floors.shape[1]
    model = fixed.exact.derivatives(state.point, width)
    slacks, excess, energy = _slacks(fixed, state.point, state.level, state.surplus, model.rate)
    targets, price, size = _targets(fixed, state.level, model.rate, energy, state.gap)
    dual = state.dual.clamp(targets / slacks / 100, 100 * targets / slacks)
    step = _newton_step(fixed, model, slacks, dual, targets, price, excess)
    change, slack_change, promised = step
    dual_change = (targets - dual * slack_change) / slacks - dual

    shares = 3.0 ** -torch.arange(_STEP_LENGTHS, dtype=size.dtype, device=size.device)[:, None]
    shares = pad(shares, (0, 0, 1, 0)) * state.reach
    lengths = (shares * _longest(slacks, slack_change))[..., None]
    points = state.point + (lengths * change[:, :-1]).nan_to_num()
    levels, rates = state.level + lengths[..., 0] * change[:, -1], fixed.exact.rates(points, width)
    surplus, needed = _of_rates(slacks + lengths * slack_change, users), _needed(fixed, levels)
    trials, excess, energies = _slacks(fixed, points, levels, surplus, rates)
    barrier = targets * (trials / slacks).log() - _PENALTY * (dual + dual_change.relu()) * excess
    merits = (program.linear * rates).sum(-1) + levels - price * energies + barrier.sum(-1)
    # Far below a limit the harvester may be flat, with no slope that leads back.
    strays = (rates < (_LEAST_SHARE * needed.amax(-2)).minimum(rates[0])).any(-1)
    merits = merits.nan_to_num(-math.inf).masked_fill(strays, -math.inf)
    best = merits.argmax(0), torch.arange(len(size), device=size.device)

    dual = dual + _longest(dual, dual_change)[:, None] * dual_change
    rates, reach = rates[best], (9 * shares[best].where(best[0] > 0, shares[-1] / 27)).clamp(max=1)
    last, met = state.gap <= fixed.last_gap, (rates >= fixed.floors * (1 - RATE_MARGIN)).all(-1)
    allowed = (state.gap * _GAP_FACTOR).where(state.gap > LAST_GAP, _LAST_GAIN) * size
    centred = (~(promised > allowed) & met) | (reach < LAST_GAP)
    done = (centred & last) | (least_share(rates, program.level) > fixed.enough)
    gap = (state.gap * _GAP_FACTOR).clamp(min=fixed.last_gap).where(centred, state.gap)
    # A σ far above the true surplus would hide from the next step that a limit is near.
    most = (rates[:, None] - needed[best]).abs() + gap[:, None, None] * needed[best]
    surplus, reach = surplus[best].minimum(most), reach.where(~centred, 1.0)
    new = _Iterate(done, points[best], levels[best], surplus, dual, gap, reach)
    return _Iterate(*(choose(state.done, *pair) for pair in zip(state, new, strict=True)))


def _maximise(fixed: _Fixed, point: Tensor, gap: Tensor) -> _Iterate:
    """From a point x inside both budgets, and the first gaps [B]."""
    rates = fixed.exact.rates(point, gap**_WIDTH_EXPONENT)
    share = least_share(rates, fixed.program.level)
    level = share.nan_to_num(posinf=0.0) * (1 - gap)
    needed = _needed(fixed, level)
    surplus = (needed - rates[:, None]).maximum(gap[:, None, None] * needed)
    slacks, _, energy = _slacks(fixed, point, level, surplus, rates)
    targets, *_ = _targets(fixed, level, rates, energy, gap)
    # Without a user there is nothing to gain.
    done = (share > fixed.enough) | (fixed.exact.slot == 0).all(1)
    start = _Iterate(done, point, level, surplus, targets / slacks, gap, torch.ones_like(gap))
    return iterate(_step, start, fixed, limit=_ITERATIONS)


def _spare(link: AssignedLink, slot: Tensor) -> Tensor:
    """The share [B] of the peak power that the neediest sender could do without.

    A user who gets nothing to send with has no slope that leads back. So neither the step inside
    nor the averaging of the harvester's floor may take that much.
    """
    received, shares, _, harvester = vars(link.harvest).values()
    brightest = received.where(shares[:, None] > 0, 0.0).amax(2) * link.papr[:, None]
    spare = 1 - harvester.sensitivity / brightest
    spare = spare * (1 - link.floor() / link.most_harvested()) if link.consumes else spare
    return spare.where(slot > 0, 1.0).amin(1)


def _used_slots(schedule: Schedule) -> Tensor:
    """A mask [B, S] of slot 0 and of the slots that have a user."""
    none = torch.zeros_like(schedule.time, dtype=torch.bool)
    return none.scatter_(1, pad(schedule.assignment[0], (1, 0)), True)


def _interior(link: AssignedLink, start: Schedule, gap: Tensor) -> Tensor:
    """x near a schedule, with positive times in slot 0 and in its users'. `gap` [B, 1] inside."""
    used, papr = _used_slots(start), link.papr
    levels = start.relative_power / papr[:, None]
    levels = torch.cat((levels.amax(1, True), levels[:, 1:]), 1).minimum(1 - gap)
    least = gap * (start.time * levels).sum(1, True) / levels[:, :1] / used.sum(1, True)
    time = start.time.maximum(least) * used
    time = time / (time.sum(1, True) / (1 - gap)).clamp(min=1)
    excess = ((time * levels).sum(1, True) * papr[:, None] / (1 - gap)).clamp(min=1)
    time = (time / excess).where(levels > 0, time)
    return torch.cat((time * (1 - levels), time * levels), 1)


def _stationary(link: AssignedLink, start: Schedule, gap: float, last_gap: float) -> Stationary:
    slot, order = start.assignment
    goal = link.goal.for_users((link.snr > 0) & (slot > 0))
    program, required = goal.program(), goal.required
    floors = torch.zeros_like(link.snr) if required is None else required
    floors = floors * (NATS_PER_BIT * (1 + RATE_MARGIN))
    live = program.linear + program.logarithmic + program.level + floors > 0
    sending = link.affordable(start.replace(slot=slot * live))
    spare, first = _spare(link, slot * live), torch.full_like(link.papr, gap)
    point = _interior(link, sending, (spare / 8).clamp(LAST_GAP, gap)[:, None])
    if link.consumes:
        first = ((spare.relu() / 4) ** (1 / _WIDTH_EXPONENT)).clamp(min(last_gap, gap), gap)
    # Slots without a user are left out, which makes each step cheaper.
    used = _used_slots(sending)
    slots, renumbered = marked_first(used), (used.cumsum(1) - 1).gather(1, slot * live)
    point = picked(point.unflatten(1, (2, -1)), slots[:, None])
    inner = Schedule(
        sending.time.gather(1, slots), sending.relative_power.gather(1, slots), renumbered, order
    )
    exact, point = ExactRates.of(link, inner, point[:, 1] > 0), point.flatten(1)

    def fixed_for(program: Program, floors: Tensor, enough: float) -> _Fixed:
        # Steps jam where a slot and what is left to send with vanish together, so R stays above 0.
        common = ((program.level + program.logarithmic > 0) | link.consumes) & live
        counted = pad(torch.cat((point > 0, common, floors > 0), 1), (0, 2), value=True)
        limits = (torch.full_like(link.papr, each) for each in (enough, last_gap))
        return _Fixed(exact, program, floors, counted.to(floors.dtype), *limits)

    fixed, best = fixed_for(program, floors, math.inf), point
    weights, floor_weights = program.linear, torch.zeros_like(floors)
    index = torch.arange(len(link), device=point.device)
    if required is not None:
        # A first phase raises the share of the required rates that all users have, up to 1.
        sharing = Program.of(link.goal.terms, level=floors)
        shared = _maximise(fixed_for(sharing, 0 * floors, 1.0), point, first)
        best, rates = shared.point, exact.rates(shared.point, shared.gap**_WIDTH_EXPONENT)
        index = indices(reached := least_share(rates, sharing.level) > 1)
        # Where the rates cannot be met, only their share counts.
        weights, own = weights * reached[:, None], _of_rates(shared.dual, floors.shape[1])[:, 0]
        floor_weights = own * ~reached[:, None]
        # Its steps are long, so a start that met the rates before it was moved inside stays.
        at_start = exact.rates(point, 0 * link.papr + LAST_WIDTH)
        met = least_share(at_start, sharing.level) > 1 - 4 * gap
        point = choose(met, point, best)
    found = _maximise(select(fixed, index), point[index], first[index])
    point = best.index_copy(0, index, found.point)
    dual = torch.zeros_like(fixed.counted).index_copy(0, index, found.dual)

    off, on = point.chunk(2, 1)
    power = link.papr[:, None] * on / (off + on).clamp(min=TINY)
    time, power = (scattered(each, slots, used.shape[1]) for each in (off + on, power))
    schedule = Schedule(time, power, slot, order)
    common, floor_weights = (
        _of_rates(dual, floors.shape[1]) + pad(floor_weights[:, None], (0, 0, 1, 0))
    ).unbind(1)
    earned = (program.linear * link.rates(schedule)).sum(-1) * NATS_PER_BIT
    price = program.energy_price + earned / (schedule.spent + program.overhead)
    prices = price / NATS_PER_BIT, dual[:, -1] / NATS_PER_BIT
    weights = weights + common * (program.level + program.logarithmic > 0)
    return Stationary(schedule, weights, floor_weights, *prices)


def stationary(
    link: Link, start: Schedule, gap: float = FIRST_GAP, last_gap: float = LAST_GAP
) -> Stationary:
    """From a start that radiates, and in its slots. A smaller first `gap` stays nearer to it."""
    link, (slot, order) = AssignedLink.of(link), start.assignment
    wanted = link.goal.needed() | (link.weights > 0)
    users = marked_first(wanted & (link.snr > 0) & (slot > 0), 1)  # a step costs their cube
    own = start.replace(slot=slot.gather(1, users), order=order.gather(1, users))
    size = piece_size(users.shape[1] ** 2 * max(link.harvest.shares.shape[1], 4) // 2, slot.device)
    found = in_runs(
        partial(_stationary, gap=gap, last_gap=last_gap), size, link.of_users(users), own
    )
    return found.replace(
        schedule=found.schedule.replace(slot=start.slot, order=start.order),
        weights=scattered(found.weights, users, slot.shape[1]),
        floor_weights=scattered(found.floor_weights, users, slot.shape[1]),
    )


def without_slivers(link: Link, schedule: Schedule) -> Schedule:
    """The barrier leaves a sliver of time to a slot that is of no use, and of power to any."""
    time, power = schedule.time, schedule.relative_power
    used = time > _SLIVER * time.where(power > 0, 0.0).amax(1, keepdim=True)
    radiates = used & (time * power > _SLIVER * (time * power).amax(1, keepdim=True))
    cleaned = schedule.replace(time=time * used, relative_power=power * radiates)
    standing = link.standing(schedule)
    return where(
        link.standing(cleaned) >= standing - 2 * _SLIVER * standing.abs(), cleaned, schedule
    )
