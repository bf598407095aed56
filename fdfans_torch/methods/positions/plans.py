"""How widely the exchange search looks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fdfans_torch.methods.positions.grid import is_crowded
from fdfans_torch.model.problem import Problem, has_beams

# Starts times users, beyond which a small array gets no more effort than a large one.
_MOST_STARTED_USERS = 400
_FEW_ANTENNAS = 8
_WIDE_AREA = 16.0  # wavelengths; a narrower one is worth a finer grid


class Pass(NamedTuple):
    """One turn of the antennas."""

    starts: int
    blocks: int  # of antennas that move together
    step: float  # of the grid, in wavelengths
    rounding: float  # of a harvester's curve
    hope: float = math.inf  # as in `Anchor.of`
    receivers: bool = True  # or else only the TX antennas move
    singly: bool = False  # each block is one antenna, whose moves are then judged exactly


# The TX antennas go first: a peak on which the phases line up is rarer than one that is only high.
_WITH_BEAMS = (
    Pass(12, 2, 1 / 2, 2.0, receivers=False),
    Pass(6, 4, 1 / 2, 2.0, receivers=False),
    Pass(2, 4, 1 / 3, 1.0, receivers=False),
    Pass(1, 8, 1 / 3, 0.2, 2.0),
    Pass(1, 4, 1 / 3, 0.05, 1.2),
)
# Under a floor, a curve that is at first almost linear finds beams that many users share, and a
# sharper one those that wake weak users. Which is best shows only once the curve is nearly true.
_SHARPENING = (Pass(4, 8, 1 / 6, 0.5), Pass(2, 8, 1 / 6, 0.15, 2.0), Pass(1, 8, 1 / 6, 0.05, 1.2))
_FROM_SHARP = (Pass(12, 2, 1 / 3, 1.0, receivers=False), Pass(8, 4, 1 / 3, 1.0), *_SHARPENING)
_FROM_LINEAR = (
    Pass(24, 2, 1 / 3, 8.0, receivers=False),
    Pass(16, 4, 1 / 3, 4.0, receivers=False),
    Pass(10, 4, 1 / 4, 1.5),
    *_SHARPENING,
)
_USUAL = (Pass(1, 4, 1 / 4, 0.3), Pass(1, 4, 1 / 4, 0.1, 1.3), Pass(1, 8, 1 / 4, 0.03, 1.0))
_STARTED_ANTENNAS = 384  # in a careful search: few cannot average over many peaks, and cost little
_FEWEST_STARTS, _MOST_STARTS = 6, 24


def _careful(problem: Problem, factor: int) -> tuple[Pass, ...]:
    array = problem.array
    starts = factor * min(max(_STARTED_ANTENNAS // array.size, _FEWEST_STARTS), _MOST_STARTS)
    step = max(0.5, min(1.0, max(array.sides()) / problem.wavelength / _WIDE_AREA)) / 4
    passes = (
        Pass(starts, 4, step, 0.3),
        Pass(starts // 2, 4, step, 0.1, 1.3),
        Pass(starts // 3, 8, step / 2, 0.03, 1.0),
    )
    if array.size > _FEW_ANTENNAS:
        return passes
    return tuple(each._replace(blocks=array.size, singly=True) for each in passes)


def plans_for(problem: Problem, *, careful: bool, thorough: bool) -> list[list[Pass]]:
    """The passes of each search. The starts that are left after the last are all polished."""
    factor, crowded = 2 if thorough else 1, is_crowded(problem.array)
    most, share = max(1, factor**2 * _MOST_STARTED_USERS // problem.users), 1.0
    plans: list[Sequence[Pass]] = [_USUAL[::2] if problem.harvester.is_linear else _USUAL]
    if has_beams(problem):
        # Crowded boxes leave few patterns to choose among.
        share, plans = factor**2 / (2 if crowded else 1), [_WITH_BEAMS]
        if not problem.harvester.is_linear:
            plans = [_FROM_SHARP] if crowded else [_FROM_SHARP, _FROM_LINEAR]
    elif thorough or (careful and most > 1):
        plans = [_careful(problem, factor)]
    return [
        [each._replace(starts=min(math.ceil(each.starts * share), most)) for each in plan]
        for plan in plans
    ]
