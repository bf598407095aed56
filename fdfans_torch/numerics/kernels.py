"""How hot functions run: fused by `torch.compile` on request, and in cache-sized pieces."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from fdfans_torch.numerics.batch import map_tensors, select

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

_fusing = ContextVar("fusing", default=False)
# Elements in one temporary. A few of them fit a core's cache; a GPU wants far more at once.
_PIECE_ELEMENTS = {"cpu": 2**17, "other": 2**26}
# A fused kernel keeps few temporaries, and each call of it costs more.
_FUSED_PIECE_FACTOR = 4


@functools.cache
def compiler_works(device_type: str) -> bool:
    """Whether `torch.compile` can build for this kind of device. Warns once if it cannot."""
    try:
        torch.compile(lambda values: values + 1)(torch.zeros(2, device=device_type))
    except Exception as error:  # a missing compiler surfaces as many kinds of error
        cause = str(error).strip().partition("\n")[0]
        warnings.warn(f"Cannot compile ({cause}); running without.", stacklevel=2)
        return False
    return True


@functools.cache
def _keep_temporaries_mapped() -> None:
    """Stop glibc from returning each freed temporary to the system, which can triple the time.

    It keeps twice the largest block that it has seen freed, up to 32 MiB. This one is untouched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8, device="cpu")


@contextmanager
def fused(enabled: bool) -> Iterator[None]:
    """Run kernels compiled, or not, within this context."""
    _keep_temporaries_mapped()
    with ExitStack() as stack:
        if enabled:
            from torch._dynamo import config as dynamo
            from torch.fx.experimental import _config as shapes

            stack.enter_context(dynamo.patch(specialize_float=True, recompile_limit=64))
            # Otherwise sizes that happen to be equal are assumed so, and compile again later.
            stack.enter_context(shapes.patch(use_duck_shape=False))  # type: ignore[attr-defined]
        stack.callback(_fusing.reset, _fusing.set(enabled))
        yield


@contextmanager
def own_modes(device: torch.device, *, compiled: bool) -> Iterator[None]:
    """Shut out a caller's autograd, inference mode and autocast, and run kernels as asked."""
    with (
        torch.inference_mode(False),
        torch.no_grad(),
        torch.autocast(device.type, enabled=False),
        fused(compiled),
    ):
        yield


def _plain(tensor: Tensor) -> Tensor:
    """Views and strides are part of what a compiled function is specialised on."""
    tensor = tensor.contiguous()
    is_view = tensor._base is not None  # noqa: SLF001  (torch has no public test)
    return tensor.detach() if is_view or tensor.requires_grad else tensor


def kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Mark a pure function of tensors, or of tuples of them, as worth fusing.

    The first tensor's first and last axes decide: a size of 1 there would compile a second copy.
    """
    compiled = functools.cache(lambda: torch.compile(function, dynamic=True, fullgraph=True))

    @functools.wraps(function)
    def run(*arguments: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        if torch.compiler.is_compiling() or not _fusing.get():
            return function(*arguments, **options)
        first: Any = arguments
        while not isinstance(first, Tensor):
            first = first[0]
        if min(first.shape[0], first.shape[-1]) < 2:
            return function(*arguments, **options)
        return compiled()(*map_tensors(arguments, _plain), **options)

    return run


def without_autograd(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """For a loop of small operations that returns a `Batch` or a tuple of tensors, and caches none.

    Inference mode spares each operation autograd's bookkeeping. The results are ordinary tensors.
    """

    @functools.wraps(function)
    def run(*arguments: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        if _fusing.get():  # a compiled kernel would be specialised on the mode
            return function(*arguments, **options)
        with torch.inference_mode():
            results: Any = function(*arguments, **options)
        return map_tensors(results, Tensor.clone)

    return run


def budget_for(device: torch.device, budgets: Mapping[str, int]) -> int:
    """A size that is given once for the `cpu` and once for every `other` device."""
    return budgets["cpu" if device.type == "cpu" else "other"]


def piece_size(elements: int, device: torch.device) -> int:
    """How many instances of `elements` each to work on at once."""
    budget = budget_for(device, _PIECE_ELEMENTS)
    if _fusing.get() and device.type == "cpu":
        budget *= _FUSED_PIECE_FACTOR
    return max(1, budget // max(1, elements))


def in_pieces(function: Callable[..., _Result], elements: int, *arguments: Any) -> _Result:
    """Call a function on cache-sized runs of instances, and join the results.

    Its arguments are [B, ...] tensors, tuples of them, or a `Batch`. Others are passed on whole.
    `elements` is the size of its largest temporary for one instance.
    """
    first = next(each for each in arguments if isinstance(each, Tensor))
    count, size = len(first), piece_size(elements, first.device)
    if count <= size:
        return function(*arguments)
    # Each piece goes to its place while it is in the cache, and its memory serves the next.
    joined: list[Tensor] = []
    for at in range(0, count, size):
        result: Any = function(*select(arguments, slice(at, at + size)))
        parts = (result,) if isinstance(result, Tensor) else result
        joined = joined or [part.new_empty(count, *part.shape[1:]) for part in parts]
        for whole, part in zip(joined, parts, strict=True):
            whole[at : at + size] = part
    return joined[0] if isinstance(result, Tensor) else tuple(joined)  # type: ignore[return-value]


def over_pairs(function: Callable[..., Tensor], x: Tensor, z: Tensor, *rest: Any) -> Tensor:
    """Call `function(x, z, some_x, some_z, index, *rest)` on cache-sized parts of all pairs.

    It compares the points `index` [n] with all M, and gives [B, ..., n]. The result is [B, ..., M].
    """
    size, parts = x.shape[1], []
    width = min(size, max(2, piece_size(size, x.device)))
    for first in range(0, size, width):
        part = slice(first, min(first + width, size))
        index = torch.arange(part.start, part.stop, device=x.device)

        def compare(*planes: Any, index: Tensor = index) -> Tensor:
            return function(*planes[:4], index, *planes[4:])

        parts.append(in_pieces(compare, size * width, x, z, x[:, part], z[:, part], *rest))
    return parts[0] if len(parts) == 1 else torch.cat(parts, -1)
