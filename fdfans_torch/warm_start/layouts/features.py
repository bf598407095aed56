"""What a network of layouts sees of each user."""

import torch
from torch import Tensor

from fdfans_torch.model.link import unit_link
from fdfans_torch.model.problem import Problem, peak_gains, sources_of
from fdfans_torch.numerics.floats import TINY

USER_FEATURES = 6
_SNR_DECADES = 5


def user_features(problem: Problem) -> tuple[Tensor, Tensor]:
    """[B, K, 6] in float32, and which users are present [B, K]. The others have zeros.

    Of the strongest path: the turns of its phase across the array's area along x and along z, the
    turns by which its wavefront bends there, and its share of the power. Then the user's weight
    over the highest, and a fifth of log₁₀ of the SNR that it could have at best.
    """
    parts = torch.cat(sources_of(problem)[:5], -1)
    power = parts[..., 3:].square().sum(-1)
    strongest, path = power.max(2, keepdim=True)
    x, z, distance, _, _ = parts.take_along_dim(path[..., None], 2)[:, :, 0].unbind(-1)
    width, height = (side / problem.wavelength for side in problem.array.sides())
    snr = unit_link(problem).snr * (peak_gains(problem) * problem.array.size / 2).square()
    features = (
        x / distance * width,
        z / distance * height,
        (width**2 + height**2) / (8 * distance),
        strongest[..., 0] / (power.sum(2) + TINY),
        problem.weights / (problem.weights.amax(1, keepdim=True) + TINY),
        snr.log10() / _SNR_DECADES,
    )
    present = problem.user_mask & (snr > 0)
    users = torch.stack(features, -1).where(present[..., None], 0.0)
    return users.nan_to_num(0, 0, 0).float(), present
