"""`WarmStart`: trained networks, or an earlier run, as a source of start candidates."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import torch

from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.estimate import estimated
from fdfans_torch.model.knowledge import as_seen, knowledge_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.kernels import compiler_works, own_modes
from fdfans_torch.solving.solve import Starter
from fdfans_torch.support.errors import InputError, require_type
from fdfans_torch.support.files import FilePath
from fdfans_torch.warm_start.earlier import Earlier
from fdfans_torch.warm_start.prices.proposer import by_hand
from fdfans_torch.warm_start.proposer import Request, Rule
from fdfans_torch.warm_start.setting import Setting
from fdfans_torch.warm_start.weights import Trained

_SHIPPED = "pretrained"
PRETRAINED = Path(__file__).parent / _SHIPPED
Source = list[Trained] | Earlier


def _source(path: FilePath, network: str | None) -> Source:
    if path == _SHIPPED:
        return [Trained.load(each) for each in sorted(PRETRAINED.glob("*.pt"))]
    if Path(path).suffix.lower() == ".npz":
        return Earlier.load(Path(path).expanduser())
    return [Trained.load(path, network)]


def starter_for(
    path: str | None,
    network: str | None,
    problem: Problem,
    instances: int,
    scheme: str,
    solver: Solver,
) -> Starter | None:
    """The start that a command's `warm_start` names, for `instances` like the problem's."""
    if path is None:
        return None
    source = _source(path, network)
    if not find_scheme(scheme).moves:
        return None
    return Starter(path, _candidates(path, source, problem, instances, scheme, solver))


def _candidates(
    name: str, source: Source, problem: Problem, instances: int, scheme: str, solver: Solver
) -> Callable[[Problem], list[Layout]]:
    if isinstance(source, Earlier):
        source.require_fit(problem, instances)
        _warn_of(name, "solved with", source.unmet(problem))
        return source.candidates
    rule, misfits = by_hand, [each.misfit(problem) for each in source]
    if None in misfits:
        trained = source[misfits.index(None)]
        lacks, rule = trained.setting.unmet(Setting.of(problem)), trained.proposer.starts
        _warn_of(name, "trained for", lacks, " train.py makes one for this setting.")
    elif name == _SHIPPED:
        warnings.warn(
            f"The warm start {name} has no network for this array: only scenario=multiuser has "
            "one. A hand rule gives the start.",
            stacklevel=3,
        )
    else:
        raise InputError(
            f"The warm start {name} is {misfits[0]}. Train one for this array with train.py."
        )
    return lambda batch: starts_by(rule, batch, scheme, solver)


def _warn_of(name: str, made: str, lacks: Sequence[str], advice: str = "") -> None:
    if lacks:
        warnings.warn(
            f"The warm start {name} was {made} {'; '.join(lacks)}. It may gain little here."
            f"{advice}",
            stacklevel=4,
        )


def starts_by(rule: Rule, problem: Problem, scheme: str, solver: Solver) -> list[Layout]:
    """Candidates that suit a scheme and a solver, in the problem's precision.

    The rule sees no more of the channel than the layout may know.
    """
    definition, is_partial = find_scheme(scheme), knowledge_of(problem).is_partial
    exact = (
        as_seen(problem, solver.seed)
        if is_partial
        else estimated(problem.detach().to(torch.float64))
    )
    exact = within_eirp_limit(exact, definition)
    if (wavefront := definition.wavefront or solver.wavefront) != "exact":
        exact = exact.replace(wavefront=wavefront)
    regroups = definition.chooses_roles and solver.roles in ("search", "paper")
    compiled = solver.compile is True and compiler_works(problem.device.type)
    with own_modes(problem.device, compiled=compiled):
        found = rule(exact, Request(definition, regroups, solver.seed))
        return [layout.to(problem.dtype) for layout in found]


class WarmStart:
    """A learned start. Call it on a problem, and pass the result to `solve` as `start`."""

    def __init__(self, name: str, source: Source) -> None:
        """Private: use `WarmStart.load`."""
        self._name, self._source = name, source

    def __repr__(self) -> str:
        return f"WarmStart({self._name!r})"

    @classmethod
    def load(cls, path: FilePath, *, network: str | None = None) -> Self:
        """Read a `warm_start.pt` or an earlier `results.npz`. "pretrained" is the package's own.

        The weights of your own class need its name, as `network="package.module:Class"`.
        """
        return cls(str(path), _source(path, network))

    def __call__(
        self, problem: Problem, *, scheme: str = "fd_fans", solver: Solver | None = None
    ) -> list[Layout]:
        """One `Layout` of B instances, or from prices two where τ depends on the layout.

        The array must be that of the file, and other settings that are new to it get a warning.
        Give the `scheme` and `solver` that follow, so that a network's roles and wavefront suit.
        """
        solver = Solver() if solver is None else solver
        require_type("A warm start", problem, Problem)
        require_type("solver", solver, Solver)
        made = _candidates(self._name, self._source, problem, len(problem), scheme, solver)
        if knowledge_of(problem).is_partial:
            problem = as_seen(problem, solver.seed).to(problem.dtype)
        return made(problem)
