"""The paper's Algorithm 3: positions by minorisation and projected gradient ascent.

Each iteration maximises a quadratic surrogate of the WSR less a collision penalty, and takes
the longest feasible step towards that maximum that Armijo's rule allows. Lengths are in
wavelengths.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Field
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import gains_of, role_sums
from fdfans_torch.model.link import link_of, schedule_of, unit_link
from fdfans_torch.model.problem import Problem, interference_of, planes, with_pattern
from fdfans_torch.numerics.batch import Batch, indices, put, where
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.channel import TURN
from fdfans_torch.physics.coupling import SelfInterference
from fdfans_torch.physics.geometry import distinct_pairs, squared_distances
from fdfans_torch.physics.rate import FixedSlots

ITERATIONS = 30
TOLERANCE = 1e-4
PENALTY_WEIGHT = 10.0  # λ_c
PENALTY_FLOOR = 1e-4 / 3e-3  # ε: the paper's 0.1 mm, at its wavelength
_ARMIJO = 1e-4
_BACKTRACKS = 20


@dataclass(frozen=True, eq=False)
class Surface(Batch):
    """The WSR at a fixed schedule as a function of the positions, for a g ∝ ΣTX·ΣRX."""

    field: Field
    roles: Tensor  # [B, 2, M] TX and RX, as 0 or 1
    users: Tensor  # [B, 4, K] the tensors of `FixedSlots`, and the weights
    interference: SelfInterference

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> Self:
        field, link = Field.of(problem), unit_link(problem)
        roles = torch.stack((allocation.tx, allocation.rx), 1).to(problem.dtype)
        snr = BEAMS[problem.beam].summed_share(link.snr, roles[:, 0]) * field.amplitude**4
        fixed = FixedSlots.of(schedule_of(problem, allocation).slots, snr, link.inr)
        return cls(field, roles, torch.stack((*fixed, link.weights), 1), interference_of(problem))

    def _climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, ...]:
        (tx, rx), (*slots, weights) = self.roles.unbind(1), self.users.unbind(1)
        gains, adjoint = self.field.with_adjoint(x, z)
        coupling, leaks = self.interference.with_slopes(x, z, tx, rx)
        (down, up), fixed = role_sums(gains, tx, rx), FixedSlots(*slots)
        price, cost = fixed.slopes(down, up, coupling[:, None], weights)
        slopes = adjoint(torch.stack((price * up, price * down), 2) @ self.roles) - cost * leaks
        return (weights * fixed.rates(down, up, coupling[:, None])).sum(-1), *slopes.chunk(2, 1)

    def climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, ...]:
        """The WSR [B] in bit/s/Hz and its slopes in x and z, at coordinates [B, M]."""
        return in_pieces(Surface._climb, x.shape[1] * self.field.sources.x[0].numel(), self, x, z)


@dataclass(frozen=True, eq=False)
class _Point(Batch):
    x: Tensor  # [B, M]
    z: Tensor
    wsr: Tensor  # [B]
    merit: Tensor  # [B] the WSR less the penalty
    slope_x: Tensor  # [B, M] of the merit
    slope_z: Tensor


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """Feasible positions that are no worse at the allocation's roles, time and power."""
    surface, region = Surface.of(problem, allocation), Region.of(problem)
    x, z = planes(problem, allocation.positions)
    pull = torch.hypot(*surface.climb(x, z)[1:]).mean(-1)
    # In this unit the hardest push between two antennas is λ_c/M of the WSR's mean pull on one,
    # so the penalty steers the search and cannot swamp it.
    weight = PENALTY_WEIGHT * pull * PENALTY_FLOOR**2 / x.shape[1]
    start = point = _assess(surface, region, weight, x, z)
    # With several sources ℓ is loose by orders of magnitude, and the surrogate's own step would
    # pass for convergence. So η starts where the step crosses a box, and later at twice its last.
    longest = 2 * region.reach / pull
    running = indices(pull > 0)
    for _ in range(ITERATIONS):
        if not len(running):
            break
        before = point[running]
        here = allocation[running].replace(positions=region.positions(before.x, before.z))
        step = torch.maximum(1 / curvature(problem[running], here), longest[running])
        after, step = _search(surface[running], region, weight[running], before, step)
        point, longest = put(point, running, after), longest.index_copy(0, running, 2 * step)
        running = running[after.wsr - before.wsr > TOLERANCE * before.wsr.clamp(min=1)]
    moved = allocation.layout.replace(positions=region.positions(point.x, point.z))
    return where(point.wsr > start.wsr, moved, allocation.layout)


