"""Lambert's W, shifted so that it stays accurate at its branch point."""

import torch
from torch import Tensor

_SERIES_BELOW = 4e-3


def one_minus_exp(y: Tensor, decayed: Tensor) -> Tensor:
    """1 − e^(−y), given e^(−y). `expm1` compiles to a form that cancels."""
    if not torch.compiler.is_compiling():
        return (-y).expm1_().neg_()
    series = y * (1 - y * (1 / 2 - y * (1 / 6 - y * (1 / 24 - y * (1 / 120)))))
    return torch.where(y.abs() < _SERIES_BELOW, series, 1 - decayed)


def _line(x: Tensor, slope: float, intercept: float) -> Tensor:
    """slope·x + intercept in one operation."""
    return torch.rsub(x, intercept, alpha=-slope)


def shifted_lambert(r: Tensor) -> Tensor:
    """n = 1 + W((r − 1)/e), the root n ≥ 0 of (n − 1)eⁿ + 1 = r, for 0 ≤ r ≤ 1e24."""
    s = (r + r).sqrt_()
    # A rational fit in ln(1 + s), within 0.003 of the root up to r = 1e24.
    x = (s + 1).log_()
    above = _line(x, 0.294851, 1.020987).mul_(x)
    n = x.addcmul(above, x).div_(_line(x, 0.148966, 0.867751).mul_(x).add_(1))
    # One step of Householder's fourth-order method on n − 1 + (1 − r)e^(−n).
    tail = (-n).exp_().mul_(1 - r)
    slope = 1 - tail
    residual, squared = n - slope, slope * slope
    bend = tail.mul_(residual)
    below = (squared - bend).mul_(slope).addcmul_(bend, residual, value=-1 / 6)
    n = n.addcdiv_(squared.sub_(bend, alpha=0.5).mul_(residual), below, value=-1)
    series = _line(s, -43 / 540, 11 / 72).mul_(s).sub_(1 / 3).mul_(s)
    return torch.where(s < _SERIES_BELOW, s.addcmul(series, s), n)
