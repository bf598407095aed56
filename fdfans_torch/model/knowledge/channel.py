"""The paper's assumption: the channel is known before the antennas move."""

from dataclasses import dataclass

from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.knowledge.knowledge import Knowledge
from fdfans_torch.model.prior import Chance
from fdfans_torch.model.problem import Problem


@dataclass(frozen=True)
class Channel(Knowledge):
    """With estimation errors, the estimate is trusted for everything."""

    description = "the channel"
    is_partial = False
    sees_errors = True

    def known(self, problem: Problem) -> Problem:
        return estimated(problem)

    def drawn(self, known: Problem, chance: Chance) -> Problem:
        return known

    def is_certain(self, known: Problem) -> bool:
        return True