def curvature(problem: Problem, allocation: Allocation) -> Tensor:
    """The surrogate's Σ α_k b_k ℓ_k, [B] in bit/s/Hz per squared wavelength."""
    gains = gains_of(problem, allocation.layout)
    link = link_of(problem, allocation, gains)
    to_log_gain, _ = link.sensitivities(schedule_of(problem, allocation), link.weights)
    relative = hessian_bound(problem, allocation.layout) / (gains.transmitted * gains.uplink)
    return (to_log_gain * relative).where(to_log_gain > 0, 0.0).sum(-1)


def hessian_bound(problem: Problem, layout: Layout) -> Tensor:
    """ℓ [B, K]: no positions in the boxes give Σ_TX|h|²·Σ_RX|h|² a Hessian of larger norm.

    |h|² is a sum over pairs of sources. A source with itself varies only as r^(−ν); the phase
    between two of them turns at most twice a wavelength.
    """
    region, (gains, exponent) = Region.of(problem), with_pattern(problem)
    x, y, z = (problem.source_positions / problem.wavelength).unbind(-1)
    beyond_x = (x.abs() - region.high[0].max()).clamp(min=0)
    beyond_z = (z.abs() - region.high[1].max()).clamp(min=0)
    # No bound exists for a source amid the antennas; the line search copes with one there.
    nearest = (beyond_x.square() + y.square() + beyond_z.square()).sqrt().clamp(min=1)
    amplitude = gains.abs() * (nearest * problem.wavelength) ** (-exponent / 2)
    closest = nearest.where(amplitude > 0, torch.inf).amin(-1)
    peak, own = amplitude.sum(-1).square(), amplitude.square().sum(-1)
    mixed, fading = (peak - own).clamp(min=0), exponent / closest
    slope = peak * fading + mixed * 2 * TURN
    curvature = peak * fading * (exponent + 1) / closest
    curvature = curvature + mixed * TURN * (4 * TURN + 4 * fading + 1 / closest)
    tx, rx = (role.sum(-1, keepdim=True).to(peak.dtype) for role in (layout.tx, layout.rx))
    return (tx + rx) * peak * curvature + 2 * (tx * rx).sqrt() * slope.square()


def crowding(x: Tensor, z: Tensor, spacing: float) -> tuple[Tensor, Tensor, Tensor]:
    """The paper's Σ 1/max(ε, distance − spacing) over pairs [B], and its slopes [B, M]."""
    distance = squared_distances(x, z).where(distinct_pairs(x), torch.inf).sqrt()
    gap = distance - spacing
    nearness = 1 / gap.clamp(min=PENALTY_FLOOR)
    pull = (nearness.square() / distance).where(gap > PENALTY_FLOOR, 0.0)
    slope_x, slope_z = ((pull * (at[:, None] - at[..., None])).sum(-1) for at in (x, z))
    return nearness.sum((1, 2)) / 2, slope_x, slope_z


def _assess(surface: Surface, region: Region, weight: Tensor, x: Tensor, z: Tensor) -> _Point:
    wsr, slope_x, slope_z = surface.climb(x, z)
    if region.independent:
        return _Point(x, z, wsr, wsr, slope_x, slope_z)
    penalty, push_x, push_z = in_pieces(crowding, x.shape[1] ** 2, x, z, region.spacing)
    slope_x, slope_z = slope_x - weight[:, None] * push_x, slope_z - weight[:, None] * push_z
    return _Point(x, z, wsr, wsr - weight * penalty, slope_x, slope_z)


def _search(
    surface: Surface, region: Region, weight: Tensor, point: _Point, step: Tensor
) -> tuple[_Point, Tensor]:
    """Halve each step [B] until it is feasible and gains enough. Without one, the point stays."""
    trying = indices(step.isfinite())
    for _ in range(_BACKTRACKS):
        if not len(trying):
            break
        old, length = point[trying], step[trying, None]
        aim_x, aim_z = region.clip(old.x + length * old.slope_x, old.z + length * old.slope_z)
        # Antennas that have room move. The others try one axis at a time, as a packed grid jams.
        x, z = region.hold_back(aim_x, aim_z, old.x, old.z)
        x, z = region.hold_back(aim_x, z, x, z)
        x, z = region.hold_back(x, aim_z, x, z)
        new = _assess(surface[trying], region, weight[trying], x, z)
        promised = (old.slope_x * (x - old.x) + old.slope_z * (z - old.z)).sum(-1)
        good = (new.merit - old.merit >= _ARMIJO * promised) & (new.wsr > old.wsr)
        good = good & region.spaced(x, z)
        point = put(point, trying[good], new[good])
        trying = trying[~good]
        step = step.index_copy(0, trying, step[trying] / 2)
    return point, step
