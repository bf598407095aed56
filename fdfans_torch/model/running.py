"""Who runs: a user who harvests more than its standby power, and has its required rate or any."""

from typing import NamedTuple

from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at, role_sums
from fdfans_torch.model.link import power_budget, unit_link
from fdfans_torch.model.problem import Problem, beam_of
from fdfans_torch.numerics.floats import squared
from fdfans_torch.objectives.goal import RATE_TOLERANCE
from fdfans_torch.physics.rate import NATS_PER_BIT


def meets_rate(problem: Problem, rates: Tensor) -> Tensor:
    """[B, K], at rates [B, K] in bit/s/Hz. A user without a required rate always does."""
    return rates * problem.bandwidth >= problem.required_rates * (1 - RATE_TOLERANCE)


def running(problem: Problem, rates: Tensor) -> Tensor:
    """[B, K]. A user has a rate only if its standby power leaves it something to send with."""
    return problem.user_mask & (rates > 0) & meets_rate(problem, rates)


class Alone(NamedTuple):
    """The most that each user could have at a layout, if the station served no other. [B, K]"""

    peak: Tensor  # W that arrive at the peak limit, with a beam of its own
    harvested: Tensor  # W, as a mean over the block
    rate: Tensor  # bit/s/Hz

    @classmethod
    def at(cls, problem: Problem, layout: Layout) -> "Alone":
        """The layout's own beams do not count, since they ignore whoever they cannot serve."""
        channel, tx = channel_at(problem, layout.positions), layout.tx.to(problem.dtype)
        down, up = role_sums(squared(channel), layout.tx, layout.rx)
        gain, budget = beam_of(problem).own_gain(channel, down, tx), power_budget(problem)[:, None]
        peak, mean, harvester = gain * problem.p_peak[:, None], gain * budget, problem.harvester
        harvested = (mean * harvester.best_efficiency(peak)).minimum(harvester.envelope(mean))
        snr = unit_link(problem).snr * up / budget * (harvested - problem.standby_power).relu()
        return cls(peak, harvested, snr.log1p() / NATS_PER_BIT)

    def needs(self, problem: Problem) -> tuple[Tensor, Tensor]:
        """The shares of that harvest and of that rate which each user needs."""
        required = problem.required_rates / problem.bandwidth
        return problem.standby_power / self.harvested, required / self.rate
