"""Nothing of the instance. All instances share one layout: the best fixed array."""

from dataclasses import dataclass

from fdfans_torch.model.estimate import without_errors
from fdfans_torch.model.knowledge.knowledge import Knowledge, prior_of
from fdfans_torch.model.prior import Chance
from fdfans_torch.model.problem import PADDING_POINT, Problem


@dataclass(frozen=True)
class Statistics(Knowledge):
    """A sample is a new instance of the scenario. Only the station's own figures are kept."""

    description = "nothing of the instance"
    sample_factor = 8  # instances differ far more than draws do, and one search serves them all
    turns = 1  # each sample needs users of its own

    def known(self, problem: Problem) -> Problem:
        prior = prior_of(problem)
        nowhere = problem.source_positions.new_tensor(PADDING_POINT)
        sources = prior.line_of_sight(nowhere.expand(len(problem), prior.users, 3))
        users = dict(prior.user_values, user_mask=True, user_names="", antenna_gains=None)
        return without_errors(problem).replace(**sources, **users, instance_id=0, site_id=None)

    def drawn(self, known: Problem, chance: Chance) -> Problem:
        prior = prior_of(known)
        return known.replace(**prior.sources(prior.places(chance), known.pathloss_exponent, chance))
