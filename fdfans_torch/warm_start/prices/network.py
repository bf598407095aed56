"""A network over the set of users that corrects the prices of the first exchange."""

import torch
from torch import Tensor, nn

from fdfans_torch.warm_start.perceptron import perceptron
from fdfans_torch.warm_start.prices.features import PAIR_FEATURES, USER_FEATURES, Features

_FLOOR = 1e-9
_ABSENT = -1e4


class PriceNetwork(nn.Module):
    """Any number of users in any order. Users meet only in sums, weighted by their prior share."""

    def __init__(self, width: int = 48, layers: int = 2, inputs: int = USER_FEATURES) -> None:
        """It reads the first `inputs` of each user's features."""
        super().__init__()
        self.width, self.layers, self.inputs = width, layers, inputs
        self.pairs = perceptron(PAIR_FEATURES, width // 2, width // 2)
        self.users = perceptron(inputs + width // 2, width, width)
        self.mixers = nn.ModuleList(perceptron(2 * width, width, width) for _ in range(layers))
        self.share = nn.Linear(width, 1)

    def forward(self, features: Features) -> Tensor:
        """The logarithm of each user's share, [B, K]."""
        fringes = (self.pairs(features.pairs) * features.pair_weights[..., None]).sum(2)
        state = self.users(torch.cat((features.users[..., : self.inputs], 3 * fringes), -1))
        pooling_weights = features.prior.where(features.present, 0.0)[..., None]
        for mixer in self.mixers:
            others = (state * pooling_weights).sum(1, keepdim=True).expand_as(state)
            state = state + mixer(torch.cat((state, others), -1))
        logits = features.prior.clamp(min=_FLOOR).log() + self.share(state)[..., 0]
        return logits.where(features.present, _ABSENT).log_softmax(-1)


def share_loss(log_shares: Tensor, target: Tensor) -> Tensor:
    """The mean Kullback-Leibler divergence from the teacher's shares [B, K].

    Shares do not say which antenna stands where, or which side sends. So layouts that differ only
    in that, or that use other peaks of the same field, are one and the same answer.
    """
    return (torch.xlogy(target, target) - target * log_shares).sum(-1).mean()
