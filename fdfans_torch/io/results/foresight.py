"""What moving cost and what the layout knew, as a results file holds them."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.prior import Prior
from fdfans_torch.model.problem import Problem
from fdfans_torch.support.errors import InputError

_FIELDS = ("travel_per_block", "block_length", "motor_power", "rate_margin", "knowledge", "site_id")


def stored_foresight(problem: Problem) -> dict[str, Any]:
    """With the prior as JSON, so that a loaded problem can be solved again."""
    prior = problem.prior and json.dumps(dataclasses.asdict(problem.prior))
    values = {name: getattr(problem, name) for name in _FIELDS} | {"prior": prior}
    return {name: value for name, value in values.items() if value is not None}


def with_stored_foresight(problem: Problem, stored: Mapping[str, Any]) -> Problem:
    """Where a file does not say, the antennas moved for free to a known channel."""
    problem = problem.replace(**{name: stored[name] for name in _FIELDS if name in stored})
    knowledge_of(problem)  # refuses a name that is none
    if "prior" not in stored:
        return problem
    try:
        values = {name: _frozen(value) for name, value in json.loads(stored["prior"]).items()}
        return problem.replace(prior=Prior(**values))
    except (AttributeError, TypeError, ValueError):
        raise InputError("prior is not the JSON object that this program writes.") from None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
