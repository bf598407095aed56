"""A schedule told user by user, in which form users are easily moved from slot to slot."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from fdfans_torch.model.link import Schedule
from fdfans_torch.numerics.batch import Batch

_LEAST_CHARGING = 0.02  # of the block, so that slot 0 can grow by factors


def members(slot: Tensor, slots: int) -> Tensor:
    """[B, K, slots] in float64: 1 where a user sends. Sums by this are alike on every device."""
    return one_hot(slot, slots).double() * (slot > 0)[..., None]


@dataclass(frozen=True, eq=False)
class Places(Batch):
    """Each user's place in a schedule. [B, K] each."""

    label: Tensor  # of its slot, up to 2K + 1 and rising with time, or 0. Labels may be left out.
    share: Tensor  # its part of the slot's time
    power: Tensor  # the station's, in that slot
    order: Tensor  # of decoding, in any numbers
    charging: Tensor  # [B, 1] the time of slot 0
    peak: Tensor  # [B, 1] its power

    @classmethod
    def of(cls, schedule: Schedule, live: Tensor, papr: Tensor) -> Self:
        """Slot s gets the label 2s. Users who are not `live` [B, K], or have no time, get 0."""
        time, power, slot, order = vars(schedule.assigned()).values()
        slot = slot * (live & (time.gather(1, slot) > 0))
        count = (slot[..., None] == slot[:, None]).sum(-1)
        # A user who does not send would begin with a short slot.
        share = (time.gather(1, slot) / count).where(slot > 0, 0.2 / slot.shape[1])
        peak = power.amax(1, keepdim=True)
        peak = peak.where(peak > 0, papr[:, None])
        return cls(2 * slot, share, power.gather(1, slot), order.double(), time[:, :1], peak)

    def schedule(self) -> Schedule:
        """With the slots numbered from 1 on, and times that fit the block."""
        users, sends = self.label.shape[1], self.label > 0
        taken = self.label.new_zeros(len(self), 2 * users + 2).scatter_(1, self.label, sends.long())
        slot = taken.cumsum(1).gather(1, self.label)
        columns = torch.stack((self.share, self.power, torch.ones_like(self.share)), 1)
        time, power, count = (columns @ members(slot, users + 1)[..., 1:]).unbind(1)
        time = torch.cat((self.charging.clamp(min=_LEAST_CHARGING), time), 1)
        power = torch.cat((self.peak, power / count.clamp(min=1)), 1)
        order = self.order.argsort(dim=1, stable=True).argsort(1)
        return Schedule(time / time.sum(1, keepdim=True).clamp(min=1), power, slot, order)


def widened(values: Tensor, users: int) -> Tensor:
    """The first slots' values [B, S], with zeros for the others of K + 1."""
    return pad(values, (0, users + 1 - values.shape[1]))
