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
from fdfans_torch.warm_start.decoder import ShareRule, candidates
from fdfans_torch.warm_start.earlier import Earlier
from fdfans_torch.warm_start.setting import Geometry, Setting
from fdfans_torch.warm_start.weights import Trained

_SHIPPED = "pretrained"
PRETRAINED = Path(__file__).parent / _SHIPPED


def _source(path: FilePath) -> list[Trained] | Earlier:
    if path == _SHIPPED:
        return [Trained.load(each) for each in sorted(PRETRAINED.glob("*.pt"))]
    if Path(path).suffix.lower() == ".npz":
        return Earlier.load(Path(path).expanduser())
    return [Trained.load(path)]


def starter_for(
    path: str | None, problem: Problem, instances: int, scheme: str, solver: Solver
) -> Starter | None:
    """The start that a command's `warm_start` names, for `instances` like the problem's."""
    if path is None:
        return None
    source = _source(path)
    if not find_scheme(scheme).moves:
        return None
    return Starter(path, _candidates(path, source, problem, instances, scheme, solver))


def _candidates(
    name: str,
    source: Sequence[Trained] | Earlier,
    problem: Problem,
    instances: int,
    scheme: str,
    solver: Solver,
) -> Callable[[Problem], list[Layout]]:
    if isinstance(source, Earlier):
        source.require_fit(problem, instances)
        _warn_of(name, "solved with", source.unmet(problem))
        return source.candidates
    network, lacks = _suited(name, source, problem)
    _warn_of(name, "trained for", lacks, " train.py makes one for this setting.")
    return lambda batch: starts_by(network.shares, batch, scheme, solver)


def _warn_of(name: str, made: str, lacks: Sequence[str], advice: str = "") -> None:
    if lacks:
        warnings.warn(
            f"The warm start {name} was {made} {'; '.join(lacks)}. It may gain little here."
            f"{advice}",
            stacklevel=4,
        )


def starts_by(rule: ShareRule, problem: Problem, scheme: str, solver: Solver) -> list[Layout]:
    """Candidates that suit a scheme and a solver, in the problem's precision."""
    definition, exact = find_scheme(scheme), estimated(problem.detach().to(torch.float64))
    exact = within_eirp_limit(exact, definition)
    if (wavefront := definition.wavefront or solver.wavefront) != "exact":
        exact = exact.replace(wavefront=wavefront)
    regroups = definition.chooses_roles and solver.roles in ("search", "paper")
    compiled = solver.compile is True and compiler_works(problem.device.type)
    with own_modes(problem.device, compiled=compiled):
        return [
            layout.to(problem.dtype)
            for layout in candidates(exact, rule, definition, regroups, solver.seed)
        ]


class WarmStart:
    """A learned start. Call it on a problem, and pass the result to `solve` as `start`."""

    def __init__(self, name: str, trained: Sequence[Trained] | Earlier) -> None:
        """Private: use `WarmStart.load`."""
        self._name, self._trained = name, trained

    def __repr__(self) -> str:
        return f"WarmStart({self._name!r})"

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a `warm_start.pt` or an earlier `results.npz`. "pretrained" is the package's own."""
        return cls(str(path), _source(path))

    def __call__(
        self, problem: Problem, *, scheme: str = "fd_fans", solver: Solver | None = None
    ) -> list[Layout]:
        """One `Layout` of B instances, or from a network two where τ depends on the layout.

        The array must be that of the file, and other settings that are new to it get a warning.
        Give the `scheme` and `solver` that follow, so that a network's roles and wavefront suit.
        """
        solver = Solver() if solver is None else solver
        require_type("A warm start", problem, Problem)
        require_type("solver", solver, Solver)
        made = _candidates(self._name, self._trained, problem, len(problem), scheme, solver)
        if knowledge_of(problem).is_partial:
            problem = as_seen(problem, solver.seed).to(problem.dtype)
        return made(problem)


def _suited(name: str, trained: Sequence[Trained], problem: Problem) -> tuple[Trained, list[str]]:
    """The nearest network and what it was not trained for. A user's own must be for the array."""
    geometry, asked = Geometry.of(problem.array, problem.wavelength), Setting.of(problem)

    def unmet(network: Trained) -> list[str]:
        own = Geometry.of(network.scenario.array, network.scenario.wavelength)
        if name != _SHIPPED and not own.matches(geometry):
            raise InputError(
                f"The warm start {name} is for {own}, not for {geometry}. "
                "Train one for this array with train.py."
            )
        arrays = [f"{own}, not {geometry}"] * (not own.matches(geometry))
        return arrays + network.setting.unmet(asked)

    nearest = min(trained, key=lambda network: len(unmet(network)))
    return nearest, unmet(nearest)
