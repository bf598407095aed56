"""The paper's harvester."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.harvesters.harvester import Harvester


@dataclass(frozen=True)
class Linear(Harvester):
    """f(x) = x. The conversion efficiency β holds all of the loss."""

    is_linear = True

    def power(self, received: Tensor) -> Tensor:
        return received

    def beams_for(self, users: int) -> int:
        """Only the transmit covariance counts, and some optimum has a rank of √K at most."""
        return math.isqrt(users - 1) + 1

    def power_and_slope(self, received: Tensor) -> tuple[Tensor, Tensor]:
        return received, torch.ones_like(received)

    def averaged_with_slopes(self, received: Tensor, width: Tensor) -> tuple[Tensor, ...]:
        return *self.power_and_slope(received), torch.zeros_like(received)

    def gain_at(self, downlink: Downlink, power: Tensor) -> Tensor:
        return downlink.mean(downlink.gains)

    def gain_over(self, downlink: Downlink, *schedule: object, **named: object) -> Tensor:
        return downlink.mean(downlink.gains)
