"""A figure's axis within the reach of TeX's arithmetic.

TeX has about five digits, and no length beyond 5.7 m. A point far outside the limits overflows
that, and so does the axis's own zero where the limits lie close together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdfans_torch.io.reports.frame import Scale

# In shares of the axis. Lines are cut here, where the cut and its marker are out of sight.
_REACH = (-1.0, 2.0)
_TEX_DIGITS_TO_SPARE = 2


@dataclass(frozen=True)
class Ruler:
    """Turns the values along one axis into the coordinates that pgfplots gets."""

    scale: Scale
    log: bool

    @property
    def in_shares(self) -> bool:
        """Whether coordinates run from 0 to 1, since TeX could not tell the values apart."""
        low, high = self._linear(self.scale[:2])
        # pgfplots takes a logarithm to a fixed number of decimals, however small it is.
        size = max(abs(low), abs(high), 1.0 if self.log else 0.0)
        return bool(high - low < size / 10**_TEX_DIGITS_TO_SPARE)

    def shares(self, values: ArrayLike) -> np.ndarray:
        """0 at the lower limit, and 1 at the upper."""
        low, high = self._linear(self.scale[:2])
        return (self._linear(values) - low) / (high - low)

    def coordinates(self, shares: ArrayLike) -> np.ndarray:
        """Of the nearest places within reach."""
        shares = np.clip(shares, *_REACH)
        if self.in_shares:
            return shares
        low, high = self._linear(self.scale[:2])
        linear = low + shares * (high - low)
        return np.exp(linear) if self.log else linear

    def placed(self, values: ArrayLike) -> np.ndarray:
        """The values themselves, unless they are out of reach or the axis is in shares."""
        shares = self.shares(values)
        moved = self.in_shares | (shares < _REACH[0]) | (shares > _REACH[1])
        return np.where(moved, self.coordinates(shares), values)

    def _linear(self, values: ArrayLike) -> np.ndarray:
        """As in Matplotlib, a value of 0 or less lies far below a logarithmic axis."""
        return np.log(np.maximum(values, np.finfo(float).tiny)) if self.log else np.asarray(values)


def cuts(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Where a line between two points [2] leaves or enters the reach: [N, 2] in order, in shares.

    With these as corners, a line whose points are moved within reach keeps its visible course.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        along = (np.array(_REACH)[:, None] - start) / (end - start)
    found = start + np.unique(along[(along > 0) & (along < 1)])[:, None] * (end - start)
    return found[np.isfinite(found).all(1)]
