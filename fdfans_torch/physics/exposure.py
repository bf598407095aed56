"""How near to the station people may stay."""

import math


def public_limit(frequency_hz: float) -> float:
    """W/m² for the general population, by 47 CFR 1.1310.

    Outside its 30 MHz to 100 GHz, this is the value at the nearer end.
    """
    return min(max(frequency_hz / 150e6, 2.0), 10.0)


def safe_distance(eirp: float, density: float) -> float:
    """Metres beyond which EIRP/(4πd²) is under a power density, from W and W/m²."""
    return math.sqrt(eirp / (4 * math.pi * density))
