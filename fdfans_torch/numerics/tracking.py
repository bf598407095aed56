"""A caller's tensors that are in autograd's graph, and the ways in which they could mislead."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from fdfans_torch.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Original:
    """A tensor from which a problem's field was made, and its values at that time."""

    name: str
    tensor: Tensor
    values: Tensor


def originals_of(given: Mapping[str, Any]) -> tuple[Original, ...]:
    """Those of the named values that an optimiser could change in place."""
    return tuple(
        Original(name, value, value.detach().clone())
        for name, value in given.items()
        if isinstance(value, Tensor) and value.requires_grad and not _is_transformed(value)
    )


def require_current(fields: Mapping[str, Any]) -> None:
    """Refuse the fields of a problem that holds a copy of a tensor which has changed since."""
    for each in fields["_originals"]:
        held, tensor = fields.get(each.name), each.tensor.detach()
        shared = held is not None and held.untyped_storage() is tensor.untyped_storage()
        if not (shared or torch.allclose(tensor, each.values, rtol=0, atol=0, equal_nan=True)):
            raise InputError(
                f"{each.name} has changed since this problem was made, and the problem holds a "
                f"copy of its old values. After each step of an optimiser, make the problem anew, "
                f"as in problem.replace({each.name}=...)."
            )


def _is_transformed(tensor: Tensor) -> bool:
    return torch.func.debug_unwrap(tensor, recurse=False) is not tensor


def _has_tangent(tensor: Tensor) -> bool:
    return forward_ad.unpack_dual(tensor).tangent is not None


def is_tracked(tensor: Tensor) -> bool:
    """Whether a slope in it may be wanted, in any mode of differentiation."""
    return tensor.requires_grad or _is_transformed(tensor) or _has_tangent(tensor)


def require_untransformed(caller: str, tensors: Iterable[Any]) -> None:
    """Refuse to search under `torch.func` or forward-mode differentiation."""
    tensors = [each for each in tensors if isinstance(each, Tensor)]
    # Under a transform that differentiates, every new tensor is wrapped too.
    tensors.append(torch.empty(0, device="cpu"))
    if any(_is_transformed(each) or _has_tangent(each) for each in tensors):
        raise InputError(
            f"{caller} cannot run under torch.func or forward-mode differentiation, because its "
            "search depends on the data. Put all instances in one batch, and for slopes use "
            "fd.solve(..., differentiable=True) with backward() or torch.autograd.grad."
        )
