"""How the station's power reaches the users: one beam a file."""

from fdfans_torch.physics.beams.beam import Beam
from fdfans_torch.physics.beams.ideal import Ideal
from fdfans_torch.physics.beams.isotropic import Isotropic
from fdfans_torch.physics.beams.phased import Phased
from fdfans_torch.physics.beams.steered import Steered

BEAMS: dict[str, Beam] = {
    "ideal": Ideal(),
    "isotropic": Isotropic(),
    "steered": Steered(),
    "phased": Phased(),
}
