"""Which slots should radiate: the one enumerator of on-off patterns.

Self-interference makes time and power a knapsack problem, whose relaxation leaves a few slots
between silence and the peak. As in a knapsack, the best choice lies near the relaxed one. So users
are ranked by their relaxed level, and then by their SNR, and a pattern lets the first n radiate.
A local search from a pattern may lower those slots' power, and keeps the others silent.
"""

import torch
from torch import Tensor

_SNR_WEIGHT = 1e-4  # of ln g beside the level, so that it only breaks near ties


def on_off_patterns(levels: Tensor, snr: Tensor, *, held: bool) -> Tensor:
    """Each slot's share of the peak, [S, B, K], from the relaxed `levels` and the g, [B, K] each.

    The first are those levels, the second is the silent pattern, and in the third n is the whole
    part of the levels' sum. That is enough for a plain sum of rates. Where rates are `held` up,
    the relaxation splits the slots of many users, so further patterns have a lower or higher n,
    and in the last the n-th user gives way to the next.
    """
    order = (levels + _SNR_WEIGHT * snr.log()).argsort(dim=1, descending=True, stable=True)
    whole = (levels.sum(1, keepdim=True) + _SNR_WEIGHT).floor()
    rank, counts = order.argsort(1), [0 * whole, whole]
    if held:
        counts += [whole + 1, whole + 2, whole - 1, (whole * 0.6).floor(), (whole * 0.3).ceil()]
    patterns = [rank < count for count in counts] + [(rank <= whole) & (rank != whole - 1)] * held
    return torch.stack((levels, *patterns))
