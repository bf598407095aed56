"""The ranges of a problem's numbers. One that is not finite passes, and its instance fails."""

import torch
from torch import Tensor

from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.support.errors import Number, require_number
from fdfans_torch.support.limits import (
    HIGHEST_QUANTITY,
    HIGHEST_RATIO,
    LONGEST_M,
    SHORTEST_WAVELENGTH_M,
    WIDEST_BOX,
)

WAVELENGTH = Number(SHORTEST_WAVELENGTH_M, LONGEST_M)
BANDWIDTH = Number(1 / HIGHEST_QUANTITY, HIGHEST_QUANTITY)
ELEMENT_EXPONENT = Number(0, 20)  # up to 19 dBi
_QUANTITY, _RATIO = Number(0, HIGHEST_QUANTITY), Number(0, HIGHEST_RATIO)
RANGES = {
    "source_positions": Number(-LONGEST_M, LONGEST_M),
    "source_gains": _RATIO,  # their moduli
    "weights": _RATIO,
    "conversion_efficiency": Number(0, 1),
    "required_rates": _QUANTITY,
    "standby_power": _QUANTITY,
    "sending_power": _QUANTITY,
    "p_avg": _QUANTITY,
    "p_peak": _RATIO,
    "noise": _QUANTITY,
    "tau": _RATIO,
    "sinr_gap": _RATIO,
    "csi_loss": Number(0, 1),
    "wavelength": WAVELENGTH,
    "pathloss_exponent": Number(0, 10),
    "element_exponent": ELEMENT_EXPONENT,
    "bandwidth": BANDWIDTH,
    "circuit_power": _QUANTITY,
    "travel_per_block": _QUANTITY,
    "motor_power": _QUANTITY,
    "rate_margin": Number(1, HIGHEST_RATIO),
}


def require_range(name: str, values: Tensor | float, allowed: Number) -> None:
    """Refuse a number, or a tensor by its first finite entry outside the range."""
    if not isinstance(values, Tensor):
        return allowed.require(name, values)
    # Under `torch.func` the values to check are those inside the wrapper.
    values = torch.func.debug_unwrap(values)
    values = values.detach().abs() if values.is_complex() else values.detach()
    outside = values.isfinite() & (
        (values.double() < allowed.low) | (values.double() > allowed.high)
    )
    if outside.any():
        place = outside.nonzero()[0].tolist()
        allowed.require(f"{name}{place or ''}", values[tuple(place)].item())


def require_box(array: AntennaArray, wavelength: float) -> None:
    """Refuse an array whose lengths are out of range."""
    for name in ("pitch", "min_spacing"):
        require_number(f"The array's {name}", getattr(array, name), 0, 2 * LONGEST_M, above=True)
    require_number("The box side in wavelengths", array.box_side / wavelength, 0, WIDEST_BOX)
    require_number("The port step in wavelengths", array.port_step / wavelength, 0, WIDEST_BOX)
