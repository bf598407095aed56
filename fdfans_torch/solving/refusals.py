"""What cannot be answered rightly is refused before any solving."""

import warnings
from difflib import get_close_matches

from fdfans_torch.methods.registry import BLOCKS
from fdfans_torch.methods.settings import Solver, layout_methods
from fdfans_torch.model.allocation import ADMISSION, Solution
from fdfans_torch.model.knowledge import as_seen, knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import consumes, shares_slots
from fdfans_torch.model.validity import require_valid
from fdfans_torch.objectives import name_of, objective_named
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.support.errors import InputError, unknown_choice
from fdfans_torch.support.files import naming
from fdfans_torch.support.user_code import method_name


def require_solvable(problem: Problem, solver: Solver, scheme: Scheme) -> None:
    """Raise an `InputError` that names the cause. Instances that are not finite pass."""
    require_valid(problem, scheme)
    _require_known(problem, solver)
    _require_capable(problem, solver)
    layout_methods(solver, scheme)  # a user's method that is missing fails here
    _require_options(solver)


def _require_known(problem: Problem, solver: Solver) -> None:
    """The input must have what the layout is to know, and its samples must have an optimum."""
    if knowledge_of(problem).is_partial:
        seen = as_seen(problem, solver.seed)
        with naming(f"knowledge={problem.knowledge}"):
            goal_of(seen).require_optimum()


def _require_capable(problem: Problem, solver: Solver) -> None:
    objective = objective_named(problem.objective)
    beyond = {
        f"scenario.objective={name_of(problem.objective)}": not objective.is_weighted_sum,
        "scenario.enforce_rates=true": problem.enforce_rates,
        "scenario.serve_most=true, which find and stations set": problem.serve_most,
        f"scenario.beam={problem.beam}": not BEAMS[problem.beam].follows_summed_gain,
        "this scenario.harvester": not problem.harvester.is_linear,
        f"scenario.access={problem.access}": shares_slots(problem),
        "scenario.causal=true": problem.causal,
        "a standby or sending power": consumes(problem),
    }
    for block, built_in in BLOCKS.items():
        name = method_name(getattr(solver, block))
        if name in built_in and not built_in[name].any_system and any(beyond.values()):
            raise InputError(
                f"solver.{block}={name} knows only the paper's weighted sum rate, harvester and "
                f"uplink, without enforced rates or steered beams, and so not "
                f"{' or '.join(filter(beyond.get, beyond))}. Use solver=default."
            )


def _require_options(solver: Solver) -> None:
    """A user's own method may read any option. Built-in ones declare theirs."""
    chosen = [BLOCKS[block].get(method_name(getattr(solver, block))) for block in BLOCKS]
    declared = {name: row for each in chosen if each for name, row in each.options.items()}
    for name, value in solver.options.items():
        if name in declared:
            declared[name].require(f"solver.options.{name}", value)
        elif not any(":" in method_name(getattr(solver, block)) for block in BLOCKS):
            if get_close_matches(str(name), declared, n=1):
                raise unknown_choice("A key of solver.options", name, declared)
            warnings.warn(f"No method of this solver reads solver.options.{name}.", stacklevel=1)


def require_everyone_served(solution: Solution) -> None:
    """The slopes would be those of an optimum that was not sought."""
    if ADMISSION in solution.provenance:
        raise InputError(
            "differentiable=True needs the objective's own optimum, and serve_most had to choose "
            "the users of some instance. Set serve_most=False."
        )


def require_differentiable(problem: Problem, solver: Solver, *, designed: bool) -> None:
    """The envelope theorem holds at an optimum of the very problem that is scored."""
    if designed or problem.rate_margin != 1:
        raise InputError(
            "differentiable=True needs a search on the true channel: no design=, estimation "
            "errors, simpler wavefront, far_field, rate_margin or knowledge other than channel."
        )
    if not objective_named(problem.objective).is_exact:
        raise InputError("differentiable=True needs a built-in objective, whose optimum is exact.")
    if solver.time_power != "dual":
        raise InputError(
            f"differentiable=True needs the best time and power, which {solver.time_power!r} may "
            'miss. Set time_power="dual".'
        )
