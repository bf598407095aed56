"""Straight lines through points: what a threshold and a measured curve have in common."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.physics.harvesters.harvester import Harvester, require_passive
from fdfans_torch.support.errors import InputError

Points = tuple[tuple[float, float], ...]  # (input, output) in watts
_KNOTS_PER_WIDTH = 4  # of a rounded curve, along ln x
_MARGIN = 12.0  # along ln x, by which those knots pass the first and the last corner
_ROUNDING = 1e-12  # two rows of one efficiency differ by less, once they are in watts


class _Curve(tuple[tuple[float, float], ...]):
    """Points that are hashed once. Every evaluation looks its lines up, and there can be many."""

    @functools.cached_property
    def _hash(self) -> int:
        return tuple.__hash__(self)

    def __hash__(self) -> int:
        return self._hash


class _Lines(NamedTuple):
    """Straight lines through P points, flat before the first and after the last. [P] each."""

    inputs: Tensor
    outputs: Tensor
    slopes: Tensor  # after each point
    areas: Tensor  # ∫f up to each point

    @classmethod
    def through(cls, points: Points | list[tuple[float, float]]) -> Self:
        inputs, outputs = torch.tensor(points, dtype=torch.float64, device="cpu").T.contiguous()
        areas = torch.cumulative_trapezoid(outputs, inputs)
        return cls(inputs, outputs, pad(outputs.diff() / inputs.diff(), (0, 1)), pad(areas, (1, 0)))

    def _locate(self, received: Tensor) -> tuple[Tensor, "_Lines"]:
        """The watts by which each input passes the point before it, and that point's figures."""
        lines = _Lines._make(part.to(received) for part in self)
        received = received.clamp(min=lines.inputs[0])
        line = torch.bucketize(received.detach().contiguous(), lines.inputs[1:]).flatten()
        point = _Lines._make(part.index_select(0, line).view_as(received) for part in lines)
        return received - point.inputs, point

    def at(self, received: Tensor) -> Tensor:
        beyond, point = self._locate(received.clamp(max=torch.finfo(received.dtype).max))
        return point.outputs.addcmul(beyond, point.slopes)

    def area(self, received: Tensor) -> Tensor:
        beyond, point = self._locate(received)
        return point.areas.addcmul(beyond, point.outputs.addcmul(beyond, point.slopes, value=0.5))

    def area_with_slopes(self, received: Tensor) -> tuple[Tensor, ...]:
        """∫f, f and f′."""
        beyond, point = self._locate(received)
        output = point.outputs.addcmul(beyond, point.slopes)
        area = point.areas.addcmul(beyond, point.outputs + output, value=0.5)
        return area, output, point.slopes * beyond.sign()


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
        vars(self)["curve"] = _Curve(map(tuple, points.tolist()))
        inputs, outputs = points.T
        rising = (np.diff(inputs) > 0).all() and (np.diff(outputs) >= 0).all()
        if not (np.isfinite(points).all() and rising and inputs[0] >= 0 == outputs[0]):
            raise InputError(
                "A harvester's curve must start without output, and its inputs must rise and its "
                "outputs never fall."
            )
        require_passive(inputs, outputs)

    def power(self, received: Tensor) -> Tensor:
        return _lines_of(self.curve).at(received)

    def averaged(self, received: Tensor, width: Tensor | float) -> Tensor:
        """The mean of f from (1 − width)·x to x."""
        lines, received = _lines_of(self.curve), received.where(received > 0, 1e-100)
        return (lines.area(received) - lines.area(received * (1 - width))) / (received * width)

    def averaged_with_slopes(self, received: Tensor, width: Tensor) -> tuple[Tensor, ...]:
        """From x·mean = (∫f up to x − ∫f up to k·x)/width, with k = 1 − width."""
        lines, safe, kept = _lines_of(self.curve), received.where(received > 0, 1e-100), 1 - width
        high, low = lines.area_with_slopes(safe), lines.area_with_slopes(safe * kept)
        area, first, second = ((high[n] - kept**n * low[n]) / width for n in range(3))
        inverse = received.sign() / safe
        slope = (first - area * inverse) * inverse
        return area * inverse, slope, (second - 2 * slope) * inverse

    def best_efficiency(self, most_received: Tensor) -> Tensor:
        """Along each line f(x)/x is monotone, so it is highest at a point or at the end."""
        inputs, outputs = (part.to(most_received) for part in _lines_of(self.curve)[:2])
        passed = (outputs / inputs).nan_to_num().cummax(0).values
        last = (torch.bucketize(most_received.contiguous(), inputs) - 1).clamp(min=0)
        return passed[last].maximum((self.power(most_received) / most_received).nan_to_num())

    @property
    def sensitivity(self) -> float:
        return max(received for received, harvested in self.curve if harvested == 0)

    @property
    def efficient_up_to(self) -> float:
        return _first_peak(self.curve)

    def rounded(self, width: float) -> Harvester:
        return _Rounded(self.curve, width)

    def envelope(self, received: Tensor) -> Tensor:
        """The upper convex hull of the origin and the points."""
        return _hull_of(self.curve).at(received)

    def stored(self) -> Harvester:
        return Table(self.curve)


