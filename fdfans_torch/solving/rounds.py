"""The rounds of a search, and the simpler systems that its result must not fall behind."""

from dataclasses import replace

import torch
from torch import Tensor

from fdfans_torch.bounds.upper import scaled_bound, upper_bound
from fdfans_torch.methods.beams.plain import without_beams
from fdfans_torch.methods.own import LayoutMethod
from fdfans_torch.methods.registry import LAYOUT_BLOCKS
from fdfans_torch.methods.settings import Solver, is_joint, layout_methods
from fdfans_torch.model.link import is_papers, link_at, schedule_of
from fdfans_torch.model.problem import Problem, has_beams, is_symmetric
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import indices, put, where
from fdfans_torch.solving.alternation import Alternation, Incumbent, Rounds


def asked_methods(problem: Problem, solver: Solver, scheme: Scheme) -> list[LayoutMethod]:
    """Those of a round. The built-in search for beams follows each layout instead."""
    blocks = layout_methods(solver, scheme)
    if is_joint(solver, "beams") or not has_beams(problem):
        blocks.pop("beams", None)
    if "beams" not in blocks:
        return list(blocks.values())
    return [each if block == "beams" else _beamless(each) for block, each in blocks.items()]


def _beamless(method: LayoutMethod) -> LayoutMethod:
    """Beside a user's beam method, no other block may bring beams."""
    return lambda *arguments: without_beams(method(*arguments))


def alternate(search: Alternation) -> Rounds:
    """Run the rounds. A thorough search goes on from the usual answer, and so is never worse."""
    solver = search.solver
    methods = asked_methods(search.problem, solver, search.scheme)
    rounds = search.run(methods, solver.replace(thorough=False))
    if solver.thorough:
        # Its rounds are numbered on from the limit, so that random methods get new numbers.
        finer = solver.replace(tolerance=solver.tolerance / 10)
        rounds = rounds.then(search.run(methods, finer, first=solver.rounds))
    return rounds


def _is_searched(search: Alternation) -> Tensor:
    """[B]: all but the starts that are only polished, where a rival would cost as much again."""
    return ~search.started | search.solver.thorough | is_symmetric(search.problem)


def beat_fixed_array(search: Alternation, rounds: Rounds) -> Rounds:
    """Where moving gained too little to prove it, see that staying at rest does no better."""
    problem = search.problem
    if not (search.scheme.moves and search.shares_roles):
        return rounds
    fixed = replace(search.scheme, moves=False)
    home, merit, doubtful = (
        search.home.allocation.layout,
        search.incumbent.merit,
        _is_searched(search),
    )
    if is_papers(problem):
        doubtful &= ~(
            merit > scaled_bound(problem, fixed, link_at(problem, home), search.home.bound)
        )
    if len(index := indices(doubtful)):
        index = index[merit[index] < upper_bound(problem[index], fixed, near=home[index])]
    if len(index) == 0:
        return rounds
    rival = Alternation(problem[index], fixed, search.solver, home=search.home[index])
    alternate(rival)
    return _taking_better(search, rounds, index, rival.incumbent)


def beat_isotropic(search: Alternation, rounds: Rounds) -> Rounds:
    """Where steering gained too little to prove it, see that the isotropic layout is no better."""
    if not (
        has_beams(search.problem)
        and search.problem.harvester.is_linear
        and search.scheme.moves
        and is_built_in(search.solver)
    ):
        return rounds
    plain = search.problem.replace(beam="isotropic")
    behind = search.incumbent.merit < upper_bound(plain, search.scheme)
    if len(index := indices(behind & _is_searched(search))) == 0:
        return rounds
    rival = Alternation(plain[index], search.scheme, search.solver)
    beat_fixed_array(rival, alternate(rival))
    found = rival.incumbent.allocation
    return _taking_better(
        search, rounds, index, search.steer(found.layout, schedule_of(rival.problem, found), index)
    )


def is_built_in(solver: Solver) -> bool:
    """Whether the beams are searched for, and no method of the user's could see a stand-in."""
    return is_joint(solver, "beams") and all(
        getattr(solver, block) in [*methods, "none"] for block, methods in LAYOUT_BLOCKS.items()
    )


def _taking_better(search: Alternation, rounds: Rounds, index: Tensor, other: Incumbent) -> Rounds:
    """Take another search's results for the instances `index`, as if the last round found them."""
    ours = search.incumbent[index]
    search.incumbent = put(search.incumbent, index, where(other.merit > ours.merit, other, ours))
    last = torch.arange(rounds.history.shape[1], device=index.device) >= rounds.iterations[:, None]
    return replace(rounds, history=search.incumbent.merit[:, None].where(last, rounds.history))
