"""A local search over beams whose phases come in whole steps.

A common phase changes no gain, but it changes how the weights are rounded. As it turns through one
step, each of the n TX antennas goes over to its next phase once, so a target has n roundings. For
one user's matched beam, the best of them is the optimum (Zhang, Shen, Ren, Li, Chen and Luo, 2022).

In a sweep, each beam in turn takes the best in the local model of these trials: itself, the
roundings of the weights that the model asks for, and every single step up or down. The first sweep
tries its own roundings in place of those steps.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.channel import TURN

_SWEEPS, _LEAST_GAIN = 8, 1e-10


class _State(NamedTuple):
    done: Tensor  # [C]
    beams: Tensor  # [C, R, M]


def _roundings(target: Tensor, levels: int) -> Tensor:
    """The phases [C, M, M] in steps, for each antenna as the last that has gone over."""
    phase = target.angle() * (levels / TURN)
    beyond = phase - phase.floor()
    return phase.floor()[:, None] + (beyond[:, None] >= beyond[..., None])


def _best_of(model: LocalModel, point: Point, number: int, trials: Tensor) -> Tensor:
    """[C, M]: the best of the weights [C, T, M] for one beam, or the first of equal ones."""
    sums = model.sums_with(point, number, trials)
    values = model.value(sums, model.coupling(point)).nan_to_num(-math.inf)
    values[0] += _LEAST_GAIN
    return trials.take_along_dim(values.argmax(0)[:, None, None], 1)[:, 0]


def _improved(model: LocalModel, point: Point, number: int, is_first: bool) -> Tensor:
    """The weights [C, M] of one beam, whose phases may be any in the first sweep."""
    levels, own = model.field.beam.levels, point.beams[:, number]
    asked = (model.following_at(point)[:, number, None] @ point.channel.conj())[:, 0]
    steps = torch.eye(own.shape[1], dtype=point.x.dtype, device=own.device)
    held = (own.angle() * (levels / TURN)).round()[:, None]
    others = (_roundings(own, levels),) if is_first else (held + steps, held - steps)
    phases = torch.cat((held, _roundings(asked, levels), *others), 1) * (TURN / levels)
    return _best_of(model, point, number, torch.polar(own.abs()[:, None], phases))


def _sweep(model: LocalModel, point: Point, is_first: bool) -> Tensor:
    """The beams [C, R, M] after it."""

    def sweep(beams: Tensor, model: LocalModel, point: Point) -> Tensor:
        point = point.replace(beams=beams.clone())
        # Each beam must see what the others have become, or two would make up for one loss.
        for number in range(point.beams.shape[1]):
            point.beams[:, number] = _improved(model, point, number, is_first)
        return point.beams

    elements = point.beams[0].numel() * point.channel.shape[1]
    return in_pieces(sweep, elements, point.beams, model, point)


def formed_beams(model: LocalModel, point: Point) -> Point:
    """From freer beams to those of the model's hardware. Phases are rounded a beam at a time."""
    if model.field.beam.levels:
        return point.replace(beams=_sweep(model, point, is_first=True))
    return point.replace(beams=model.field.beam.formed(point.beams, point.tx))


def with_best_steps(model: LocalModel, point: Point) -> Point:
    """After sweeps until no beam changes. Beams that may have any phase stay as they are."""
    if not model.field.beam.levels:
        return point

    def step(state: _State, fixed: tuple[LocalModel, Point]) -> _State:
        beams = _sweep(fixed[0], fixed[1].replace(beams=state.beams), is_first=False)
        same = (beams - state.beams).abs().amax((1, 2)) < 1e-9 * beams.abs().amax((1, 2))
        return _State(state.done | same, choose(state.done, state.beams, beams))

    start = _State(point.x[:, 0].isnan(), point.beams)
    return point.replace(beams=iterate(step, start, (model, point), limit=_SWEEPS).beams)
