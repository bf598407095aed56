"""How to solve: which method runs each block, and for how long."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

from fdfans_torch.methods.own import LayoutMethod, guarded
from fdfans_torch.methods.registry import BLOCKS, LAYOUT_BLOCKS, choices_of
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.physics.channel import WAVEFRONTS
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.limits import LARGEST_SEED, MOST_SAMPLES
from fdfans_torch.support.presets import preset_values
from fdfans_torch.support.user_code import is_import_path, method_name

_LARGEST_SETTING = 10**18
_FINAL_BEAM_KEYS = "beams", "beam_rounds", "formed_stages"  # of a plan


def _is_own(choice: object) -> bool:
    return callable(choice) or is_import_path(choice)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver:
    """How to solve: the keys under `solver.`. `Solver.preset` gives the named ones.

    Attributes:
        time_power, positions, roles, beams: each block's method, by name. The last three also take
            "none", "package.module:function", or a function (problem, allocation, context)
            that returns a `Layout`. With `beams="none"` each user gets a matched beam in turn.
        wavefront: what positions and roles are designed on: "exact", "fresnel" or "planar".
        thorough: go on from the usual answer, with more starts on a finer grid.
        plan: keys of `SearchPlan` that take the place of the built-in search's own choice.
        samples: how many channels a layout serves if it may not see the true one, or "auto".
        options: for the methods, which find them in `context.options`.
        rounds: the most rounds of the alternation.
        tolerance: a round that gains less than this share of the value gains nothing.
        patience: after so many rounds in a row that gain nothing, an instance stops.
        seed: of methods that draw random numbers, beside each instance's id.
        compile: whether to fuse the kernels: True, False, or "auto" for where it pays.
        batch_size: how many instances are solved together, or "auto".
    """

    time_power: str = "dual"
    positions: str | Callable[..., Any] = "search"
    roles: str | Callable[..., Any] = "search"
    beams: str | Callable[..., Any] = "search"
    wavefront: str = "exact"
    thorough: bool = False
    samples: int | str = "auto"
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    plan: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    rounds: int = 50
    tolerance: float = 1e-4
    patience: int = 1
    seed: int = 0
    compile: bool | str = "auto"
    batch_size: int | str = "auto"

    def __post_init__(self) -> None:
        for block in BLOCKS:
            choice = getattr(self, block)
            if not (block in LAYOUT_BLOCKS and _is_own(choice)):
                require_choice(f"solver.{block}", choice, choices_of(block))
        require_choice("solver.wavefront", self.wavefront, WAVEFRONTS)
        if not isinstance(self.thorough, bool):
            raise InputError(f"solver.thorough cannot be {self.thorough!r}. Allowed: true, false.")
        for key in ("options", "plan"):
            if not isinstance(value := getattr(self, key), Mapping):
                raise InputError(f"solver.{key} cannot be {value!r}. Allowed: a mapping.")
        SearchPlan().replace(**{str(key): value for key, value in self.plan.items()})
        if self.samples != "auto":
            require_number("solver.samples", self.samples, 1, MOST_SAMPLES, whole=True)
        require_number("solver.rounds", self.rounds, 1, _LARGEST_SETTING, whole=True)
        require_number("solver.tolerance", self.tolerance, 0, _LARGEST_SETTING)
        require_number("solver.patience", self.patience, 1, _LARGEST_SETTING, whole=True)
        require_number("seed", self.seed, 0, LARGEST_SEED, whole=True)
        if not isinstance(self.compile, bool) and self.compile != "auto":
            raise InputError(f"compile cannot be {self.compile!r}. Allowed: auto, true, false.")
        if self.batch_size != "auto":
            require_number("batch_size", self.batch_size, 1, _LARGEST_SETTING, whole=True)

    @classmethod
    def preset(cls, name: str = "default", **changes: Any) -> Self:
        """A solver of `conf/solver/`, with any of its keys changed."""
        return cls().replace(**preset_values("solver", name) | changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named keys changed."""
        for key in changes:
            require_choice("A key of solver", key, vars(self))
        return dataclasses.replace(self, **changes)


def is_local(solver: Solver) -> bool:
    """Whether the positions are only polished, without a global search."""
    return solver.positions == "gradient"


def chosen_keys(solver: Solver) -> Mapping[str, Any]:
    """The keys of its plan that hold in other plans too. Those of a whole recorded plan do not."""
    return {} if solver.plan.keys() == vars(SearchPlan()).keys() else solver.plan


def at_fixed_layout(solver: Solver) -> Solver:
    """The solver of beams, time and power alone."""
    plan = {key: value for key, value in chosen_keys(solver).items() if key in _FINAL_BEAM_KEYS}
    return solver.replace(positions="none", roles="none", plan=plan, thorough=False, patience=1)


def without_thorough_plan(solver: Solver) -> Solver:
    """The solver with which no instance goes on by itself, unless the user's plan says so."""
    return solver.replace(plan={"sensitivity": 1.0, **solver.plan})


def solver_record(solver: Solver) -> dict[str, Any]:
    """The settings as they are stored with a result."""
    return vars(solver) | {block: method_name(getattr(solver, block)) for block in BLOCKS}


def decisive_settings(solver: Solver) -> dict[str, Any]:
    """The record without the settings that change only how fast the answer comes."""
    return solver_record(solver) | {"compile": None, "batch_size": None}


def layout_methods(solver: Solver, scheme: Scheme) -> dict[str, LayoutMethod]:
    """The method of each block that the scheme allows, but for the built-in search.

    A user's method that is missing fails here, even where the scheme has no use for it.
    """
    methods = {}
    for block, built_in in LAYOUT_BLOCKS.items():
        choice = getattr(solver, block)
        if _is_own(choice):
            methods[block] = guarded(f"solver.{block}={method_name(choice)}", choice)
        elif choice != "none" and (method := built_in[choice].run):
            methods[block] = method
    allowed = {"positions": scheme.moves, "roles": scheme.chooses_roles, "beams": True}
    return {block: method for block, method in methods.items() if allowed[block]}
