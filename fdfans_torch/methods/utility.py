"""The objective as a function of the users' gains, once time and power have followed them.

The layout and beam methods climb this model, so they need no schedule for each trial. Let x be a
user's g/(1 + t·p) over its value at the anchor. At fixed prices of time, the user's part of the
Lagrangian is a concave function of x alone. It is matched to second order by a shifted isoelastic
utility,

    ψ(x) = u·(1 − b)·(z^(1 − η) − 1)/(1 − η),        z = (x − b)/(1 − b).

u is the objective's slope in ln g, scaled to sum to 1. With the SINR s, ℓ = ln(1 + s),
q = s/(1 + s) and the user's curvature c, the elasticity of that slope is

    η/(1 − b) = c·q·ℓ² / ((1 − c)·q²·ℓ + c·(ℓ − q)²).

No slot gives a rate above g·E. So a rate that is held, at c = 1, has its barrier at b = ℓ/s.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import Gains, coupling_at, gains_from_channel, gains_of
from fdfans_torch.model.link import link_at, power_budget, schedule_of, unit_link
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.harvesters.harvester import Harvester

# Corners of a harvester's curve are rounded over this share of their input, at the least.
FINE_ROUNDING = 0.03
_LEAST_DISTANCE = 1e-2  # z, below which ψ goes on along its tangent
_LEAST_SINR = 1e-7
_HIGHEST_ELASTICITY, _SOFT_ELASTICITY = 50.0, 4.0
_TINY = 1e-300


class Margins(NamedTuple):
    """Σψ, and its slopes."""

    value: Tensor  # [B]
    by_gain: Tensor  # [B, K, R] in a beam's gain, for each unit of the beam's share
    by_share: Tensor  # [B, R]
    by_uplink: Tensor  # [B, K]
    by_coupling: Tensor  # [B]


@dataclass(frozen=True, eq=False)
class Utility(Batch):
    """Σψ is 0 at the anchor, and about ln 2 when all gains are twice as high. [B, K] each."""

    weights: Tensor  # u
    barrier: Tensor  # b
    elasticity: Tensor  # η
    scale: Tensor  # x for one watt harvested, an uplink gain of 1, and no self-interference
    leak: Tensor  # t·p for a coupling of 1
    power: Tensor  # [B] W, of the slots that radiate
    span: Tensor  # [B] the Σψ that would double the objective, to first order
    harvester: Harvester

    @classmethod
    def around(
        cls,
        problem: Problem,
        allocation: Allocation,
        multipliers: Multipliers,
        gains: Gains | None = None,
    ) -> Self:
        """Anchored at an allocation whose schedule is the best for its layout."""
        gains, schedule = (
            gains or gains_of(problem, allocation.layout),
            schedule_of(problem, allocation),
        )
        link, slots, power = (
            link_at(problem, allocation.layout, gains),
            schedule.slots,
            allocation.power.amax(-1),
        )
        power = power.where(power > 0, problem.p_peak)
        snr = (
            link.snr if link.harvest is None else link.harvest.snr_at(power / power_budget(problem))
        )
        weights, _ = slots.slopes(snr, link.inr, multipliers.weights)
        rates, curvature = slots.rates(snr, link.inr), multipliers.curvature
        if link.goal.required is not None:
            # A rate near its requirement must not be given up, even while that costs nothing.
            curvature = curvature.maximum(
                (link.goal.required / rates).nan_to_num().clamp(max=1) ** 2
            )
        sinr = (snr * slots.sinr_per_snr(link.inr)).clamp(min=_LEAST_SINR)
        efficiency, share = sinr.log1p(), sinr / (1 + sinr)
        barrier = efficiency / sinr * (2 * curvature - 1).clamp(min=0)
        elasticity = curvature * share * efficiency.square() * (1 - barrier)
        elasticity /= torch.lerp(
            share.square() * efficiency, (efficiency - share).square(), curvature
        )

        harvester = problem.harvester.rounded(FINE_ROUNDING)
        harvested = gains.downlink.mean(
            harvester.power(power[:, None, None] * gains.downlink.gains)
        )
        scale = (1 + link.inr[:, None] * slots.power) / (harvested * gains.uplink)
        counted = (weights > 0) & scale.isfinite()
        total = weights.where(counted, 0.0).sum(-1).clamp(min=_TINY)
        return cls(
            (weights / total[:, None]).where(counted, 0.0),
            barrier.where(counted, 0.0),
            elasticity.clamp(max=_HIGHEST_ELASTICITY).where(counted, 0.0),
            scale.where(counted, 0.0),
            unit_link(problem).inr[:, None] * slots.power,
            power,
            ((multipliers.weights * rates).sum(-1) / total).clamp(min=1),
            harvester,
        )

    @property
    def clearance(self) -> Tensor:
        """[B]: the mean share of its gain that a user can lose before it meets its barrier."""
        return 1 - (self.weights * self.barrier).sum(-1)

    def damped(self, damping: Tensor) -> Self:
        """With more elasticity [B], which keeps the maximiser nearer to the anchor."""
        return self.replace(elasticity=self.elasticity + damping[:, None])

    def softened(self) -> Self:
        """For long steps: without barriers, and with a moderate elasticity.

        A held rate whose time is free has u = 0, and a long step would give away all its gain. As
        b ∝ 1/g, the elasticity η = 4 that holds up the neediest user gives the others u ∝ b^(η−1).
        """
        highest, neediest = self.barrier.max(-1, keepdim=True)
        least = (self.barrier / (highest + _TINY)) ** (_SOFT_ELASTICITY - 1)
        weights = self.weights.maximum(least * self.weights.gather(-1, neediest))
        return self.replace(
            weights=weights / weights.sum(-1, keepdim=True).clamp(min=_TINY),
            barrier=torch.zeros_like(self.barrier),
            elasticity=(self.elasticity / (1 - self.barrier)).clamp(max=_SOFT_ELASTICITY),
        )

    def of_ratios(self, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """Σψ [...] and its slopes [..., K], at x [..., K]."""
        distance = (ratio - self.barrier) / (1 - self.barrier)
        inside, exponent = distance.clamp(min=_LEAST_DISTANCE), 1 - self.elasticity
        exponent = exponent.where(exponent != 0, 1e-100)
        grown = (exponent * inside.log()).expm1()
        slope = (1 + grown) / inside
        value = (grown / exponent).addcmul(slope, distance - inside)
        return (self.weights * (1 - self.barrier) * value).sum(-1), self.weights * slope

    def margins(self, downlink: Downlink, uplink: Tensor, coupling: Tensor | float) -> Margins:
        """For the uplink gains [B, K] and the coupling C [B]."""
        power = self.power[:, None, None]
        by_beam, slope = self.harvester.power_and_slope(power * downlink.gains)
        leak = self.leak * (coupling[:, None] if isinstance(coupling, Tensor) else coupling)
        harvested, scale = downlink.mean(by_beam), self.scale / (1 + leak)
        ratio = scale * harvested * uplink
        value, by_ratio = self.of_ratios(ratio)
        price = (by_ratio * scale * uplink)[..., None]
        return Margins(
            value,
            price * power * slope,
            (price * by_beam).sum(1),
            by_ratio * scale * harvested,
            -(by_ratio * ratio * self.leak / (1 + leak)).sum(-1),
        )


def margins_at(problem: Problem, layout: Layout, utility: Utility, channel: Tensor) -> Margins:
    """Those of a layout whose channel [B, K, M] is known."""
    downlink, uplink, _ = gains_from_channel(problem, layout, channel)
    return utility.margins(downlink, uplink, coupling_at(problem, layout))
