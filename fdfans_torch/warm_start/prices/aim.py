"""The prices on the users' gains that a network corrects, and that the exchange then follows."""

import dataclasses
import math
from typing import Self

from torch import Tensor

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.methods.time_power.tdma import linear_schedule
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import gains_of
from fdfans_torch.model.link import Link, Schedule, unit_link
from fdfans_torch.model.problem import Problem, peak_gains
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import is_coupled
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.beams import BEAMS

# Stored networks read these prices, so their precision must not follow that of the search.
_GAP = 1e-5


def covered_side(problem: Problem) -> float:
    """Of a square as large as the area that the boxes cover, in wavelengths."""
    sides = (side or problem.array.min_spacing for side in problem.array.sides())
    return math.sqrt(math.prod(sides)) / problem.wavelength


@dataclasses.dataclass(frozen=True, eq=False)
class Aim(Batch):
    """The slopes of Σλ·R in bit/s/Hz."""

    prices: Tensor  # [B, K] in |h|² at a typical antenna
    leak_cost: Tensor  # [B] −∂/∂ln τ

    @classmethod
    def of(cls, link: Link, schedule: Schedule, weights: Tensor, total_gain: Tensor) -> Self:
        """For λ = `weights` [B, K], where Σ|h|² over all antennas is `total_gain` [B, K]."""
        to_gain, to_inr = link.sensitivities(schedule, weights)
        return cls((2 * to_gain / total_gain).nan_to_num(0.0, 0.0), to_inr * link.inr)

    @classmethod
    def at_layout(
        cls, problem: Problem, layout: Layout, scheme: Scheme, schedule: Schedule | None = None
    ) -> Self:
        """At a schedule that is known, or else at a rough one."""
        gains = gains_of(problem, layout)
        found = evaluate(problem, layout, scheme, Effort.ROUGH, gains=gains)
        schedule = found.scheduled.schedule if schedule is None else schedule
        weights = found.scheduled.multipliers.weights
        return cls.of(found.link, schedule, weights, gains.transmitted + gains.uplink)

    @classmethod
    def at_peak_gains(cls, problem: Problem, scheme: Scheme) -> Self:
        """The prices if every antenna stood on every user's highest peak, with TX and RX apart."""
        size = problem.array.size
        total = peak_gains(problem) * size
        link = unit_link(problem).replace(half_duplex=scheme.half_duplex)
        # Half of the array in each half of the area: pairs are about half a side apart.
        leak = size**2 / covered_side(problem) ** 2 if is_coupled(problem) else 1.0
        share = BEAMS[problem.beam].largest_share(scheme.home(problem).tx.to(total.dtype).sum(-1))
        link = link.replace(
            snr=link.snr * share[:, None] * (total / 2).square(), inr=link.inr * leak
        )
        found = linear_schedule(link, _GAP)
        return cls.of(link, found.schedule, found.multipliers.weights, total)
