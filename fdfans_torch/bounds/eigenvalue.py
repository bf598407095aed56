"""What any beams can do for all users at once, at antennas that cannot move."""

import math

import torch
from torch import Tensor

from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.floats import squared
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.array import all_splits

_ENUMERATED = 8  # groups


def largest_steered_sum(problem: Problem, scheme: Scheme, worth: Tensor) -> Tensor:
    """A bound [B] on Σ worth·x·ΣRX over all beams and roles, for `worth` [B, K].

    Σ π·|h·w|² is at most the largest eigenvalue of Σ π·conj(h)·hᵀ over the TX antennas.
    """
    home, groups = scheme.home(problem), problem.array.groups
    channel, tx, rx = channel_at(problem, home.positions), home.tx[:1], home.rx[:1]
    if scheme.chooses_roles and groups <= _ENUMERATED:
        tx = all_splits(groups, problem.device)[:, problem.group]
        rx = ~tx
    elif scheme.chooses_roles:
        tx = rx = tx | rx
    senders = tx.argsort(dim=1, descending=True, stable=True)[:, : int(tx[0].sum())]

    def largest(channel: Tensor, worth: Tensor) -> Tensor:
        prices = worth[..., None] * (squared(channel) @ rx.T.to(worth.dtype))
        rows = (channel[..., senders] * prices.sqrt()[..., None]).transpose(1, 2)
        gram = rows @ rows.mH if rows.shape[2] < rows.shape[3] else rows.mH @ rows
        finite = gram.isfinite().flatten(1).all(1)
        values = torch.linalg.eigvalsh(choose(finite, gram, torch.zeros_like(gram)))
        return values.amax((1, 2)).where(finite, math.inf)

    return in_pieces(largest, problem.users * senders.numel(), channel, worth) * (1 + 1e-12)
