"""The pattern of one antenna: one element a file."""

from fdfans_torch.physics.elements.cosine import Cosine
from fdfans_torch.physics.elements.element import Element
from fdfans_torch.physics.elements.isotropic import Isotropic

ELEMENTS: dict[str, type[Element]] = {"isotropic": Isotropic, "cosine": Cosine}
