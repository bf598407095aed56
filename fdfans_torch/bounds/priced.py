"""From a bound on a weighted sum of all users' g to one on the value."""

from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.optimum import optimum_of, value_bound
from fdfans_torch.methods.time_power.prices import Users
from fdfans_torch.methods.time_power.response import respond
from fdfans_torch.model.link import Link
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.physics.rate import NATS_PER_BIT

_PRICING_GAP = 1e-7
_PRICES, _ZOOMS = 17, 5


def priced_bound(link: Link, priced: Link, largest_sum: Callable[[Tensor], Tensor]) -> Tensor:
    """On the link's value [B], given a bound [B] on Σ ω·g for any ω [B, K]. May be NaN.

    The link `priced` only sets the multipliers, and tells which users can have a gain.
    """
    optimum = optimum_of(priced, _PRICING_GAP)
    users = Users.of(priced.weighted(optimum.weights + optimum.floor_weights))
    prices = (optimum.dual[:, :2].T / users.unit)[..., None]
    gain = torch.stack((torch.ones_like(users.papr), 1 / (1 + users.peak_inr)))[:, None, :, None]

    def slopes(prices: Tensor) -> Tensor:
        """v/g [2, K, B, n] at prices [2, B, n], at its largest: where a slot costs no energy."""
        value = respond(gain, 0.0, users.weights[..., None], prices[:, None]).value
        return value.where(users.gain[0, ..., None] > 0, 0.0)

    worth = slopes(prices).amax(0).clamp(min=TINY)
    total = largest_sum(worth[..., 0].T)[:, None, None]

    # Every pair of prices gives a bound. Close in on the best pair.
    offsets = prices[0] * torch.linspace(-1, 1, _PRICES, dtype=total.dtype, device=total.device)
    for zoom in range(_ZOOMS):
        off, on = trials = (prices + offsets / 4**zoom).relu()
        off_ratio, on_ratio = (slopes(trials) / worth).amax(1)
        earned = total * off_ratio[..., None].maximum(on_ratio[:, None])
        cost = (off[..., None] - on[:, None]) / link.papr[:, None, None]
        dual = off[..., None] + (earned - cost).relu()
        least, pair = dual.flatten(1).min(1, keepdim=True)
        prices = trials.gather(2, torch.stack((pair // _PRICES, pair % _PRICES)))
    most = least[:, 0] * users.unit / NATS_PER_BIT
    return value_bound(link, optimum.weights, optimum.floor_weights, most, torch.zeros_like(most))
