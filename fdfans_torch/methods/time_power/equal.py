"""The plain baseline: equal slots, and the budget spread evenly over those that may radiate."""

import torch
from torch.nn.functional import pad

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.slots.assigned_access import ASSIGNED
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Link


def schedule(link: Link) -> Scheduled:
    """For slot 0 and each slot of a user with a weight.

    Who sends in which slot, the bound and the multipliers are those of the best schedule.
    """
    best = (ASSIGNED if isinstance(link, AssignedLink) else TDMA).schedule(link)
    slot, _ = best.schedule.assignment
    used = torch.zeros_like(best.schedule.time).scatter(
        1, pad(slot * (link.weights > 0), (1, 0)), 1.0
    )
    slots = used.sum(1, keepdim=True)
    charging = pad(slots.minimum(link.papr[:, None]), (0, link.snr.shape[1]))
    equal = best.schedule.replace(
        time=used / slots, relative_power=charging if link.half_duplex else used
    )
    return best.replace(schedule=equal)
