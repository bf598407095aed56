"""The interface of a receiver.

User k is heard with the SNR u_k·G_kk if it is alone, where G = HHᴴ is the Gram matrix of the
channels to the RX antennas. Beside others, a linear receiver listens along Σ_j w_j·h_j, with
w_k = 1. Every receiver here then gives SINR_k = u_k·γ_k, where

    γ_k = min over w of  w·G·wᴴ + Σ_{j≠k} ν_j·|w_j|².

They differ in the users j whom w may involve, and in ν_j: 0 to null a user, and 1/u_j to weigh it
against the noise. As γ is a minimum, its slopes are those of the right side at a fixed w.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from fdfans_torch.numerics.floats import TINY, squared

# Of G's diagonal. It keeps users with one channel finite, and changes γ only to second order.
_LOADING = 1e-13
_LEAST_SNR = 1e-100


class Separation(NamedTuple):
    """How the users of each slot are told apart. Rows belong to the user who is decoded."""

    combiners: Tensor  # w [..., K, K]
    noise: Tensor  # ν [..., K]

    @property
    def leakage(self) -> Tensor:
        """ν_j·|w_j|² [..., K, K], with a diagonal of 0. It is −∂γ_k/∂ln u_j."""
        leakage = squared(self.combiners) * self.noise[..., None, :]
        leakage.diagonal(dim1=-2, dim2=-1).zero_()
        return leakage

    def gains(self, gram: Tensor) -> Tensor:
        """γ [..., K], which at the minimum is Σ_j w_j·G_jk. Its error grows with Σ|w|²."""
        parts = (torch.view_as_real(each).flatten(-2) for each in (self.combiners, gram))
        return torch.linalg.vecdot(*parts).relu()


@dataclass(frozen=True)
class Receiver:
    """A law for the SINRs of the users who share a slot."""

    # Whether γ depends on the others' powers, so that ν is 1/u.
    weighs_noise: ClassVar[bool] = False
    # Whether the order of decoding counts, and so is part of a schedule.
    is_ordered: ClassVar[bool] = False
    # The name of a receiver that is never better under one schedule, if there is one.
    simpler: ClassVar[str | None] = None
    # The reason for any limit in `most_users`, for a message.
    limitation: ClassVar[str] = ""

    def most_users(self, antennas: float) -> float:
        """How many users a slot can hold, for so many RX antennas."""
        return math.inf

    def combiners(self, matrix: Tensor, order: Tensor) -> Tensor:
        """w [..., K, K] up to each row's scale, for G + diag(ν) and ranks of decoding [..., K].

        If w may involve all users of the slot, these are the rows of the inverse.
        """
        inverse = inverse_factor(matrix)  # `torch.cholesky_inverse` is wrong in forward mode
        return inverse.mH @ inverse

    def separation(self, gram: Tensor, slot: Tensor, snr: Tensor, order: Tensor) -> Separation:
        """For G [..., K, K], and each user's slot, u and rank of decoding, [..., K] each.

        A user in slot 0, or without any SNR, disturbs nobody. Differentiable.
        """
        own = gram.diagonal(dim1=-2, dim2=-1).real
        slot = slot * (snr * own > 0)
        together = (slot[..., None] == slot[..., None, :]) & (slot[..., None] > 0)
        noise = snr.clamp(min=_LEAST_SNR).reciprocal() * self.weighs_noise
        loading = (noise + _LOADING * own + TINY).where(slot > 0, 1.0)
        matrix = gram.where(together, 0.0)
        matrix.diagonal(dim1=-2, dim2=-1).add_(loading)
        rows = self.combiners(matrix, order)
        return Separation(rows * rows.diagonal(dim1=-2, dim2=-1).reciprocal()[..., None], noise)


def inverse_factor(matrix: Tensor) -> Tensor:
    """L⁻¹ [..., K, K] of Cholesky's factor, or NaN for a matrix that has none."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
    return inverse.where(failed[..., None, None] == 0, math.nan)
