"""Antennas of one role are interchangeable, so they can trade places to move less."""

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.numerics.batch import picked

SLACK = 1e-4  # wavelengths, by which a place in single precision may pass a limit
_SWAP_ROUNDS, _PROHIBITIVE = 3, 1e20


def nearest_order(region: Region, x: Tensor, z: Tensor, tx: Tensor) -> Tensor:
    """Whose place each antenna takes, [C, M].

    This is a local search for the least Σd⁴, in which two swap if each is the other's best partner.
    """
    own, tx = torch.arange(x.shape[1], device=x.device), tx.float()
    places = torch.stack((x, z)).float()[:, :, None]
    corners = region.rest, region.low - SLACK, region.high + SLACK
    rest, low, high = (each.float()[:, None, :, None] for each in corners)
    # [C, antennas, places]. Outside its box or its role, an antenna's cost is prohibitive.
    barred = places.clamp(low, high).sub_(places).abs_()
    if region.port_step:
        steps = (places - rest) / region.port_step
        barred += ((steps - steps.round()).abs_() - SLACK).relu_()
    cost = torch.add(*(places - rest).square_().square_().add_(barred, alpha=_PROHIBITIVE))
    cost.add_((tx[:, :, None] - tx[:, None]).abs_(), alpha=_PROHIBITIVE)
    order = own.expand_as(x)
    for _ in range(_SWAP_ROUNDS):
        loss = picked(cost, order[:, None])
        loss -= loss.diagonal(dim1=1, dim2=2).clone()[..., None]
        partner = (loss + loss.mT).argmin(2)
        order = order.gather(1, partner.where(partner.gather(1, partner) == own, own))
    return order
