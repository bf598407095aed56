"""Straight lines through points: what a threshold and a measured curve have in common."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.physics.harvesters.harvester import Harvester, require_passive
from fdfans_torch.support.errors import InputError

Points = tuple[tuple[float, float], ...]  # (input, output) in watts
_TINY_WIDTH = 1e-150


def _lines(points: Points, received: Tensor) -> Tensor:
    """Through the points, and flat before the first and after the last."""
    inputs, outputs = received.new_tensor(points).T.contiguous()
    inside = received.clamp(points[0][0], points[-1][0])
    line = torch.bucketize(inside.detach().contiguous(), inputs[1:-1])
    return outputs[line] + (inside - inputs[line]) * (outputs.diff() / inputs.diff())[line]


@dataclass(frozen=True)
class Table(Harvester):
    """Straight lines through (input, output) points in watts, of which the first has no output.

    It is 0 up to the first point, and flat after the last.
    """

    curve: Points

    def __post_init__(self) -> None:
        points = np.array(self.curve, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
            raise InputError("A harvester's curve needs two (input, output) points or more.")
        vars(self)["curve"] = tuple(map(tuple, points.tolist()))
        inputs, outputs = points.T
        rising = (np.diff(inputs) > 0).all() and (np.diff(outputs) >= 0).all()
        if not (np.isfinite(points).all() and rising and inputs[0] >= 0 == outputs[0]):
            raise InputError(
                "A harvester's curve must start without output, and its inputs must rise and its "
                "outputs never fall."
            )
        require_passive(inputs, outputs)

    def power(self, received: Tensor) -> Tensor:
        return _lines(self.curve, received)

    def best_efficiency(self, most_received: Tensor) -> Tensor:
        """Along each line f(x)/x is monotone, so it is highest at a point or at the end."""
        inputs, outputs = most_received.new_tensor(self.curve).T.contiguous()
        passed = (outputs / inputs).nan_to_num().cummax(0).values
        last = (torch.bucketize(most_received.contiguous(), inputs) - 1).clamp(min=0)
        return passed[last].maximum((self.power(most_received) / most_received).nan_to_num())

    @property
    def sensitivity(self) -> float:
        return max(received for received, harvested in self.curve if harvested == 0)

    def rounded(self, width: float) -> Harvester:
        return _Rounded(self.curve, width)

    def envelope(self, received: Tensor) -> Tensor:
        """The upper convex hull of the origin and the points."""
        hull = [(0.0, 0.0)]
        for x, y in self.curve[1:]:
            while len(hull) > 1:
                (x0, y0), (x1, y1) = hull[-2:]
                if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                    break
                hull.pop()
            hull.append((x, y))
        return _lines(tuple(hull), received)

    def stored(self) -> Harvester:
        return Table(self.curve)


@dataclass(frozen=True)
class _Rounded(Harvester):
    """A table is Σ Δslope·max(0, x − corner). Each term becomes a hyperbola through the origin."""

    curve: Points
    width: float

    def power(self, received: Tensor) -> Tensor:
        return self.power_and_slope(received)[0]

    def power_and_slope(self, received: Tensor) -> tuple[Tensor, Tensor]:
        # The changes of slope sum to 0, which takes the straight part out of every term.
        efficiency, slope = torch.zeros_like(received), torch.zeros_like(received)
        for corner, bend in _bends(self.curve):
            beyond, width = received - corner, self.width * corner + _TINY_WIDTH
            root = beyond.square().add_(width**2).sqrt()
            # (root − its value at 0)/x, in a form that cancels less near 0.
            efficiency.addcdiv_(beyond - corner, root + math.hypot(corner, width), value=bend / 2)
            slope.addcdiv_(beyond, root, value=bend / 2)
        return efficiency * received, slope


@functools.lru_cache(8)
def _bends(curve: Points) -> list[tuple[float, float]]:
    """Each corner with its change of slope."""
    inputs, outputs = np.array(curve).T
    bends = np.diff(np.diff(outputs) / np.diff(inputs), prepend=0, append=0)
    return list(zip(inputs.tolist(), bends.tolist(), strict=True))
