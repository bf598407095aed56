"""The pieces of a paper's revision. `revision.yaml` draws its figure."""

import torch
from torch import Tensor

import fdfans_torch as fd


class Harmonic(fd.Objective):
    """The harmonic mean of the rates, in bit/s/Hz: one over the mean time that a bit takes."""

    def value(self, terms: object, rates: Tensor, spent: Tensor) -> Tensor:
        return 1 / (1 / rates).mean(-1)


def spread_out(problem: fd.Problem, context: fd.Context) -> fd.Layout:
    """A rival's design: the grid, stretched by the factor that gives the weakest user most."""
    factors = torch.linspace(1, 4, 31, dtype=problem.dtype, device=problem.device)
    grids = factors[:, None, None] * problem.rest_positions  # [31, M, 2] m
    gains = torch.stack([problem.channel(grid).abs().square().sum(-1) for grid in grids])
    tx = problem.group < problem.array.groups // 2
    return fd.Layout(grids[gains.amin(-1).argmax(0)], tx, ~tx)


def weakest_rate(problem: fd.Problem, solution: fd.Solution) -> Tensor:
    """A metric: [B] in Mbit/s."""
    return solution.rates.amin(-1) * problem.bandwidth / 1e6
