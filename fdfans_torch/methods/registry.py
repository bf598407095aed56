"""The built-in methods of each block, by the names that users give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from fdfans_torch.methods.access import Effort, ScheduleMethod
from fdfans_torch.methods.baselines import (
    alternating_selection,
    paper_positions,
    paper_roles,
    particle_swarm,
    random,
)
from fdfans_torch.methods.own import LayoutMethod
from fdfans_torch.methods.time_power import equal
from fdfans_torch.methods.time_power import paper as paper_time_power
from fdfans_torch.support.errors import Number

_Function = TypeVar("_Function")


@dataclass(frozen=True)
class Method(Generic[_Function]):
    """A built-in method."""

    run: _Function
    options: Mapping[str, Number] = field(default_factory=dict)  # under `solver.options`
    # Or else only the paper's WSR, harvester and uplink, without enforced rates or steered beams.
    any_system: bool = True


# It stands for the built-in search, which serves all of its blocks together.
_SEARCH: Method[LayoutMethod | None] = Method(None)

TIME_POWER: dict[str, Method[ScheduleMethod | Effort]] = {
    "dual": Method(Effort.FULL),
    "paper": Method(paper_time_power.schedule, any_system=False),
    "equal": Method(equal.schedule),
}
POSITIONS: dict[str, Method[LayoutMethod | None]] = {
    "search": _SEARCH,
    "gradient": _SEARCH,
    "paper": Method(paper_positions.propose, any_system=False),
    "particle_swarm": Method(particle_swarm.propose, particle_swarm.OPTIONS),
    "alternating_selection": Method(alternating_selection.propose, alternating_selection.OPTIONS),
    "random": Method(random.propose),
}
ROLES: dict[str, Method[LayoutMethod | None]] = {
    "search": _SEARCH,
    "paper": Method(paper_roles.propose, any_system=False),
}
# In a round's order. These blocks also take `none`, and a method of the user's own.
LAYOUT_BLOCKS = {"positions": POSITIONS, "roles": ROLES, "beams": {"search": _SEARCH}}
BLOCKS: dict[str, Mapping[str, Method[Any]]] = {"time_power": TIME_POWER, **LAYOUT_BLOCKS}


def choices_of(block: str) -> list[str]:
    """What a block's key accepts, as messages and the help show it."""
    others = ["none", "package.module:function"] if block in LAYOUT_BLOCKS else []
    return [*BLOCKS[block], *others]
