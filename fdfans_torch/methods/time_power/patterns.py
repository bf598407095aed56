"""Which slots should radiate: the one enumerator of on-off patterns.

Self-interference makes time and power a knapsack problem, whose relaxation leaves a few slots
between silence and the peak. As in a knapsack, the best choice lies near the relaxed one. So users
are ranked by their relaxed level, and then by their SNR, and a pattern lets the first n radiate.
A local search from a pattern may lower those slots' power, and keeps the others silent.
"""

import torch
from torch import Tensor

from fdfans_torch.model.link import Schedule

_SNR_WEIGHT = 1e-4  # of ln g beside the level, so that it only breaks near ties


def on_off_patterns(levels: Tensor, snr: Tensor, *, wide: bool = False) -> Tensor:
    """Each slot's share of the peak, [S, B, K], from the relaxed `levels` and the g, [B, K] each.

    They are those levels, the silent pattern, and n = the levels' sum rounded down and up. Where
    rates are held up, the relaxation splits the slots of many users. So a `wide` choice adds
    patterns with a lower or higher n, and one in which the n-th user gives way to the next.
    """
    order = (levels + _SNR_WEIGHT * snr.log()).argsort(dim=1, descending=True, stable=True)
    whole = (levels.sum(1, keepdim=True) + _SNR_WEIGHT).floor()
    rank, counts = order.argsort(1), [0 * whole, whole, whole + 1]
    if wide:
        counts += [whole + 2, whole - 1, (whole * 0.6).floor(), (whole * 0.3).ceil()]
    swapped = [((rank <= whole) & (rank != whole - 1))[None]] if wide else []
    return torch.cat((levels[None], rank < torch.stack(counts), *swapped))


def at_patterns(schedule: Schedule, patterns: Tensor, peak: Tensor) -> Schedule:
    """Copies [S·B] of a schedule, at the shares [S, B, K] of a relative power `peak` [B].

    Slot 0 radiates what a pattern's other slots do not, so the times may pass the block.
    """
    time = schedule.time.repeat(len(patterns), 1, 1)
    time[..., 0] = (schedule.spent / peak - (patterns * time[..., 1:]).sum(-1)).relu()
    power = torch.nn.functional.pad(patterns, (1, 0), value=1.0) * peak[:, None]
    return Schedule(time.flatten(0, 1), power.flatten(0, 1))
