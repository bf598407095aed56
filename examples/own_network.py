"""A network of your own, which gets the data, the training, the controls and the report.

python train.py scenario=multiuser network=examples.own_network:MeanOfUsers output_dir=mine
"""

from torch import Tensor, nn

HEADS, WIDTH = 16, 64


class MeanOfUsers(nn.Module):
    """Each user is read alone, and the heads see only the users' mean."""

    def __init__(self, antennas: int, groups: int) -> None:
        super().__init__()
        self.sizes = [2 * antennas, groups]
        self.user = nn.Sequential(nn.Linear(6, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH))
        self.heads = nn.Linear(WIDTH, HEADS * sum(self.sizes))

    def forward(self, users: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        """From [B, K, 6] and [B, K], to places [B, heads, M, 2] and logits [B, heads, groups]."""
        mean = (self.user(users) * present[..., None]).sum(1) / present.sum(1, True).clamp(min=1)
        places, logits = self.heads(mean).view(len(users), HEADS, -1).split(self.sizes, -1)
        return places.unflatten(-1, (-1, 2)).sin(), logits
