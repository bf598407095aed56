"""The interface of what a layout knows.

Motors are slow and fading is fast. So positions and roles are chosen once, for the best mean value
over samples of the channels that are thought possible. Only `known` sees the true problem, and the
samples are made from what it leaves. So nothing else can reach the layout.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch

from fdfans_torch.model.prior import Chance, Prior
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.keyed_random import uniform
from fdfans_torch.support.errors import InputError

_SAMPLE_STREAM = 5  # which no true instance is drawn from


@dataclass(frozen=True)
class Knowledge(ABC):
    """What the layout sees of an instance, and how the rest is imagined."""

    # What the layout saw, as a report says it.
    description: ClassVar[str]
    # Whether the layout is chosen before the channel is known. Beams, time and power then follow.
    is_partial: ClassVar[bool] = True
    # Whether a problem's estimation errors have any effect.
    sees_errors: ClassVar[bool] = False
    # Whether the draws of a site are told apart only by what is not known.
    knows_site: ClassVar[bool] = False
    # How many times the usual number of samples it takes by default.
    sample_factor: ClassVar[int] = 1
    # How many samples in a row differ only in a common turn of their random phases. In such a pair
    # the terms of first order in what is unknown cancel (antithetic variates).
    turns: ClassVar[int] = 2

    @abstractmethod
    def known(self, problem: Problem) -> Problem:
        """The instances without all that is not known. Raises an `InputError` if they lack some."""

    @abstractmethod
    def drawn(self, known: Problem, chance: Chance) -> Problem:
        """One channel that is thought possible, for each instance."""

    def is_certain(self, known: Problem) -> bool:
        """Whether every sample would be the `known` problem itself."""
        return False

    def is_typical(self, known: Problem) -> bool:
        """Whether the samples lie around the `known` problem, whose layout is then a good start."""
        return False

    def stands_for_all(self, known: Problem) -> bool:
        """Whether the `known` problem is itself such a channel as `representative` gives."""
        return self.is_certain(known) or self.is_typical(known)

    def representative(self, known: Problem, seed: int) -> Problem:
        """One channel that stands for all, for a method that takes no samples."""
        found = known if self.stands_for_all(known) else self.samples(known, 1, seed)
        return found.replace(knowledge="channel")

    def samples(self, known: Problem, count: int, seed: int) -> Problem:
        """[B·count], with each instance's side by side. More of them only add to the list."""

        def chance(stream: int, shape: tuple[int, ...]) -> torch.Tensor:
            """The last number along the last axis is a phase, in turns."""
            keys, numbers = (seed, _SAMPLE_STREAM, stream), torch.arange(count, device=known.device)
            groups = uniform(known.instance_id, keys, (math.ceil(count / self.turns), *shape))
            found = groups[:, numbers // self.turns]
            found.movedim(1, -1)[..., -1, :].add_(numbers / self.turns).frac_()
            return found.flatten(0, 1)

        owners = torch.arange(len(known), device=known.device).repeat_interleave(count)
        return self.drawn(known[owners], chance)


def prior_of(problem: Problem) -> Prior:
    """The distribution that a problem's samples are drawn from."""
    if problem.prior is None:
        raise InputError(
            f"knowledge={problem.knowledge} draws its samples from a scenario, and this problem "
            "comes from none. Make it with Scenario.sample, Scenario.problem or read."
        )
    return problem.prior
