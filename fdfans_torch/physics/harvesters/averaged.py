"""Another harvester's curve, with its corners averaged from below."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.physics.harvesters.harvester import Harvester


@dataclass(frozen=True)
class Averaged(Harvester):
    """`harvester.averaged` over one relative width, as a curve of its own."""

    harvester: Harvester
    width: float

    def power(self, received: Tensor) -> Tensor:
        return self.averaged(received, self.width)

    def averaged(self, received: Tensor, width: Tensor | float) -> Tensor:
        return self.harvester.averaged(received, width)
