"""The plain baseline: equal slots, and the budget spread evenly over those that may radiate."""

import torch

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, Schedule


def schedule(link: Link) -> Scheduled:
    """Equal slots, beside the bound and the multipliers of the best ones."""
    return TDMA.schedule(link).replace(schedule=_equal(link))


def _equal(link: Link) -> Schedule:
    """Slot 0 and each user with a weight get the same time. Only slot 0 radiates in half duplex."""
    used = torch.nn.functional.pad(link.weights > 0, (1, 0), value=True).to(link.snr.dtype)
    slots = used.sum(1, keepdim=True)
    if not link.half_duplex:
        return Schedule(used / slots, used)
    charging = torch.minimum(slots, link.papr[:, None])
    return Schedule(used / slots, torch.nn.functional.pad(charging, (0, link.snr.shape[1])))
