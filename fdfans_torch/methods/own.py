"""A user's own position or role method: running it safely."""

from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.fitting import fitted_layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.batch import map_tensors
from fdfans_torch.numerics.kernels import fused
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.user_code import cause_of, imported

LayoutMethod = Callable[[Problem, Allocation, Context], Layout]


def guarded(setting: str, choice: str | LayoutMethod) -> LayoutMethod:
    """A user's method that may use autograd, cannot harm the loop, and fails with its name."""
    method = choice if callable(choice) else imported(setting, choice)

    def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
        problem_copy = map_tensors(problem, Tensor.clone)
        try:
            with torch.enable_grad(), fused(False):
                layout = method(problem_copy, map_tensors(allocation, Tensor.clone), context)
            if not isinstance(layout, Layout | Allocation):
                raise InputError(f"it must return an fd.Layout, not a {type(layout).__name__}.")
            return fitted_layout(problem, layout).detach()
        except InputError as error:
            raise InputError(f"{setting}: {error}") from error
        except Exception as error:  # as above; Python callers still get the whole chain
            raise InputError(f"{setting} failed with {cause_of(error)}") from error

    return propose
