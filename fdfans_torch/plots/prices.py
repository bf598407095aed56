"""What a change of each user's channel is worth, at a solution."""

import torch
from torch import Tensor

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.model.allocation import Layout, Solution
from fdfans_torch.model.assigned_link import AssignedLink, assigned_link
from fdfans_torch.model.gains import Gains, channel_at, gains_of
from fdfans_torch.model.link import Schedule, link_at, whole_schedule
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives import objective_named


def role_prices(problem: Problem, solution: Solution) -> tuple[Tensor, Tensor]:
    """The slopes of Σλ·R, in bit/s/Hz, that give the worth of a TX and of an RX antenna at u.

    Real prices [B, K] make it Σ_k price_k·|h_k(u)|². Where beams are chosen or slots are shared,
    phases count, and a complex mixture c [B, R, K] makes it Σ_r |Σ_k c_rk·h_k(u)|².
    """
    layout, scheme = solution.allocation.layout, find_scheme(solution.scheme)
    gains, schedule = gains_of(problem, layout), whole_schedule(problem, solution.allocation)
    # A rough schedule leaves out a user without a channel, who would take all the weight.
    if not objective_named(problem.objective).is_exact:  # whose code a stored result lacks
        problem = problem.replace(objective="proportional")
    rough = evaluate(problem, layout, scheme, Effort.ROUGH, gains=gains)
    weights = rough.scheduled.multipliers.weights
    with torch.enable_grad():
        downlink = gains.downlink._replace(gains=gains.downlink.gains.detach().requires_grad_())
        tracked = gains._replace(downlink=downlink)
        link = assigned_link(link_at(problem, layout, tracked), problem, tracked)
        (per_gain,) = torch.autograd.grad((weights * link.rates(schedule)).sum(), downlink.gains)
    return (
        _tx_prices(problem, layout, gains, _finite(per_gain)),
        _rx_prices(link.detach(), schedule, weights, gains.uplink),
    )


def _finite(values: Tensor) -> Tensor:
    """A user who harvests nothing, or an instance that failed, has no price."""
    return values.where(values.isfinite(), 0.0)


def _tx_prices(problem: Problem, layout: Layout, gains: Gains, per_gain: Tensor) -> Tensor:
    """From the slopes π [B, K, R] in the downlink gains x.

    With x = |a|² of a chosen beam, c = π·conj(a)/√(Σ_k π·x). At the best beams the antennas'
    worths then add up to Σ π·x, as they do under real prices.
    """
    worth = per_gain * gains.downlink.gains
    if layout.beams is None:
        return _finite(worth.sum(-1) / gains.transmitted)
    amplitudes = channel_at(problem, layout.positions) @ layout.beams.mT
    return (_finite(per_gain / worth.sum(1, keepdim=True).sqrt()) * amplitudes.conj()).mT


def _rx_prices(link: AssignedLink, schedule: Schedule, weights: Tensor, uplink: Tensor) -> Tensor:
    """An antenna adds |Σ_j w_kj·h_j|² to the gain γ_k that user k keeps behind its combiner w_k."""
    per_logarithm = link.sensitivities(schedule, weights)[0]
    if link.signatures is None:
        return _finite(per_logarithm / uplink)
    slot, order = schedule.assignment
    alone, gram = link.replace(signatures=None).sending_under(schedule), link.signatures.gram
    snr = alone.snr * alone.slots.sinr_per_snr(link.inr) * link.sinr_gap[:, None]
    found = link.receiver.separation(gram, slot, snr, order)
    # These combiners are for channels with a norm of 1.
    scale = (per_logarithm / found.gains(gram)).sqrt()[..., None] * uplink.rsqrt()[:, None]
    return _finite(scale * found.combiners)
