"""The linear receiver of the least mean square error."""

from dataclasses import dataclass

from fdfans_torch.physics.receivers.receiver import Receiver


@dataclass(frozen=True)
class Mmse(Receiver):
    """The other users of the slot count as noise: γ = 1/[(G + U⁻¹)⁻¹]_kk − 1/u_k."""

    weighs_noise = True
    simpler = "zf"
