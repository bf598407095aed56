"""A user's own harvester, which is read once into a table.

A table has what the search and the bounds need: its floor, rounded corners and a concave envelope.
It can be stored too, so a result never needs the user's code again.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdfans_torch.physics.harvesters.piecewise import Table
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.user_code import method_name, returned_text, running_code_of

_LOWEST, _HIGHEST, _POINTS_A_DECADE = -18, 4, 20  # powers of ten of the watts received
_TOLERANCE, _ROUNDING = 1e-6, 1e-12  # of the output: along a curve, and at a corner
_LEAST_OUTPUT = 1e-12  # of the input, below which the tolerance is of that much
_HALVINGS, _MOST_POINTS = 40, 100_000


class Harvester(ABC):
    """A rectifier of your own. Pass an object of your subclass as a scenario's `harvester`.

    The curve is sampled once, to a millionth of its output and exactly at the corners of straight
    lines, from 1e-18 W to 10 kW. Everything is solved, scored and stored on that table.
    """

    @abstractmethod
    def power(self, received: Tensor) -> Tensor:
        """The watts harvested from the watts received, in the same shape.

        It is 0 at 0, never falls, and is never above what it gets.
        """


@dataclass(frozen=True)
class Sampled(Table):
    """The table of a user's harvester."""

    name: str = field(compare=False)


def _outputs(piece: Harvester, inputs: Tensor, name: str) -> Tensor:
    with running_code_of(name), torch.device("cpu"), torch.autocast("cpu", enabled=False):
        found = piece.power(inputs.clone())
    if not isinstance(found, Tensor) or found.shape != inputs.shape or found.is_complex():
        raise InputError(
            f"{name}: power must return real watts in its input's shape {list(inputs.shape)}, "
            f"not {returned_text(found)}."
        )
    if found.dtype != inputs.dtype:
        raise InputError(
            f"{name}: power must return its input's {inputs.dtype}, not {found.dtype}."
        )
    return found.detach()


def _require(holds: Tensor, inputs: Tensor, name: str, fault: str) -> None:
    if not holds.all():
        level = watts_to_dbm(float(inputs[holds.int().argmin()]))
        raise InputError(f"{name}: power {fault} at an input of {level:.3g} dBm.")


def _refined(piece: Harvester, name: str) -> tuple[Tensor, Tensor]:
    """Inputs and outputs [P]. A line is halved while it misses the curve at its middle."""
    count = (_HIGHEST - _LOWEST) * _POINTS_A_DECADE + 1
    inputs = torch.logspace(_LOWEST, _HIGHEST, count, dtype=torch.float64, device="cpu")
    for _ in range(_HALVINGS):
        outputs, middles = _outputs(piece, inputs, name), inputs[:-1].lerp(inputs[1:], 0.5)
        _require(~outputs.isnan(), inputs, name, "returns NaN")
        # A difference of two numbers near 1, as in most logistic models, has rounding errors too.
        noise = outputs.max().clamp(max=1) * 1e-15
        slack = _ROUNDING * inputs + noise
        _require(outputs >= -slack, inputs, name, "is negative")
        _require(outputs <= inputs + slack, inputs, name, "gives out more than it gets")
        scale = outputs[1:].maximum(_LEAST_OUTPUT * inputs[1:])
        error = (_outputs(piece, middles, name) - outputs[:-1].lerp(outputs[1:], 0.5)).abs()
        straight = pad(error <= _ROUNDING * scale, (1, 1))
        corner = straight[:-2] & straight[2:] & ~straight[1:-1]
        error -= noise
        halved = ((error > _TOLERANCE * scale) | (corner & (error > 0))) & (
            inputs.diff() > _ROUNDING * middles
        )
        if not halved.any() or len(inputs) > _MOST_POINTS:
            break
        inputs = torch.cat((inputs, middles[halved])).sort().values
    outputs = _outputs(piece, inputs, name).clamp(0 * inputs, inputs)
    highest = outputs.cummax(0).values
    _require(outputs >= (1 - _TOLERANCE) * highest - noise, inputs, name, "falls")
    return inputs, highest


def sampled(piece: Harvester) -> Sampled:
    """Raises an `InputError` that names the piece, if it is no harvester's curve."""
    name = method_name(piece)
    inputs, outputs = (pad(each, (1, 0)) for each in _refined(piece, name))
    if not outputs.any():
        raise InputError(f"{name}: power is 0 for every input. It takes and gives watts.")
    slopes = outputs.diff() / inputs.diff()
    bends = pad(~torch.isclose(slopes[1:], slopes[:-1], rtol=1e-10, atol=0), (1, 1), value=True)
    return Sampled(tuple(map(tuple, torch.stack((inputs, outputs), 1)[bends].tolist())), name)
