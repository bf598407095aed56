"""From a rule for the users' shares to feasible layouts, by one pass of the search's exchange.

The pass is the search's own first one, with the rule's utility in place of the solver's. That is
Σ share·√(g/ĝ), where ĝ is a user's SNR with every antenna on its highest peak. As g is the product
of two sums of |h|², a share is then a fixed price on |h|² over its peak, which a network predicts.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.methods.search.field import Field
from fdfans_torch.methods.search.model_building import first_model
from fdfans_torch.methods.search.pipeline import instances_at_once
from fdfans_torch.methods.search.places import Places
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.planning import plan_for
from fdfans_torch.methods.search.pool import ONE_SAMPLE
from fdfans_torch.methods.search.rounds import exchange
from fdfans_torch.methods.search.starts import all_starts, opening_point
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import has_beams, with_plain_uplink
from fdfans_torch.numerics.batch import in_runs
from fdfans_torch.warm_start.prices.aim import Aim
from fdfans_torch.warm_start.proposer import Request

# From instances and the hand rule's prices for them, to shares [B, K].
ShareRule = Callable[[Problem, Aim], Tensor]
_ELASTICITY = 0.5


def _plan(problem: Problem, scheme: Scheme, regroups: bool) -> tuple[SearchPlan, Freedom]:
    """The search's plan, without its random starts, and with all steps of its passes in one."""
    moves = scheme.moves and problem.array.box_side > 0
    free = Freedom(moves, regroups and moves, has_beams(problem))
    plan = plan_for(problem, free)
    return plan.replace(
        parted_starts=0 if scheme.half_duplex else plan.parted_starts,
        stretched_starts=0,
        scattered_starts=0,
        favour=0.0,
        passes=int(moves and (plan.passes > 0 or free.beams)),
        exchange_steps=max(plan.passes + (plan.aligned_starts > 0), 1) * plan.exchange_steps
        + plan.opening_steps,
        first_step=plan.last_step,
    ), free


@torch.no_grad()
def candidates(rule: ShareRule, problem: Problem, request: Request) -> list[Layout]:
    """One layout [B], or with coupling one for each direction in which TX and RX may part."""
    problem = with_plain_uplink(problem)  # a share is a price on |h|², which knows of no other
    (plan, free), home = (
        _plan(problem, request.scheme, request.regroups),
        request.scheme.home(problem),
    )
    if not (plan.passes or plan.parted_starts):
        return [home]
    size, count = instances_at_once(problem, plan.starts, plan, free), max(plan.parted_starts, 1)
    decoded = partial(_decoded, rule=rule, plan=plan, free=free)
    found = in_runs(decoded, size, problem, home, request.context(problem))
    return [found[number::count] for number in range(count)]


def _decoded(
    problem: Problem,
    home: Layout,
    context: Context,
    rule: ShareRule,
    plan: SearchPlan,
    free: Freedom,
) -> Layout:
    """The candidates [B·S], with each instance's side by side."""
    starts, count = all_starts(problem, home, [], plan, free, context), max(plan.parted_starts, 1)
    # Where TX and RX must part, the first start, which leaves them side by side, is of no use.
    numbers = torch.arange(len(starts), device=problem.device).view(len(problem), -1)
    starts = starts[numbers[:, -count:].flatten()]
    if not plan.passes:
        return starts
    field = Field.of(problem, torch.float32)
    model, _ = first_model(problem, field, starts, plan, context, ONE_SAMPLE)
    shares = rule(problem, Aim.at_peak_gains(problem, context.scheme_definition))
    shares = shares.to(problem.dtype).nan_to_num(0.0, 0.0, 0.0).repeat_interleave(count, 0)
    utility = model.utility.replace(
        weights=shares,
        barrier=torch.zeros_like(shares),
        elasticity=torch.full_like(shares, _ELASTICITY),
    )
    model = model.replace(utility=utility)
    point = opening_point(problem, field, starts, plan, context, ONE_SAMPLE)
    places = Places.of(problem, plan.first_step, context.scheme_definition.shares_antennas)
    point = exchange(model, point, places, plan, plan.exchange_steps)
    return point.layout(problem.wavelength)
