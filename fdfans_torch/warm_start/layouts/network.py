"""A network with several heads, each of which gives all positions and the groups' roles.

How well two users are told apart is |Σ_m exp(2πi·Δ·r_m)|² = Σ cos(2π·Δ·(r_m − r_n)), for the
difference Δ of their directions. So each pair of users is read as such cosines, at differences of
places that are learned. Equally good layouts lie far apart, which is why there are several heads.
"""

import math

import torch
from torch import Tensor, nn

from fdfans_torch.warm_start.layouts.features import USER_FEATURES
from fdfans_torch.warm_start.perceptron import perceptron


class LayoutNetwork(nn.Module):
    """Any number of users in any order, since they meet only in means."""

    def __init__(self, antennas: int, groups: int, width: int = 128, heads: int = 64) -> None:
        super().__init__()
        self.width, self.heads, self._sizes = width, heads, (2 * antennas, groups)
        self.differences = nn.Parameter(2 * torch.rand(2, width) - 1)  # over the area's sides
        self.own = nn.Linear(USER_FEATURES, width)
        self.pairs = nn.Linear(width, width)
        self.users = perceptron(width, width, width)
        self.array = perceptron(width, 2 * width, heads * sum(self._sizes))
        self.spread = nn.Parameter(2 * torch.rand(heads, sum(self._sizes)) - 1)

    def forward(self, users: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        """From features [B, K, 6] and a mask [B, K], to places [B, H, M, 2] and logits [B, H, N].

        A place runs from −1 to 1 across its antenna's box. The groups with the higher logits send.
        """
        phases = 2 * math.pi * users[..., :2] @ self.differences
        own, shares = self.own(users), present / present.sum(1, keepdim=True).clamp(min=1)
        pairs = self.pairs((phases[:, :, None] - phases[:, None]).cos()) + own[:, None]
        state = own + (nn.functional.silu(pairs) * shares[:, None, :, None]).sum(2)
        state = ((state + self.users(state)) * shares[..., None]).sum(1)
        outputs = self.spread + self.array(state).view(len(users), self.heads, -1)
        places, logits = outputs.split(self._sizes, -1)
        return places.unflatten(-1, (-1, 2)), logits
