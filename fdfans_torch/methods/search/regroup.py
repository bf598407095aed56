"""Which groups send and which receive: a local search over the splits, in the local model.

One step tries the mirror image, the single swaps among the groups that are keenest to change, and
swaps of the keenest 2, 4, 8, ... pairs at once. A group's keenness is what the model gains if it
alone changes its role.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.numerics.batch import choose
from fdfans_torch.numerics.iterate import iterate

_KEENEST = 4  # groups of each role, whose single swaps are all tried
_LEAST_GAIN = 1e-10


class _State(NamedTuple):
    done: Tensor  # [C]
    split: Tensor  # [C, N] 1 for a TX group


class _Groups(NamedTuple):
    model: LocalModel
    as_receivers: Tensor  # [C, F] the sums if all groups received
    change: Tensor  # [C, N, F] what a group adds to them if it sends instead
    leakage: Tensor  # [C, N, N] as in `SelfInterference.between_groups`


def _values(groups: _Groups, splits: Tensor) -> Tensor:
    """The model's value [C, T] at the splits [C, T, N]."""
    sums = (groups.as_receivers[:, None] + splits @ groups.change).transpose(0, 1)
    coupling = (splits @ groups.leakage * (1 - splits)).sum(-1)
    return groups.model.pool.mean(groups.model.value(sums, coupling.T).T).nan_to_num(-math.inf)


def _step(state: _State, groups: _Groups) -> _State:
    split, count = state.split[:, None], state.split.shape[1]
    half, flips = count // 2, torch.eye(count, dtype=split.dtype, device=split.device)
    keenness = _values(groups, (split - flips).abs())
    # The keenest TX group has the rank 0, and the keenest RX group the rank N/2.
    order = keenness.argsort(dim=1, descending=True, stable=True)
    sends = state.split.gather(1, order)
    order = order.gather(1, sends.argsort(dim=1, descending=True, stable=True))
    flips, keenest = flips[order].unflatten(1, (2, half)), min(half, _KEENEST)
    single = (flips[:, 0, :keenest, None] + flips[:, 1, None, :keenest]).flatten(1, 2)
    sizes = 2 ** torch.arange(half.bit_length(), device=split.device)
    several = (torch.arange(half, device=split.device) < sizes[:, None]).to(split) @ flips.sum(1)
    trials = torch.cat((split, 1 - split, (split - torch.cat((single, several), 1)).abs()), 1)
    values = _values(groups, trials)
    value, best = values.max(1)
    done = state.done | ~(value > values[:, 0] + _LEAST_GAIN)
    chosen = trials.take_along_dim(best[:, None, None], 1)[:, 0]
    return _State(done, choose(done, state.split, chosen))


def regroup(model: LocalModel, point: Point, groups: int, steps: int) -> Point:
    """After at most so many steps. An antenna that becomes TX gets the weights that follow."""
    following, channel, ones = model.following_at(point), point.channel, torch.ones_like(point.tx)
    beams = point.beams.where(point.tx[:, None] > 0, following @ channel.conj())
    members = ones.shape[1] // groups
    each = torch.eye(groups, dtype=ones.dtype, device=ones.device).repeat_interleave(members, 1)
    each = each.expand(len(ones), -1, -1)
    sending = model.sums(channel, beams, each, 0 * each)
    receiving = model.sums(channel, beams, 0 * each, each)
    leakage = model.interference.between_groups(point.x, point.z, groups)
    fixed = _Groups(model, receiving.sum(1), sending - receiving, leakage)
    split = iterate(_step, _State(ones[:, 0] < 0, point.tx[:, ::members]), fixed, limit=steps).split
    tx = split.repeat_interleave(members, 1)
    return point.replace(tx=tx, rx=1 - tx, beams=beams * tx[:, None])
