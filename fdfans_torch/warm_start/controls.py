"""Plain rules that a learned start must beat. Each feeds the same decoder."""

import torch
from torch import Tensor

from fdfans_torch.methods.plain_beams import matched_beams
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams
from fdfans_torch.warm_start.aim import Aim
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.decoder import ShareRule
from fdfans_torch.warm_start.features import Features, shares_of
from fdfans_torch.warm_start.weights import Trained

UNTRAINED = "untrained network"


def with_some_beams(problem: Problem, start: Layout) -> Layout:
    """A start that can be scored: where it lacks the beams that it needs, it gets matched ones."""
    return matched_beams(problem, start) if has_beams(problem) and start.beams is None else start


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
        home = with_some_beams(problem, scheme.home(problem))
        return shares_of(problem, Aim.at_layout(problem, home, scheme).prices)

    return {
        UNTRAINED: untrained.shares,
        "best constant prices": constant,
        "nearest training instance": _nearest(training),
        "hand rule: peak gains": lambda problem, aim: shares_of(problem, aim.prices),
        "the dual's prices at rest": at_rest,
    }
