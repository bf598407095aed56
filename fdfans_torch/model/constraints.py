"""Whether an allocation keeps the rules of its scheme."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.fitting import fitted_allocation
from fdfans_torch.model.moving import moving_cost
from fdfans_torch.model.problem import Problem, beam_of, planes
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.schemes import Scheme, find_scheme
from fdfans_torch.model.traits import slot_limit
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import kernel, over_pairs
from fdfans_torch.physics.geometry import nearest_squared
from fdfans_torch.support.errors import require_type

# Relative to the budget, or in wavelengths.
_TOLERANCE = 1e-9
_ROUNDING_STEPS = 8

_nearest_squared = kernel(nearest_squared)


def nearest_neighbours(x: Tensor, z: Tensor) -> Tensor:
    """Each antenna's squared distance to its nearest neighbour, for coordinates [B, M]."""
    return over_pairs(_nearest_squared, x, z)


@dataclass(frozen=True, eq=False)
class Feasibility(Batch):
    """`feasible` [B], and by how much each rule is broken, [B] each and 0 where it holds.

    Attributes:
        negative: the most negative time share, or power over its peak.
        time_budget: share of the block above 1, with the time that moving takes.
        average_power, peak_power: excess relative to p_avg and to p_peak, within any EIRP limit.
        half_duplex: power in an uplink slot, relative to p_peak.
        padded_users: their share of the block.
        slots: users in the fullest slot, beyond those that it may hold.
        boxes: m outside the box, or away from a port or a fixed antenna's place.
        spacing: m below the minimum.
        roles: antennas in a role that the scheme does not allow.
        beams: by which a beam's squared norm or the shares' sum passes 1, a share is negative, a
            weight off the TX antennas is not 0, or one is not what phase shifters can give.
    """

    feasible: Tensor
    negative: Tensor
    time_budget: Tensor
    average_power: Tensor
    peak_power: Tensor
    half_duplex: Tensor
    padded_users: Tensor
    slots: Tensor
    boxes: Tensor
    spacing: Tensor
    roles: Tensor
    beams: Tensor


def _beam_violation(problem: Problem, layout: Layout) -> Tensor:
    if layout.beams is None or layout.beam_shares is None:
        return torch.zeros_like(layout.positions[:, 0, 0])
    size, shares = layout.beams.abs(), layout.beam_shares
    stray = size.where(layout.tx[:, None] == 0, 0.0).amax(-1)
    unformed = (layout.beams - beam_of(problem).unit(layout.beams, layout.tx)).abs().amax(-1)
    stray = stray.maximum(unformed.where(shares > 0, 0.0))
    each = torch.stack((size.square().sum(-1) - 1, stray, -shares)).amax((0, 2))
    return each.maximum(shares.sum(-1) - 1)


def _layout_violations(problem: Problem, layout: Layout, scheme: Scheme) -> dict[str, Tensor]:
    array, home = problem.array, scheme.home(problem[:1])
    nearest = nearest_neighbours(*planes(problem, layout.positions))
    tx, rx = layout.tx.to(problem.dtype), layout.rx.to(problem.dtype)
    if scheme.chooses_roles:
        leaders = (tx.unflatten(-1, (array.groups, -1))[..., :1] == 1).to(tx.dtype)
        wanted = leaders.expand(-1, -1, array.size // array.groups).flatten(1)
        roles = ((tx != wanted) | (rx != 1 - wanted)).sum(-1)
        roles = roles + (wanted.sum(-1) - array.size // 2).abs()
    else:
        roles = ((tx != home.tx) | (rx != home.rx)).sum(-1).to(tx.dtype)
    return {
        "boxes": (layout.positions - scheme.project(problem, layout.positions)).abs().amax((1, 2)),
        "spacing": array.min_spacing - nearest.amin(-1).sqrt() * problem.wavelength,
        "roles": roles,
        "time_budget": moving_cost(problem, layout.positions, scheme).time - 1,
        "beams": _beam_violation(problem, layout),
    }


def _holds(problem: Problem, violations: dict[str, Tensor]) -> Tensor:
    # Float32 cannot hold a layout to the usual tolerance: allow for its rounding.
    rounding = _ROUNDING_STEPS * torch.finfo(problem.dtype).eps
    array = problem.array
    extent = max(array.nx, array.nz) * array.pitch + array.box_side
    length = max(_TOLERANCE * problem.wavelength, rounding * extent / 2)
    held = [
        amount <= (length if name in ("boxes", "spacing") else max(_TOLERANCE, rounding))
        for name, amount in violations.items()
    ]
    return torch.stack(held).all(0)


def layout_feasible(problem: Problem, layout: Layout, scheme: Scheme) -> Tensor:
    """[B]: whether it keeps the rules and is reached within a block. False if it is not finite."""
    return _holds(problem, _layout_violations(problem, layout, scheme))


def check(problem: Problem, allocation: Allocation, *, scheme: str = "fd_fans") -> Feasibility:
    """Test an allocation against every rule of a scheme, to 1e-9 in float64.

    The result has the mask `feasible` [B], and each rule's violation [B]: lengths in metres,
    times and powers relative to their budgets.
    """
    require_type("check", problem, Problem)
    definition, allocation = find_scheme(scheme), fitted_allocation(problem, allocation).detach()
    problem = within_eirp_limit(problem, definition)
    time, power = allocation.time, allocation.power / problem.p_peak[:, None]
    slot = allocation.slot
    assert slot is not None
    users = torch.zeros_like(time).scatter_add(1, slot, torch.ones_like(time))
    violations = _layout_violations(problem, allocation.layout, definition)
    violations |= {
        "negative": -torch.minimum(time, power).amin(-1),
        "time_budget": time.sum(-1) + violations["time_budget"],
        "average_power": (time * allocation.power).sum(-1) / problem.p_avg - 1,
        "peak_power": power.amax(-1) - 1,
        "half_duplex": power[:, 1:].amax(-1) * definition.half_duplex,
        "padded_users": (time.gather(1, slot) * (slot > 0)).where(~problem.user_mask, 0.0).sum(-1),
        "slots": users[:, 1:].amax(-1) - slot_limit(problem, definition.receivers(problem.array)),
    }
    amounts = {name: amount.detach().clamp(min=0) for name, amount in violations.items()}
    return Feasibility(feasible=_holds(problem, violations), **amounts)
