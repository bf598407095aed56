"""Where the users stand, and nothing of their scatterers: what is known of a real site."""

from dataclasses import dataclass

from fdfans_torch.model.estimate import without_errors
from fdfans_torch.model.knowledge.knowledge import Knowledge, prior_of
from fdfans_torch.model.prior import Chance
from fdfans_torch.model.problem import PADDING_POINT, Problem, site_ids
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Users(Knowledge):
    """A sample has the scenario's scatterers, drawn anew. All draws of a site know the same."""

    description = "where the users stand"
    knows_site = True

    def known(self, problem: Problem) -> Problem:
        prior, users = prior_of(problem), problem.source_positions[:, :, 0]
        padding = (users == users.new_tensor(PADDING_POINT)).all(-1)
        if (padding & problem.user_mask & (problem.source_gains[..., 0] == 0)).any():
            raise InputError(
                "knowledge=users needs every user's place, and the input has a user with neither "
                "a place nor a line of sight. Give the places, or use knowledge=paths."
            )
        if problem.paths > 1 and not prior.scatterers:
            raise InputError(
                "knowledge=users draws the scenario's scatterers in place of the input's paths, "
                "and the scenario has none. Set scenario.scatterers, or use knowledge=paths."
            )
        sources = prior.line_of_sight(users, problem.antenna_gains)
        return without_errors(problem).replace(**sources, instance_id=site_ids(problem))

    def drawn(self, known: Problem, chance: Chance) -> Problem:
        users, exponent = known.source_positions[:, :, 0], known.pathloss_exponent
        return known.replace(
            **prior_of(known).sources(users, exponent, chance, known.antenna_gains)
        )

    def is_certain(self, known: Problem) -> bool:
        return not prior_of(known).scatterers

    def is_typical(self, known: Problem) -> bool:
        return prior_of(known).rician > 0