@functools.lru_cache(8)
@torch.inference_mode(False)
def _lines_of(curve: Points) -> _Lines:
    return _Lines.through(curve)


@functools.lru_cache(8)
def _first_peak(curve: Points) -> float:
    """The input at which f(x)/x first falls. Along each line it is monotone."""
    pairs, kept = itertools.pairwise(curve), 1 - _ROUNDING
    falls = (x for (x, y), (after, more) in pairs if more * x < kept * y * after)
    return next(falls, curve[-1][0])


@functools.lru_cache(8)
@torch.inference_mode(False)
def _hull_of(curve: Points) -> _Lines:
    hull = [(0.0, 0.0)]
    for x, y in curve[1:]:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return _Lines.through(hull)


@dataclass(frozen=True)
class _Rounded(Harvester):
    """A table is Σ Δslope·max(0, x − corner). Each term becomes a hyperbola through the origin.

    ln(f/x) of that sum is a cubic spline in ln x, so its cost does not grow with the corners.
    """

    curve: Points
    width: float

    @property
    def efficient_up_to(self) -> float:
        return _first_peak(self.curve)

    def rounded(self, width: float) -> Harvester:
        return _Rounded(self.curve, width)

    def power(self, received: Tensor) -> Tensor:
        offset, (constant, linear, square, cube) = self._cubics(received)
        middle = linear.addcmul(square.addcmul(cube, offset), offset)
        return constant.addcmul(middle, offset).exp() * received

    def averaged(self, received: Tensor, width: Tensor | float) -> Tensor:
        """It has no corners, but autograd cannot pass through ln x at 0."""
        return self.power(received.where(received > 0, 1e-100))

    def _cubics(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """Each input's offset from its knot, in steps, and that knot's coefficients [4, ...]."""
        first, step, cubics = _spline(self.curve, self.width)
        place = ((received.log() - first) / step).nan_to_num().clamp(0, cubics.shape[1] - 1)
        knot = place.long().reshape(1, -1).expand(4, -1)
        return place.frac(), cubics.to(received).gather(1, knot).view(4, *place.shape)

    def power_and_slope(self, received: Tensor) -> tuple[Tensor, Tensor]:
        offset, (constant, linear, square, cube) = self._cubics(received)
        step = _spline(self.curve, self.width)[1]
        inner = square.addcmul(cube, offset)
        middle = linear.addcmul(inner, offset)
        efficiency = constant.addcmul(middle, offset).exp()
        rise = middle.addcmul(inner.addcmul(cube, offset), offset)
        return efficiency * received, efficiency.addcmul(efficiency, rise, value=1 / step)


@functools.lru_cache(32)
@torch.inference_mode(False)
def _spline(curve: Points, width: float) -> tuple[float, float, Tensor]:
    """The first knot and the step along ln x, and Hermite's coefficients [4, knots] of ln(f/x).

    A corner c adds its change of slope b, times a function of u = x/c alone, to f/x and to f′:

        f/x = Σ b·(1 + (u − 2)/(r + r₀))/2,        f′ = Σ b·(1 + (u − 1)/r)/2,

    with r² = (u − 1)² + width², and r₀ its value at u = 0. Each b is shared between the two knots
    around it so that Σb·c stays. Both sums are then convolutions along ln x, which an FFT does.
    """
    lines = _lines_of(curve)
    bends, inside = pad(lines.slopes, (1, 0)).diff(), lines.inputs > 0
    corners, straight, bends = lines.inputs[inside].log(), bends[~inside].sum(), bends[inside]
    step, first = min(width, 1.0) / _KNOTS_PER_WIDTH, float(corners[0]) - _MARGIN
    count = math.ceil((float(corners[-1]) + _MARGIN - first) / step)
    place, size = (corners - first) / step, 2 ** (2 * count).bit_length()
    upper = bends * (step * place.frac()).expm1() / math.expm1(step)
    shared = bends.new_zeros(size).index_add_(0, place.long(), bends - upper)
    shared.index_add_(0, place.long() + 1, upper)

    ratio = (step * torch.arange(-count, count + 1, dtype=torch.float64, device="cpu")).exp()
    root = ((ratio - 1).square() + width**2).sqrt()
    terms = 1 + torch.stack(((ratio - 2) / (root + math.hypot(1, width)), (ratio - 1) / root))
    sums = torch.fft.irfft(torch.fft.rfft(terms / 2, size) * torch.fft.rfft(shared))
    efficiency, slope = straight + sums[:, count : 2 * count + 1]
    efficiency = efficiency.clamp(min=1e-12 * efficiency.max())
    value, rise = efficiency.log(), step * (slope.clamp(min=0) / efficiency - 1)
    change, before, after = value.diff(), rise[:-1], rise[1:]
    cubics = (value[:-1], before, 3 * change - 2 * before - after, before + after - 2 * change)
    return first, step, torch.stack(cubics)
