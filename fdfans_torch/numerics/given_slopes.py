"""Slopes that were worked out elsewhere, handed to autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.support.errors import InputError


class _Tied(torch.autograd.Function):
    """A value [B], tied to tensors [B, ...] by its slopes in them.

    The slopes depend on the same tensors in a way that is not known, so each is tied by None.
    """

    @staticmethod
    def forward(context: Any, value: Tensor, slopes: list[Tensor] | None, *to: Tensor) -> Tensor:
        context.slopes, context.tracked = slopes, to
        return value.clone()

    @staticmethod
    def backward(context: Any, by_value: Tensor) -> tuple[Tensor | None, ...]:
        if context.slopes is None:
            raise InputError(
                "differentiable=True gives first derivatives alone: the envelope theorem does not "
                "say how the optimum moves. For a second derivative, take finite differences of "
                "the first."
            )
        slopes = (tied(slope, None, *context.tracked) for slope in context.slopes)
        return None, None, *(by_value.view(-1, *[1] * (each.dim() - 1)) * each for each in slopes)


tied: Callable[..., Tensor] = _Tied.apply  # which torch gives no types
