"""Statistical channel knowledge: every source and its strength, but only the first one's phase."""

import math
from dataclasses import dataclass

import torch

from fdfans_torch.model.estimate import without_errors
from fdfans_torch.model.knowledge.knowledge import Knowledge
from fdfans_torch.model.prior import Chance
from fdfans_torch.model.problem import Problem


@dataclass(frozen=True)
class Paths(Knowledge):
    """A sample has new uniform phases for the other sources."""

    description = "the paths, but not their phases"

    def known(self, problem: Problem) -> Problem:
        first, others = problem.source_gains[..., :1], problem.source_gains[..., 1:]
        # A modulus holds the phase in its last bits, and a search can amplify those.
        mantissa, exponent = others.abs().frexp()
        strengths = mantissa.float().to(mantissa.dtype).ldexp(exponent)
        return without_errors(problem).replace(source_gains=torch.cat((first, strengths), 2))

    def drawn(self, known: Problem, chance: Chance) -> Problem:
        turns = chance(0, (known.users, known.paths, 1))[..., 0]
        turns[..., 0] = 0
        return known.replace(source_gains=known.source_gains * (2j * math.pi * turns).exp())

    def is_certain(self, known: Problem) -> bool:
        return known.paths == 1
