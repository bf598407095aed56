"""The assignments that a search begins with.

For a few users these are all that there are. Otherwise, for several sizes n, slots are filled in
turn by semi-orthogonal user selection: the next user is the one with the highest weighted gain
outside the span of those already in the slot. That is Cholesky's factorisation of the Gram matrix
with pivoting.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from fdfans_torch.methods.slots.places import Places
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.numerics.floats import TINY

_SLOT_COUNTS = (1, 2, 3, 4, 6)  # among which the users are shared out evenly
# Whether the weakest slot comes first, how many halves of the slots radiate, and whether the
# strongest user is decoded first.
_VARIANTS = ((1, 0, 1), (1, 1, 0), (0, 1, 1), (1, 2, 1))


def _sizes(users: int, limit: int, antennas: int) -> list[int]:
    even = (math.ceil(users / count) for count in _SLOT_COUNTS)
    return sorted(
        {
            1,
            *(
                min(size, limit)
                for size in (*even, antennas, math.ceil(0.75 * min(limit, antennas)))
            ),
        }
    )


def _ranks(link: AssignedLink, worth: Tensor, sizes: Tensor) -> Tensor:
    """When each user is selected, [B, N, K], for slots of the `sizes` [N] and a `worth` [B, K]."""
    worth = worth[:, None].repeat(1, len(sizes), 1)
    if link.signatures is None:
        return worth.argsort(dim=2, descending=True, stable=True).argsort(2)
    gram, ranks = link.signatures.gram[:, None], torch.zeros_like(worth, dtype=torch.int64)
    # A weak user disturbs little, and so spans its direction only in part.
    noise = (1 / (link.snr * link.sinr_gap[:, None] + TINY) + 1e-9)[:, None].expand_as(worth)
    left = gram.expand(-1, len(sizes), -1, -1)
    for rank in range(worth.shape[2]):
        left = gram.where((rank % sizes == 0)[:, None, None], left)
        outside = left.diagonal(dim1=2, dim2=3).real.clamp(min=TINY)
        user = (worth * outside).argmax(2, keepdim=True)
        ranks.scatter_(2, user, rank)
        worth = worth.scatter(2, user, -math.inf)
        row = left.take_along_dim(user[..., None], 2)
        left = left - row.mH * (row / (outside + noise).gather(2, user)[..., None])
    return ranks


def greedy_places(link: AssignedLink, live: Tensor) -> Places:
    """[B·N]: N assignments of each instance side by side, of the users who are `live` [B, K]."""
    users, papr, required = live.shape[1], link.papr[:, None, None, None], link.goal.required
    sizes = torch.tensor(_sizes(users, link.limit, link.antennas), device="cpu").to(live.device)
    weights = link.weights / link.weights.amax(1, keepdim=True).clamp(min=TINY)
    weights = weights if required is None else weights.maximum(required.sign())
    worth = (weights * link.snr.log1p().sqrt() * link.snr.sqrt()).where(live, -1.0)
    ranks = _ranks(link, worth, sizes)[:, :, None]

    # From here on the axes are [B, sizes, variants, K].
    weak_first, radiates, strong_first = (
        torch.tensor(_VARIANTS, device="cpu").to(live.device).T[..., None]
    )
    number, served = ranks // sizes[:, None, None], live.sum(1)[:, None, None, None]
    count = (served - 1) // sizes[:, None, None] + 1
    number = (count - 1 - number).where(weak_first > 0, number)
    on = (number < count * radiates // 2) & (count > 1) & (not link.half_duplex)
    strength = link.snr[:, None, None].expand_as(number)
    charging = _charging(on.any(3, keepdim=True), papr)
    parts = (
        (number + 1) * live[:, None, None],
        ((1 - charging) / served.clamp(min=1)).expand_as(number),
        on * papr,
        strength * (1 - 2 * strong_first),
        charging,
        papr.expand_as(charging),
    )
    return Places(*(part.flatten(0, 2) for part in parts))


def _assignments(users: int, limit: int, causal: bool, idle: bool) -> Iterator[list[list[int]]]:
    """The users of each slot. Without causality the slots come in one order only."""
    for slot in itertools.product(range(not idle, users + 1), repeat=users):
        used = list(dict.fromkeys(filter(None, slot)))
        groups = [[k for k in range(users) if slot[k] == each] for each in sorted(used)]
        gapless = (sorted(used) if causal else used) == list(range(1, len(used) + 1))
        if gapless and 0 < max(map(len, groups), default=0) <= limit:
            yield groups


@functools.lru_cache(16)
@torch.inference_mode(False)
def _listed(
    users: int, limit: int, causal: bool, idle: bool, ordered: bool, silent: bool
) -> Tensor:
    """[N, 3, K]: each user's slot, rank of decoding, and whether its slot radiates.

    Under causality early energy serves more users, so only the first few slots radiate.
    """
    rows = []
    for groups in _assignments(users, limit, causal, idle):
        orders = (itertools.permutations(each) if ordered else [each] for each in groups)
        patterns = list(
            itertools.product([0] if silent or len(groups) == 1 else [0, 1], repeat=len(groups))
        )
        patterns = [on for on in patterns if not causal or list(on) == sorted(on, reverse=True)]
        for turns, on in itertools.product(itertools.product(*orders), patterns):
            row = [(0, 0, 0)] * users
            for number, group in enumerate(turns):
                for rank, user in enumerate(group):
                    row[user] = number + 1, rank, on[number]
            rows.append(row)
    return torch.tensor(rows, device="cpu").mT


def all_places(link: AssignedLink, live: Tensor) -> Places:
    """As `greedy_places`, but every assignment with every pattern of radiating slots."""
    kind = link.causal, link.consumes, link.receiver.is_ordered, link.half_duplex
    slot, order, on = _listed(live.shape[1], link.limit, *kind).to(live.device).unbind(1)
    # From here on the axes are [B, N, K]. If all slots radiate, the budget allows only its mean.
    label, papr = slot * live[:, None], link.papr[:, None, None]
    power = on * papr.where((on == slot.sign()).all(1, keepdim=True).logical_not(), 1.0)
    charging = _charging(on.any(1, keepdim=True) > 0, papr)
    share = (1 - charging) / (label > 0).sum(2, keepdim=True).clamp(min=1)
    parts = torch.broadcast_tensors(label, share, power, order.double())
    return Places(*(part.flatten(0, 1) for part in (*parts, charging, papr.expand_as(charging))))


def _charging(radiates: Tensor, papr: Tensor) -> Tensor:
    """A first time for slot 0, which is short where other slots radiate."""
    return torch.where(radiates, 0.2, 0.9) / papr.clamp(min=2)
