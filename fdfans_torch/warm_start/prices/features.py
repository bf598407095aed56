"""What the network sees of an instance, and how its outputs stand for prices.

Nothing here depends on the order of a user's paths or on a phase that they share.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.model.link import goal_of, unit_link
from fdfans_torch.model.problem import Problem, peak_gains, sources_of
from fdfans_torch.model.traits import has_beams, is_coupled
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.warm_start.prices.aim import Aim, covered_side

USER_FEATURES, PAIR_FEATURES = 20, 8
_PATHS = 4  # the strongest of each user
_TINY = 1e-300
_SMALLEST_SHARE = 1e-9


def shares_of(problem: Problem, prices: Tensor) -> Tensor:
    """Prices [B, K] without their scale: each user's share of the field, were it at its peak."""
    worth = prices * peak_gains(problem)
    return worth / (worth.sum(-1, keepdim=True) + _TINY)


def _task(problem: Problem, peak: Tensor, snr: Tensor, present: Tensor) -> list[Tensor]:
    """What is being solved, [B, K] each. Networks of format 1 read only the features before."""
    goal, ones = goal_of(problem), torch.ones_like(snr)
    program, harvester = goal.objective.program(goal.terms), problem.harvester
    required = 0 * snr if goal.required is None else goal.required
    senders = problem.array.size / 2
    share = BEAMS[problem.beam].largest_share(senders * ones)
    received = problem.p_peak[:, None] * peak * senders * share  # W, at best
    return [
        goal.objective.curvature * ones,
        program.prices_energy[:, None] * ones,
        (required * present.sum(-1, keepdim=True) / snr.log1p()).tanh(),
        has_beams(problem) * ones,
        share,
        harvester.power(received) / received,
        harvester.power(received / 10) / received * 10,
        snr.clamp(min=_SMALLEST_SHARE).log10() / 5,
        present.sum(-1, keepdim=True).log() / 2 * ones,
        is_coupled(problem) * ones,
    ]


@dataclass(frozen=True, eq=False)
class Features(Batch):
    """In float32. Padded users and paths have a weight of 0, and are ignored."""

    users: Tensor  # [B, K, USER_FEATURES]
    pairs: Tensor  # [B, K, 6, PAIR_FEATURES] of each two of a user's strongest paths
    pair_weights: Tensor  # [B, K, 6] how deep the two paths' fringes are
    present: Tensor  # [B, K]
    prior: Tensor  # [B, K] the shares of the solver's own rule, which the network corrects

    @classmethod
    def of(cls, problem: Problem, aim: Aim) -> Self:
        """`aim` is that of `Aim.at_peak_gains`."""
        link, peak = unit_link(problem), peak_gains(problem)
        prior = shares_of(problem, aim.prices)
        present = problem.user_mask & (problem.weights > 0) & (peak > 0)

        sources = sources_of(problem)
        parts = torch.cat(sources[:5], -1)
        parts = torch.nn.functional.pad(parts, (0, 0, 0, max(0, _PATHS - problem.paths)))
        strength = parts[..., 3].hypot(parts[..., 4]) / (peak.sqrt()[..., None] + _TINY)
        strength, order = strength.sort(dim=-1, descending=True, stable=True)
        x, z, distance, real, imaginary = parts.take_along_dim(order[..., :_PATHS, None], 2).unbind(
            -1
        )
        first, second = torch.triu_indices(_PATHS, _PATHS, 1, device=problem.device)

        def between(values: Tensor) -> Tensor:
            return (values[..., first] - values[..., second]).float()

        # Fringes across the area along x and z, and how much they bend over it.
        side, nearness = covered_side(problem), 1 / distance.clamp(min=1)
        along_x, along_z = between(x * nearness * side), between(z * nearness * side)
        fringes, bend = along_x.hypot(along_z), between(nearness * side**2 / 8).abs()
        phase = between(imaginary.atan2(real))
        # Only a slow fringe keeps its phase over the area.
        lasting = along_x.sinc() * along_z.sinc()
        depth = (2 * strength[..., first] * strength[..., second]).float()
        pairs = (
            4 * depth,
            fringes.log1p() / 2,
            along_x.abs() / (fringes + 1),
            along_z.abs() / (fringes + 1),
            (-fringes / 2).exp(),
            bend.log1p(),
            lasting * phase.cos(),
            (-fringes).exp() * phase.cos(),
        )

        snr = link.snr * (peak * problem.array.size / 2).square()
        mean_power = strength.square().sum(-1)
        users = (
            prior.clamp(min=_SMALLEST_SHARE).log().clamp(min=-8) / 3 + 1,
            4 * prior,
            2 * mean_power,
            2 * strength[..., 0],
            4 * strength[..., 1],
            4 * strength.pow(4).sum(-1),
            link.weights / (link.weights.amax(-1, keepdim=True) + _TINY),
            snr / (snr + 10),
            aim.leak_cost.tanh()[:, None].expand_as(snr),
            (1 / link.papr)[:, None].expand_as(snr),
            *_task(problem, peak, snr, present),
        )
        return cls(
            torch.stack(users, -1).where(present[..., None], 0.0).nan_to_num(0, 0, 0),
            torch.stack(pairs, -1).nan_to_num(0, 0, 0),
            depth.where(present[..., None], 0.0).nan_to_num(0, 0, 0),
            present,
            prior.nan_to_num(0, 0, 0),
        ).to(torch.float32)
