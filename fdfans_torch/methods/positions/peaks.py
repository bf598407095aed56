"""The search among the field's peaks: scan, let the prices follow, and scan again."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.appraisal import Appraisal, gain_prices
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.positions.field import MOST_PATHS, Field, elements_of
from fdfans_torch.methods.positions.grid import grid_for, require_grid
from fdfans_torch.methods.positions.grid_channel import GridChannel, grid_of, numbers_of
from fdfans_torch.methods.positions.parting import directions, roles_along
from fdfans_torch.methods.positions.region import Region
from fdfans_torch.methods.positions.scan import scan
from fdfans_torch.methods.time_power.dual import relaxed_schedule
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.link import unit_link
from fdfans_torch.model.problem import Problem, is_coupled
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch, where
from fdfans_torch.numerics.kernels import budget_for
from fdfans_torch.physics.beams import BEAMS

_FIELD_ELEMENTS = {"cpu": 2**25, "other": 2**29}
# C goes as 1/size², which puts the slope of ln C near 8/(M·side). From 4 to 8 does equally well.
_TILT = 6.0
_STEP = 1 / 4  # of the grid, in wavelengths
_GAIN_OF_RESCAN = 1e-3  # about this share of the value
DIRECTIONS = 2  # in which TX and RX part, where that matters


def peak_gains(problem: Problem) -> Tensor:
    """Each user's |h|² [B, K] near the origin, if all its sources were in phase."""
    fading = problem.source_positions.norm(dim=-1) ** (-problem.pathloss_exponent / 2)
    return (problem.source_gains.abs() * fading).sum(-1).square()


@dataclasses.dataclass(frozen=True, eq=False)
class Aim(Batch):
    """What a scan looks for."""

    prices: Tensor  # [B, K] ∂/∂|h|², as in `gain_prices`
    leak_cost: Tensor  # [B] −∂/∂ln τ
    direction: Tensor  # [B, 2] unit vector (x, z) from TX towards RX

    @classmethod
    def at_peak_gains(cls, problem: Problem, scheme: Scheme) -> Self:
        """The prices if every antenna stood on every user's highest peak, with TX and RX apart."""
        size = problem.array.size
        total = peak_gains(problem) * size
        link = unit_link(problem).replace(half_duplex=scheme.half_duplex)
        # Half of the array in each half of the area: pairs are about half a side apart.
        leak = size**2 / covered_side(problem) ** 2 if is_coupled(problem) else 1.0
        share = BEAMS[problem.beam].largest_share(scheme.home(problem).tx.to(total.dtype).sum(-1))
        link = link.replace(
            snr=link.snr * share[:, None] * (total / 2).square(), inr=link.inr * leak
        )
        upwards = total.new_tensor([0.0, 1.0]).expand(len(problem), 2)
        found = relaxed_schedule(link)
        return cls(*gain_prices(link, found.schedule, found.multipliers, total), upwards)

    def after(self, found: Appraisal) -> Self:
        """The aim at the prices of what was found. A silent station says nothing about τ."""
        cost = torch.where(found.leak_cost > 0, found.leak_cost, self.leak_cost)
        return self.replace(prices=found.prices, leak_cost=cost)


def covered_side(problem: Problem) -> float:
    """Of a square as large as the area that the boxes cover, in wavelengths."""
    sides = (side or problem.array.min_spacing for side in problem.array.sides())
    return math.sqrt(math.prod(sides)) / problem.wavelength


def decode(
    problem: Problem, field: Field | GridChannel, layout: Layout, aim: Aim, free: bool
) -> Layout:
    """One scan. The roles are the layout's, unless they are `free` and parting suggests others."""
    tilt = None
    if is_coupled(problem):
        layout = roles_along(problem, layout, aim.direction) if free else layout
        slope = _TILT * aim.leak_cost / (problem.array.size * covered_side(problem))
        tilt = slope[:, None] * aim.direction
    return layout.replace(positions=scan(field, Region.of(problem), aim.prices, layout.tx, tilt))


def fields_of(problem: Problem) -> Iterator[tuple[slice, Field | GridChannel]]:
    """The field of each run of instances that fits in memory."""
    kind: type[Field | GridChannel] = Field
    grid = grid_for(problem.array, problem.wavelength, _STEP, problem.device)
    numbers = elements_of(problem, grid)
    if not 1 < problem.paths <= MOST_PATHS:
        kind, grid = GridChannel, grid_of(problem, _STEP)
        numbers = numbers_of(problem, grid)
    require_grid(numbers)
    size = max(1, budget_for(problem.device, _FIELD_ELEMENTS) // numbers)
    for first in range(0, len(problem), size):
        part = slice(first, first + size)
        yield part, kind.of(problem[part], grid)


def _climb_from(
    problem: Problem, field: Field | GridChannel, layout: Layout, aim: Aim, context: Context
) -> Appraisal:
    def attempt(aim: Aim) -> Appraisal:
        found = decode(problem, field, layout, aim, context.shares_roles)
        return Appraisal.of(problem, found, context.scheme_definition)

    count = DIRECTIONS * (3 if context.thorough else 1)
    headings = directions(count, aim.prices) if is_coupled(problem) else aim.direction[:1]
    aim = aim.replace(direction=headings[0].expand_as(aim.direction))
    best = attempt(aim)
    for heading in headings[1:]:
        turned = aim.replace(direction=heading.expand_as(aim.direction))
        found = attempt(turned)
        aim, best = where(found.score > best.score, turned, aim), best.or_better(found)
    found = best
    # With coupling the tilt follows too, which takes one more scan.
    for _ in range((1 + is_coupled(problem)) * (context.tolerance < _GAIN_OF_RESCAN)):
        aim = aim.after(found)
        found = attempt(aim)
        best = best.or_better(found)
    return best


def search_peaks(problem: Problem, layout: Layout, context: Context) -> Appraisal:
    """The best layout that the scans find."""
    aim = Aim.at_peak_gains(problem, context.scheme_definition)
    return Appraisal.cat(
        [
            _climb_from(problem[part], field, layout[part], aim[part], context)
            for part, field in fields_of(problem)
        ]
    )
