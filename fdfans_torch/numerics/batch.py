"""Frozen records whose tensors share a leading axis of instances."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

_Batch = TypeVar("_Batch", bound="Batch")
_Tree = TypeVar("_Tree")  # a tensor, a `Batch`, or a tuple of such and of anything else
_SAME_SCORE = 1e-9
Index = int | slice | Sequence[int] | Tensor | np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Tensors, NumPy arrays and nested batches are per instance; other fields are shared."""

    # Fields whose second axis may differ from batch to batch. Joining pads it with zeros.
    _ragged: ClassVar[tuple[str, ...]] = ()

    def __len__(self) -> int:
        return len(next(iter(columns_of(self).values())))

    def __getitem__(self, index: Index) -> Self:
        """The chosen instances. A single number keeps the axis of instances."""
        if isinstance(index, Tensor | np.ndarray) and index.ndim == 0:
            index = int(index)
        if isinstance(index, int | np.integer):
            first = range(len(self))[index]
            index = slice(first, first + 1)
        elif not isinstance(index, slice | Tensor):
            index = torch.as_tensor(np.asarray(index), device="cpu")
        return select(self, index)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed, and no others."""
        return dataclasses.replace(self, **changes)

    def detach(self) -> Self:
        """A copy outside autograd's graph."""
        return map_tensors(self, Tensor.detach)

    def to(
        self,
        *targets: torch.dtype | torch.device | str,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> Self:
        """A copy on another device or in another precision. Masks and ids keep their type."""

        def convert(tensor: Tensor) -> Tensor:
            for target in filter(None, (*targets, dtype, device)):
                if not isinstance(target, torch.dtype):
                    tensor = tensor.to(target)
                elif tensor.is_complex():
                    tensor = tensor.to(target.to_complex())
                elif tensor.is_floating_point():
                    tensor = tensor.to(target)
            return tensor

        return map_tensors(self, convert)

    @classmethod
    def cat(cls, parts: Sequence[Self]) -> Self:
        """The instances of all parts, in order."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for name, first in columns_of(parts[0]).items():
            values = _aligned(name, *parts)
            if isinstance(first, Batch):
                joined[name] = type(first).cat(values)
            else:
                joined[name] = (torch.cat if isinstance(first, Tensor) else np.concatenate)(values)
        return _changed(parts[0], joined)


def _aligned(name: str, *batches: Any) -> list[Any]:
    values = [getattr(batch, name) for batch in batches]
    if name not in batches[0]._ragged:  # noqa: SLF001
        return values
    most = max(value.shape[1] for value in values)
    return [
        torch.nn.functional.pad(value, (0, 0) * (value.dim() - 2) + (0, most - value.shape[1]))
        for value in values
    ]


def select(tree: _Tree, index: slice | Tensor, axis: int = 0) -> _Tree:
    """The instances `index` of all tensors and arrays, which lie along the axis 0 or −1."""

    def pick(values: Any) -> Any:
        if isinstance(values, Tensor) or isinstance(index, slice):
            return values[index] if axis == 0 else values[..., index]
        if values.strides[0] == 0 and len(values) and index.dtype != torch.bool:
            # The same for every instance: no need to wait for the device.
            return np.broadcast_to(values[:1], (len(index), *values.shape[1:]))
        return values[index.cpu().numpy()]

    return map_tensors(tree, pick, leaves=(Tensor, np.ndarray))


def choose(mask: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """`torch.where` with a mask [B] over the leading axis."""
    return torch.where(mask.view(-1, *[1] * (chosen.dim() - 1)), chosen, other)


def repeated(batch: _Batch, count: int, device: torch.device) -> _Batch:
    """`count` copies of the whole batch, one after the other."""
    return batch if count == 1 else batch[torch.arange(len(batch), device=device).repeat(count)]


def in_runs(function: Callable[..., _Batch], size: int, *batches: Any) -> _Batch:
    """The function's joined results on runs of `size` instances of all batches or tensors."""
    runs = (slice(at, at + max(1, size)) for at in range(0, len(batches[0]), max(1, size)))
    parts = [function(*(batch[run] for batch in batches)) for run in runs]
    return type(parts[0]).cat(parts)


def rejoined(parts: Sequence[_Batch], keys: Tensor) -> _Batch:
    """In the instances' order, from a part for each of their keys [B], the lowest first."""
    return type(parts[0]).cat(parts)[keys.argsort(stable=True).argsort()]


def best_copies(scores: Tensor) -> Tensor:
    """Where each instance's best copy is [B] in a `repeated` batch with the scores [S, B]."""
    instances = torch.arange(scores.shape[1], device=scores.device)
    return scores.nan_to_num(-math.inf).argmax(0) * len(instances) + instances


def best_distinct(scores: Tensor, count: int, *, absolute: bool = False) -> Tensor:
    """The columns [B, count] of the highest scores [B, N], with those last that repeat another.

    Scores that differ by a rounding error count as one. That is relative, unless `absolute`.
    """
    scores, order = scores.nan_to_num(-math.inf).sort(dim=1, descending=True, stable=True)
    same = -scores.diff() <= _SAME_SCORE * (1.0 if absolute else scores[:, 1:].abs())
    return order.gather(1, torch.nn.functional.pad(same, (1, 0)).argsort(dim=1, stable=True))[
        :, :count
    ]


def picked(values: Tensor, columns: Tensor) -> Tensor:
    """The columns [B, 1, n] of every row of values [B, K, M]. `take_along_dim` is far slower."""
    return values.gather(2, columns.expand(-1, values.shape[1], -1))


def marked_first(mask: Tensor, least: int = 0) -> Tensor:
    """The columns [B, n] that a mask [B, N] marks, in order, and then others as padding."""
    marks, columns = mask.sort(dim=1, descending=True, stable=True)
    return columns[:, : max(int(marks.any(0).sum()), least)]


def scattered(values: Tensor, columns: Tensor, size: int) -> Tensor:
    """[B, size] with the values [B, n] in these columns, and zeros elsewhere."""
    return values.new_zeros(len(values), size).scatter_(1, columns, values)


def indices(mask: Tensor) -> Tensor:
    """Where a mask [B] holds. This waits for the device, so keep it out of inner iterations."""
    return mask.nonzero()[:, 0]


def columns_of(batch: Batch) -> dict[str, Any]:
    """The fields that are per instance."""
    return {
        name: value
        for name, value in vars(batch).items()
        if isinstance(value, Tensor | np.ndarray | Batch)
    }


def _changed(batch: _Batch, changes: dict[str, Any]) -> _Batch:
    # Skips __post_init__: a checked record stays valid under these operations.
    copy = object.__new__(type(batch))
    vars(copy).update(vars(batch), **changes)
    return copy


def map_tensors(
    tree: _Tree, function: Callable[..., Any], *others: _Tree, leaves: Any = Tensor
) -> _Tree:
    """A copy with the function applied to each tensor, and to its like in any `others`."""
    found: Any = tree
    if isinstance(tree, leaves):
        found = function(tree, *others)
    elif isinstance(tree, Batch):
        changes = {}
        for name, value in columns_of(tree).items():
            like: list[Any] = _aligned(name, tree, *others) if others else [value]
            changes[name] = map_tensors(like[0], function, *like[1:], leaves=leaves)
        found = _changed(tree, changes)
    elif isinstance(tree, tuple):
        items: Any = zip(tree, *others, strict=True)
        mapped = [map_tensors(like[0], function, *like[1:], leaves=leaves) for like in items]
        found = tuple.__new__(type(tree), mapped)
    return cast(_Tree, found)


def put(batch: _Batch, index: Tensor, other: _Batch) -> _Batch:
    """A copy whose instances `index` [n] are those of `other`."""
    return map_tensors(batch, lambda old, new: old.index_copy(0, index, new), other)


def where(mask: Tensor, chosen: _Batch, other: _Batch) -> _Batch:
    """The instances of `chosen` where a mask [B] holds, and those of `other` elsewhere."""
    return map_tensors(chosen, functools.partial(choose, mask), other)


def _holds_tensor(values: Any) -> bool:
    listed = isinstance(values, list | tuple)
    return any(map(_holds_tensor, values)) if listed else isinstance(values, Tensor)


def as_tensor(
    values: Any, dtype: torch.dtype | None = None, device: torch.device | None = None
) -> Tensor:
    """`torch.as_tensor`, also for NumPy's reversed and read-only views, and lists of tensors."""
    if isinstance(values, list | tuple) and _holds_tensor(values):
        # torch would take their values alone, and lose their slopes.
        return torch.stack([as_tensor(each, dtype, device) for each in values])
    values = values.copy() if isinstance(values, np.ndarray) else values
    # Otherwise a tensor would go to torch's default device.
    device = device or (values.device if isinstance(values, Tensor) else None)
    return torch.as_tensor(values, dtype=dtype, device=device)
