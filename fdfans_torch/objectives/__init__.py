"""What is maximised: one objective a file, on plain tensors."""

from fdfans_torch.objectives.efficiency import Efficiency
from fdfans_torch.objectives.least_power import LeastPower
from fdfans_torch.objectives.max_min import MaxMin
from fdfans_torch.objectives.objective import Objective
from fdfans_torch.objectives.own import Named, Own
from fdfans_torch.objectives.proportional import Proportional
from fdfans_torch.objectives.weighted_sum import WeightedSum
from fdfans_torch.support.errors import require_choice

OBJECTIVES: dict[str, Objective] = {
    "wsr": WeightedSum(),
    "max_min": MaxMin(),
    "proportional": Proportional(),
    "efficiency": Efficiency(),
    "least_power": LeastPower(),
}


def objective_named(choice: str | Own) -> Objective:
    """A problem's `objective`, or the name that a file holds for it. No code is imported."""
    if isinstance(choice, Own):
        return choice
    if isinstance(choice, str) and ":" in choice:
        return Named(choice)
    require_choice("objective", choice, OBJECTIVES)
    return OBJECTIVES[choice]


def name_of(choice: str | Own) -> str:
    """As files and messages have it."""
    return choice if isinstance(choice, str) else choice.name
