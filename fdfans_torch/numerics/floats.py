"""The one guard against dividing by 0."""

import torch

# Its square is still a normal number, so it may be multiplied by itself or by a small value.
TINY = torch.finfo(torch.float64).tiny ** 0.5 * 1e4
