"""From a bound on a weighted sum of all users' g to one on the WSR."""

from collections.abc import Callable

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.prices import Users, dual_value
from fdfans_torch.methods.time_power.relaxed import relax
from fdfans_torch.methods.time_power.response import TINY, respond
from fdfans_torch.model.link import Link
from fdfans_torch.physics.rate import NATS_PER_BIT

_PRICES, _ZOOMS = 17, 5


def priced_bound(link: Link, largest_sum: Callable[[Tensor], Tensor]) -> Tensor:
    """On the WSR, [B] in bit/s/Hz, given a bound [B] on Σ ω·g for any ω [B, K]. May be NaN.

    The link's g only sets the prices, and tells which users can have a gain. Its t is the least.
    """
    users = Users.of(link)
    relaxed, present = relax(users), (users.gain > 0)[..., None]

    def slopes(price: Tensor, radiating: bool) -> Tensor:
        """v/g at prices [B, n], which is largest where a user's own slot costs it no energy."""
        gain = 1 / (1 + users.inr * users.papr * radiating)[:, None]
        return respond(gain, None, users.weights[..., None], price).value.where(present, 0.0)

    off_price, on_price = relaxed.off_price[:, None], relaxed.on_price[:, None]
    worth = torch.maximum(slopes(off_price, False), slopes(on_price, True)).clamp(min=TINY)
    total = largest_sum(worth[..., 0].T)

    # Every pair of prices gives a bound. Close in on the best pair.
    span, offsets = (
        off_price,
        torch.linspace(-1, 1, _PRICES, dtype=total.dtype, device=total.device),
    )
    for _ in range(_ZOOMS):
        off, on = ((price + span * offsets).clamp(min=0) for price in (off_price, on_price))
        off_ratio, on_ratio = (
            (slopes(*side) / worth).amax(0) for side in ((off, False), (on, True))
        )
        value = total[:, None, None] * torch.maximum(off_ratio[..., None], on_ratio[:, None])
        dual = dual_value(off[..., None], on[:, None], value, users.papr[:, None, None])
        bound, pair = dual.flatten(1).min(1, keepdim=True)
        off_price, on_price = off.gather(1, pair // _PRICES), on.gather(1, pair % _PRICES)
        span = span / 4
    return bound[:, 0] * users.unit / NATS_PER_BIT
