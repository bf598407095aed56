"""A study's pieces that are a user's own: a metric, and a design that is scored as it is."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.fitting import fitted_layout
from fdfans_torch.model.knowledge import as_seen
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.numerics.batch import as_tensor, map_tensors
from fdfans_torch.solving.solve import allocate
from fdfans_torch.studies.point import Point
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import naming
from fdfans_torch.support.user_code import imported, is_import_path, method_name, running_code_of


def function_of(key: str, choice: Any) -> Callable[..., Any]:
    """The function that a study's key holds, or names."""
    if not (callable(choice) or is_import_path(choice)):
        raise InputError(f"{key} cannot be {choice!r}. Allowed: package.module:function.")
    return choice if callable(choice) else imported(key, choice)


def own_metric(metric: Callable[..., Any], problem: Problem, solution: Solution) -> Tensor:
    """[B]. It may be NaN only for an instance that failed."""
    name = f"metric {method_name(metric)}"
    with running_code_of(name):
        found = metric(map_tensors(problem, Tensor.clone), map_tensors(solution, Tensor.clone))
    try:
        values = as_tensor(found, torch.float64, problem.device).detach()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must return numbers, not a {type(found).__name__}.") from None
    if values.shape != (len(problem),):
        raise InputError(
            f"{name} must return one number for each of {len(problem)} instances, not the shape "
            f"{list(values.shape)}."
        )
    if (wrong := values.isnan() & solution.wsr.isfinite()).any():
        raise InputError(f"{name} returns NaN for instance {int(problem.instance_id[wrong][0])}.")
    return values


def designed(point: Point, problem: Problem) -> Solution:
    """The design sees what a layout may know of the problem, and `allocate` scores its answer."""
    name, solver = f"design {method_name(point.design)}", point.solver
    context = Context(
        instance_id=problem.instance_id,
        options=solver.options,
        round=0,
        opening=True,
        incumbent=None,
        scheme_definition=find_scheme(point.scheme),
        seed=solver.seed,
    )
    seen = map_tensors(as_seen(problem, solver.seed), Tensor.clone)
    with running_code_of(name), torch.enable_grad():
        layout = function_of("design", point.design)(seen, context)
    with naming(name):
        if not isinstance(layout, Layout | Allocation):
            raise InputError(f"it must return an fd.Layout, not a {type(layout).__name__}.")
        if fitted_layout(problem, layout).positions.isnan().any():
            raise InputError("it returns positions that are NaN.")
    return allocate(
        problem, layout.layout if isinstance(layout, Allocation) else layout, scheme=point.scheme
    )
