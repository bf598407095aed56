"""The operations at which the host would wait for a GPU. They can be counted on any device."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

_DATA_DEPENDENT = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


def _reason(function: Any, arguments: tuple[Any, ...]) -> str | None:
    """What makes an operation wait, if it does."""
    name = function.overloadpacket.__name__
    if name.strip("_") in ("index", "index_put", "index_put_impl"):
        masks = (index is not None and index.dtype == torch.bool for index in arguments[1])
        return "boolean index" if any(masks) else None
    if name == "lift_fresh":  # a lone number travels with the call
        return "copy from host" if arguments[0].dim() else None
    if _DATA_DEPENDENT.intersection(function.tags):
        return "item" if name == "_local_scalar_dense" else name
    return None


class Tally(TorchDispatchMode):
    """The operations so far, and the synchronising ones by kind."""

    def __init__(self) -> None:
        super().__init__()
        self.operations = 0
        self.waits: Counter[str] = Counter()

    def __torch_dispatch__(self, function: Any, _: Any, arguments: Any = (), options: Any = None):
        reason = _reason(function, arguments)
        self.operations += bool(reason) or not function.is_view
        if reason:
            self.waits[reason] += 1
        return function(*arguments, **(options or {}))


class _Exports(TorchFunctionMode):
    """On the CPU, these ways out of a tensor never reach the dispatcher."""

    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self._tally = tally

    def __torch_function__(self, function: Any, _: Any, arguments: Any = (), options: Any = None):
        if function in (Tensor.tolist, Tensor.numpy, Tensor.__array__):
            self._tally.operations += 1
            self._tally.waits["copy to host"] += 1
        return function(*arguments, **(options or {}))


@contextmanager
def counting() -> Iterator[Tally]:
    """Count the operations that run uncompiled within this context."""
    with Tally() as tally, _Exports(tally):
        yield tally
