"""What moving costs.

At the start of each block all antennas leave their rest positions together, each axis on a motor of
its own. The station is idle until the last has arrived. With the travel vT in one block,

    Σδ ≤ 1 − max|Δ|/(vT),          the motors' mean power = P_m·Σ|Δ|/(vT),

over both axes of all antennas. A scheme whose antennas are fixed pays nothing.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme


class MovingCost(NamedTuple):
    """[B] each."""

    time: Tensor  # the share of the block
    power: Tensor  # W, as a mean over the block


def pays_for_moving(problem: Problem, scheme: Scheme) -> bool:
    """Whether moving takes any time."""
    return scheme.moves and problem.travel_per_block > 0


def moving_cost(problem: Problem, positions: Tensor, scheme: Scheme) -> MovingCost:
    """At positions [B, M, 2] in metres. Differentiable."""
    if not pays_for_moving(problem, scheme):
        return MovingCost(*[torch.zeros_like(positions[:, 0, 0])] * 2)
    shares = (positions - problem.rest_positions).abs().flatten(1) / problem.travel_per_block
    return MovingCost(shares.amax(1), problem.motor_power * shares.sum(1))
