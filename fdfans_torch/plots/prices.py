"""What a change of each user's channel is worth, at a solution."""

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.gains import Gains, channel_at, gains_of
from fdfans_torch.model.link import schedule_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme


def _slopes(problem: Problem, solution: Solution) -> tuple[Gains, Tensor, Tensor]:
    """The gains, and the slopes of Σλ·R in ln g [B, K] and in the downlink gains x [B, K, R]."""
    allocation = solution.allocation
    gains, scheme = gains_of(problem, allocation.layout), find_scheme(solution.scheme)
    # A rough schedule leaves out a user without a channel, who would take all the weight.
    found = evaluate(problem, allocation.layout, scheme, Effort.ROUGH, gains=gains)
    link, weights = found.link, found.scheduled.multipliers.weights
    per_logarithm = link.sensitivities(schedule_of(problem, allocation), weights)[0]
    with torch.enable_grad():
        downlink = gains.downlink._replace(gains=gains.downlink.gains.detach().requires_grad_())
        timing = allocation.time, allocation.power, allocation.slot, problem.causal
        harvested = problem.harvester.gain_over(downlink, *timing)
        (slope,) = torch.autograd.grad(harvested.sum(), downlink.gains)
    per_gain = (per_logarithm / harvested.detach())[..., None] * slope
    # A user who harvests nothing, or an instance that failed, has no price.
    return gains, per_logarithm, per_gain.nan_to_num(0.0, 0.0, 0.0)


def user_prices(problem: Problem, solution: Solution) -> Tensor:
    """The slope of Σλ·R in the summed TX and RX gains, [B, 2, K] in bit/s/Hz."""
    gains, per_logarithm, per_gain = _slopes(problem, solution)
    down = (per_gain * gains.downlink.gains).sum(-1) / gains.transmitted
    return torch.stack((down, per_logarithm / gains.uplink), 1).nan_to_num(0.0, 0.0, 0.0)


def beam_mixtures(problem: Problem, solution: Solution) -> Tensor | None:
    """c [B, R, K], with which a TX antenna at u is worth Σ_r |Σ_k c_rk·h_k(u)|².

    With prices π on x = |a|², c = π·conj(a)/√(Σ_k π·x). At the best beams the antennas' worths
    then add up to Σ π·x, as they do under `user_prices`. None where no beams are chosen.
    """
    if (beams := solution.allocation.beams) is None:
        return None
    gains, _, prices = _slopes(problem, solution)
    amplitudes = channel_at(problem, solution.allocation.positions) @ beams.mT
    totals = (prices * gains.downlink.gains).sum(1, keepdim=True)
    return ((prices / totals.sqrt()).nan_to_num(0.0, 0.0, 0.0) * amplitudes.conj()).mT
