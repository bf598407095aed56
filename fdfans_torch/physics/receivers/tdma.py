"""The paper's access."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.physics.receivers.receiver import Receiver


@dataclass(frozen=True)
class Tdma(Receiver):
    """One user a slot, for whom the station combines: γ = G_kk."""

    limitation = "it gives each user a slot of its own"

    def most_users(self, antennas: float) -> float:
        return 1

    def combiners(self, matrix: Tensor, order: Tensor) -> Tensor:
        return torch.diag_embed(torch.ones_like(matrix[..., 0]))
