"""A user's best slot at a given price of time: the subproblem of every dual decomposition here.

Per unit of the station's energy, a user with the weight α and the gain c = g/(1 + tp) solves

    v = max over δ ≥ 0 of  α·δ·ln w − π·δ,      w = 1 + c·(1 − δp)/δ.

With y = π/α the slope is 0 where ln w − 1 + (1 − cp)/w = y. Lambert's W solves that:

    n = 1 + W((cp − 1)·e^(−y − 1)),     ln w = y + n,     v = αc/w,     δ = c/(wn).
"""

from typing import NamedTuple

from torch import Tensor

from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.lambert import one_minus_exp, shifted_lambert


class Response(NamedTuple):
    """Per unit of the station's energy, and in nats."""

    value: Tensor  # v: the weighted rate less the price of the slot
    time: Tensor  # δ, which is −∂v/∂π
    rate: Tensor  # ln w, the spectral efficiency within the slot
    lambert: Tensor  # n. ∂ln w/∂π = 1/(αn) and ∂ln δ/∂π = −1/(αn²)


def response_at(lambert: Tensor, gain: Tensor, weights: Tensor, relative: Tensor) -> Response:
    """The best slot for n, c, α and y, which broadcast."""
    rate = relative + lambert
    share = rate.neg().exp_().mul_(gain)
    return Response(weights * share, share / lambert, rate, lambert)


def respond(gain: Tensor, power: Tensor | float, weights: Tensor, price: Tensor) -> Response:
    """The best slot at the price π. All arguments broadcast.

    `gain` is c = g/(1 + tp), and `power` is p. Weights must be positive: give a user without weight
    a gain of 0 instead. A price may be negative only so far that the maximum exists.
    """
    relative = price / weights
    decayed = (-relative).exp_()
    argument = one_minus_exp(relative, decayed).addcmul(gain * power, decayed)
    return response_at(shifted_lambert(argument + TINY), gain, weights, relative)
