"""Plain rules that a learned start must beat. Each feeds the same decoder."""

import torch
from torch import Tensor

from fdfans_torch.methods.appraisal import Appraisal
from fdfans_torch.methods.beams.plain import opening_beams
from fdfans_torch.methods.positions.peaks import Aim
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.gains import channel_at
from fdfans_torch.model.problem import Problem, has_beams
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.decoder import ShareRule
from fdfans_torch.warm_start.features import Features, shares_of
from fdfans_torch.warm_start.weights import Trained

UNTRAINED = "untrained network"


def appraised(problem: Problem, start: Layout, scheme: Scheme, *, exact: bool = False) -> Appraisal:
    """A start before any polish. Where beams are chosen, it gets those that a search opens with."""
    if has_beams(problem) and start.beams is None:
        start = opening_beams(problem, start, channel_at(problem, start.positions))
    return Appraisal.of(problem, start, scheme, exact=exact)


def _ranked(features: Features, users: int) -> tuple[Tensor, Tensor]:
    """The users [B, K] by falling prior share, and the first `users` ones' features in a row."""
    order = features.prior.argsort(dim=1, descending=True, stable=True)
    weighted = features.users * features.prior[..., None].sqrt()
    return order, weighted.take_along_dim(order[:, :users, None], 1).flatten(1)


def _nearest(training: Examples) -> ShareRule:
    def rule(problem: Problem, aim: Aim) -> Tensor:
        users, features = min(problem.users, training.problem.users), Features.of(problem, aim)
        order, asked = _ranked(features, users)
        known_order, known = _ranked(training.features.to(problem.device), users)
        answers = training.target.to(problem.device).gather(1, known_order[:, :users])
        answer = answers[torch.cdist(asked, known).argmin(1)]
        return torch.zeros_like(features.prior).scatter(1, order[:, :users], answer)

    return rule


def controls(untrained: Trained, training: Examples, scheme: Scheme) -> dict[str, ShareRule]:
    """By the names that the report gives them."""

    def constant(problem: Problem, aim: Aim) -> Tensor:
        # Users are drawn alike, so no constant price for each does better than the same for all.
        return shares_of(problem, problem.weights)

    def at_rest(problem: Problem, aim: Aim) -> Tensor:
        return shares_of(problem, appraised(problem, scheme.home(problem), scheme).prices)

    return {
        UNTRAINED: untrained.shares,
        "best constant prices": constant,
        "nearest training instance": _nearest(training),
        "hand rule: peak gains": lambda problem, aim: shares_of(problem, aim.prices),
        "the dual's prices at rest": at_rest,
    }
