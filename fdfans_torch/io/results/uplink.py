"""How a problem's users share the uplink, as a results file holds it."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from fdfans_torch.model.problem import CONSUMPTION, Problem
from fdfans_torch.model.traits import slot_limit
from fdfans_torch.support.errors import require_number

_PAPER = {"access": "tdma", "causal": False, **dict.fromkeys(CONSUMPTION, 0.0)}


def resolved_limit(problem: Problem, rx: Tensor) -> int:
    """How many users may share a slot, with the RX antennas [B, M] of a solution."""
    return slot_limit(problem, max(1, int(rx.sum(-1).max())))


def stored_uplink(problem: Problem, rx: Tensor) -> dict[str, Any]:
    """The limit is stored as a number, so that other programs need not know the receivers."""
    return {name: getattr(problem, name) for name in _PAPER} | {
        "users_per_slot": resolved_limit(problem, rx),
        "users_per_slot_is_set": problem.users_per_slot is not None,
    }


def with_stored_uplink(problem: Problem, stored: Mapping[str, Any]) -> Problem:
    """The problem with a file's uplink, which is the paper's where the file does not say."""
    problem = problem.replace(**{name: stored.get(name, usual) for name, usual in _PAPER.items()})
    most = resolved_limit(problem, stored["rx"])
    require_number("users_per_slot", limit := stored.get("users_per_slot", most), 1, whole=True)
    # A limit that nobody set must go on following the access and the number of users.
    if limit < most or stored.get("users_per_slot_is_set"):
        return problem.replace(users_per_slot=limit)
    return problem
