"""The plain baseline: equal slots, and the budget spread evenly over those that may radiate."""

from torch.nn.functional import pad

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, Schedule


def schedule(link: Link) -> Scheduled:
    """For slot 0 and each user with a weight, beside the best slots' bound and multipliers."""
    used = pad(link.weights > 0, (1, 0), value=True).to(link.snr.dtype)
    slots = used.sum(1, keepdim=True)
    charging = pad(slots.minimum(link.papr[:, None]), (0, link.snr.shape[1]))
    equal = Schedule(used / slots, charging if link.half_duplex else used)
    return TDMA.schedule(link).replace(schedule=equal)
