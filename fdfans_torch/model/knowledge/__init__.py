"""What positions and roles may know of the channel. Each member is one file."""

import torch

from fdfans_torch.model.estimate import has_errors
from fdfans_torch.model.knowledge.channel import Channel
from fdfans_torch.model.knowledge.estimate import Estimate
from fdfans_torch.model.knowledge.knowledge import Knowledge
from fdfans_torch.model.knowledge.paths import Paths
from fdfans_torch.model.knowledge.statistics import Statistics
from fdfans_torch.model.knowledge.users import Users
from fdfans_torch.model.problem import Problem
from fdfans_torch.support.errors import require_choice

KNOWLEDGE: dict[str, Knowledge] = {
    "channel": Channel(),
    "estimate": Estimate(),
    "paths": Paths(),
    "users": Users(),
    "scenario": Statistics(),
}


def knowledge_of(problem: Problem) -> Knowledge:
    """The member that a problem names."""
    require_choice("knowledge", problem.knowledge, KNOWLEDGE)
    return KNOWLEDGE[problem.knowledge]


def trusts_an_estimate(problem: Problem) -> bool:
    """Whether everything is chosen on an estimate: beams, time and power too."""
    return has_errors(problem) and not knowledge_of(problem).is_partial


def as_seen(problem: Problem, seed: int) -> Problem:
    """One channel for each instance, in float64, that shows no more than its layout may know."""
    knowledge = knowledge_of(problem)
    return knowledge.representative(knowledge.known(problem.detach().to(torch.float64)), seed)
