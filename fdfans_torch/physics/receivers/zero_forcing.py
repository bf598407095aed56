"""Zero forcing."""

from dataclasses import dataclass

from fdfans_torch.physics.receivers.receiver import Receiver


@dataclass(frozen=True)
class ZeroForcing(Receiver):
    """All other users of the slot are nulled: γ = 1/[G⁻¹]_kk."""

    simpler = "tdma"
    limitation = "it needs an RX antenna for each user"

    def most_users(self, antennas: float) -> float:
        return antennas
