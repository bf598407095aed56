"""No beam at all."""

from dataclasses import dataclass

from torch import Tensor

from fdfans_torch.physics.beams.beam import Beam, Downlink, Transmitters


@dataclass(frozen=True)
class Isotropic(Beam):
    """x = the mean of |h|² over TX: independent signals, and no knowledge of the channel."""

    follows_summed_gain = True

    def downlink(self, transmitters: Transmitters) -> Downlink:
        share = self.largest_share(transmitters.active.sum(-1))
        return Downlink.single(transmitters.gain * share[:, None])

    def largest_share(self, antennas: Tensor) -> Tensor:
        return 1 / antennas.where(antennas > 0, 1.0)

    def array_gain(self, antennas: int) -> float:
        return 1.0
