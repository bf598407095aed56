"""Feasible positions at random."""

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.region import Region
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.problem import Problem


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """One draw, blind to the channel, or with patience one a round. The loop keeps the best."""
    if not (context.opening or context.is_patient):
        return allocation.layout
    low, high = context.scheme_definition.limits(problem)
    drawn = low.lerp(high, context.uniform(*low.shape))
    positions = Region.of(problem).repaired(drawn, allocation.positions)
    return allocation.layout.replace(positions=positions)
