"""The arithmetic that a piece of work does, which unlike its time is the same in every run."""

from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

_PRODUCTS = ("mm", "bmm", "addmm", "baddbmm")
_PASSES = (
    "sum",
    "mean",
    "amax",
    "amin",
    "max",
    "min",
    "argmax",
    "argmin",
    "cumsum",
    "sort",
    "topk",
)


class OperationCount(TorchDispatchMode):
    """One for each element of an elementwise operation or a reduction, and for each multiply-add.

    Moving data counts for nothing.
    """

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.total = 0

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        result, name = func(*args, **(kwargs or {})), func.overloadpacket.__name__
        if name in _PRODUCTS:
            self.total += result.numel() * args[-1].shape[-2]
        elif name in _PASSES:
            self.total += args[0].numel()
        elif torch.Tag.pointwise in func.tags and name != "clone" and isinstance(result, Tensor):
            self.total += result.numel()
        return result
