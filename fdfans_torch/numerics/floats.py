"""Small things that all numerical steps share."""

import torch

# The one guard against dividing by 0. Its square is still a normal number.
TINY = torch.finfo(torch.float64).tiny ** 0.5 * 1e4


def squared(values: torch.Tensor) -> torch.Tensor:
    """|·|² of complex values, without the root that `abs` would take."""
    return values.real.square().addcmul(values.imag, values.imag)
