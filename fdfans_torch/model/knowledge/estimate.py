"""An estimate that is known to err."""

from dataclasses import dataclass

from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.knowledge.knowledge import Knowledge, prior_of
from fdfans_torch.model.prior import Chance
from fdfans_torch.model.problem import Problem
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Estimate(Knowledge):
    """A sample is the estimate with new errors of the same sizes."""

    description = "an estimate, and the sizes of its errors"
    sees_errors = True

    def known(self, problem: Problem) -> Problem:
        if not ((prior := prior_of(problem)).gain_error or prior.direction_error):
            raise InputError(
                "knowledge=estimate needs the sizes of the estimate's errors. Set "
                "scenario.gain_error_db or scenario.direction_error_deg, or use knowledge=channel."
            )
        return estimated(problem)

    def drawn(self, known: Problem, chance: Chance) -> Problem:
        return estimated(known.replace(**prior_of(known).errors(known.users, known.paths, chance)))

    def is_typical(self, known: Problem) -> bool:
        return True
