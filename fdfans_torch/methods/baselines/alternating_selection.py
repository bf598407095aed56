"""Alternating position selection: each antenna in turn takes the best free point of a grid.

Every point is valued by the search's local model, in which time, power and beams follow a move.
Passes over all antennas go on until none moves. The grid is that of any ports.
"""

import math

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.exchange import antenna_terms
from fdfans_torch.methods.search.field import Field, Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.model_building import model_around
from fdfans_torch.methods.search.polish import steer
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import in_runs, where
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.support.errors import Number
from fdfans_torch.support.limits import require_within

OPTIONS = {"step_wavelengths": Number(0.01, 1e8)}
_STEP, _SMOOTHING, _LEAST_GAIN = 0.5, 0.1, 1e-9
_PASSES, _BEAM_STEPS, _MOST_POINTS = 8, 10, 2**18
_NUMBERS_AT_ONCE = {"cpu": 2**23, "other": 2**28}


def _grid(region: Region, antenna: int, step: float) -> Tensor:
    """x and z [2, P] of the points in an antenna's box, whole steps from its rest position."""
    rest, low, high = (each[:, antenna].tolist() for each in (region.rest, region.low, region.high))
    ends = [
        (math.ceil((first - at) / step - 1e-9), math.floor((last - at) / step + 1e-9) + 1)
        for at, first, last in zip(rest, low, high, strict=True)
    ]
    count = math.prod(stop - start for start, stop in ends)
    require_within(
        "points of the grid", count, _MOST_POINTS, "Raise solver.options.step_wavelengths."
    )
    steps = torch.cartesian_prod(*(torch.arange(*each, device=region.rest.device) for each in ends))
    return region.rest[:, antenna, None] + step * steps.T.to(region.rest.dtype)


def _moved(model: LocalModel, point: Point, antenna: int, grid: Tensor, region: Region) -> Point:
    """With one antenna at its best point, if that gains."""
    prices, (x, z) = model.prices(point), grid[:, None].expand(-1, len(point), -1)
    channel, own = model.field.at(x, z), torch.arange(point.x.shape[1], device=x.device) == antenna
    tx, rx = (role[:, antenna, None].expand_as(x) for role in (point.tx, point.rx))
    beams = prices.following @ channel.conj() * tx[:, None]
    left = antenna_terms(model, point.channel, point.beams, point.tx, point.rx)[:, antenna]
    sums = antenna_terms(model, channel, beams, tx, rx).transpose(0, 1) + (prices.sums - left)
    trials = point.replace(
        x=x.T[..., None].where(own, point.x), z=z.T[..., None].where(own, point.z)
    )
    values = model.net(model.value(sums, model.coupling(trials)), trials).nan_to_num(-math.inf)
    near = (x.T[..., None] - point.x).hypot(z.T[..., None] - point.z) < region.least_distance
    value, best = values.masked_fill((near & ~own).any(2), -math.inf).max(0)
    taken, best = (
        (value > model.net(prices.value, point) + _LEAST_GAIN)[:, None] & own,
        best[:, None],
    )
    return point.replace(
        x=x.gather(1, best).where(taken, point.x),
        z=z.gather(1, best).where(taken, point.z),
        beams=beams.take_along_dim(best[:, None], 2).where(taken[:, None], point.beams),
        channel=channel.take_along_dim(best[:, None], 2).where(taken[:, None], point.channel),
    )


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """The passes of one round, in the model at the incumbent."""
    assert context.incumbent is not None
    region, field = Region.of(problem), Field.of(problem)
    field = field.replace(beam=field.beam.relaxations[0])
    step = region.port_step or context.options.get("step_wavelengths", _STEP)
    grids = [_grid(region, antenna, step) for antenna in range(problem.array.size)]

    def selected(model: LocalModel, point: Point) -> Point:
        for _ in range(_PASSES):
            before = point
            for antenna, grid in enumerate(grids):
                point = _moved(model, point, antenna, grid, region)
            if point.x.equal(before.x) and point.z.equal(before.z):
                break
            moves = ((point.x != before.x) | (point.z != before.z)).any(1)
            point = where(moves, steer(model, point, _BEAM_STEPS, _LEAST_GAIN), point)
        return point

    model = model_around(problem, field, context.incumbent, _SMOOTHING)
    point = field.point(allocation.layout, problem.wavelength)
    numbers = grids[0].shape[1] * (model.sums_at(point).shape[1] + 4 * problem.array.size)
    found = in_runs(selected, budget_for(problem.device, _NUMBERS_AT_ONCE) // numbers, model, point)
    positions = torch.stack((found.x, found.z), -1) * problem.wavelength
    moved = ((found.x != point.x) | (found.z != point.z))[..., None]
    return allocation.layout.replace(positions=positions.where(moved, allocation.positions))
