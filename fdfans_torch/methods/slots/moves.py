"""The neighbours of an assignment. A move is of one kind, and names two users k and l.

A slot is named by its first user. A user who goes to another's place takes over that slot's power.
"""

from enum import IntEnum

import torch
from torch import Tensor

from fdfans_torch.methods.slots.places import Places
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.numerics.keyed_random import uniform

_MOST_MOVES = 200  # of one instance in a step


class _Kind(IntEnum):
    STAY = 0
    JOIN = 1  # k goes to the slot of l
    INSERT = 2  # k gets a slot of its own, just before that of l
    APPEND = 3  # k gets the last slot, which is silent if l = 0 and radiates if l = 1
    DROP = 4  # k does not send
    SWAP = 5  # k and l change places
    REORDER = 6  # k is decoded just beyond l
    SWAP_SLOTS = 7
    MERGE = 8  # all users of the slot of k go to that of l
    FLIP = 9  # the slot of k falls silent, or radiates


def _allowed(link: AssignedLink, places: Places, live: Tensor) -> Tensor:
    """[B, kinds, K, K]: the moves that keep the rules, and can change the rates."""
    label, users = places.label, torch.arange(live.shape[1], device=live.device)
    same, sends = label[..., None] == label[:, None], label > 0
    count, radiates = same.sum(-1), places.power > places.peak / 2
    first, shared = sends & ~same.tril(-1).any(-1), (count > 1) & sends
    full_duplex, before = not link.half_duplex, users[:, None] < users
    ours, slots = live[..., None], first[..., None] & first[:, None]
    # Without causality, slots differ only in their users and their power.
    unlike = (radiates[..., None] != radiates[:, None]) | link.causal
    either_shared, either_idle = (
        shared[..., None] | shared[:, None],
        sends[..., None] != sends[:, None],
    )
    leaves = (shared | ~sends | link.causal)[..., None] & ours
    masks = {
        _Kind.STAY: (users[:, None] == 0) & (users == 0),
        _Kind.JOIN: ours & ~same & (first & (count < link.limit))[:, None],
        _Kind.INSERT: leaves & first[:, None] & link.causal & (~same | shared[..., None]),
        _Kind.APPEND: leaves & (users <= (full_duplex and not link.causal)),
        _Kind.DROP: sends[..., None] & (users == 0) & link.consumes,
        _Kind.SWAP: before & ours & live[:, None] & ~same & (unlike | either_shared | either_idle),
        _Kind.REORDER: same
        & shared[..., None]
        & (users[:, None] != users)
        & link.receiver.is_ordered,
        _Kind.SWAP_SLOTS: before & slots & either_shared & unlike,
        _Kind.MERGE: slots
        & ~same
        & shared[..., None]
        & (count[..., None] + count[:, None] <= link.limit),
        _Kind.FLIP: first[..., None]
        & (users == 0)
        & full_duplex
        & (first.sum(1) > 1)[:, None, None],
    }
    return torch.stack([mask.expand_as(same) for mask in masks.values()], 1)


def _moved(places: Places, kind: Tensor, k: Tensor, other: Tensor) -> Places:
    """After one move each, given as [C, 1]. `other` is l."""
    label, power, order = places.label, places.power, places.order
    users = torch.arange(label.shape[1], device=label.device)
    (own, theirs), (own_power, their_power), (own_rank, their_rank) = (
        (each.gather(1, k), each.gather(1, other)) for each in (label, power, order)
    )
    whole = (kind >= _Kind.SWAP_SLOTS) & (kind <= _Kind.FLIP)
    goes = (label == own).where(
        whole, (users == k) & (kind != _Kind.STAY) & (kind != _Kind.REORDER)
    )
    returns = ((users == other) & (kind == _Kind.SWAP)) | (
        (label == theirs) & (kind == _Kind.SWAP_SLOTS)
    )

    target = (theirs - (kind == _Kind.INSERT).long()).where(kind != _Kind.FLIP, own)
    target = target.where(kind != _Kind.APPEND, 2 * len(users) + 1).where(kind != _Kind.DROP, 0)
    level = their_power.where(kind != _Kind.APPEND, other * places.peak)
    level = level.where(kind != _Kind.FLIP, places.peak * (own_power <= places.peak / 2))
    beyond = their_rank + (their_rank - own_rank).sign() / 2 * (kind == _Kind.REORDER)
    reranked = (users == k) & ((kind == _Kind.SWAP) | (kind == _Kind.REORDER))
    return places.replace(
        label=target.where(goes, own.where(returns, label)),
        power=level.where(goes, own_power.where(returns, power)),
        order=beyond.where(reranked, own_rank.where(returns & (kind == _Kind.SWAP), order)),
    )


def neighbours(
    link: AssignedLink, places: Places, live: Tensor, step: int
) -> tuple[Places, Tensor]:
    """Those of all instances, with a mask [B, N] that says whose they are. The first is no move.

    Of very many, each kind gets an equal share, which changes with the `step`.
    """
    allowed, users = _allowed(link, places, live), live.shape[1]
    chance = uniform(torch.full_like(places.label[0, :1], step), (), allowed.shape[1:])
    turn = (chance * allowed.sum((2, 3), keepdim=True)).where(allowed, torch.inf).flatten(1)
    turn[:, 0] = -1
    most = min(_MOST_MOVES, int(allowed.flatten(1).sum(1).max()))
    turn, moves = turn.topk(most, largest=False)
    taken = turn.isfinite()
    owners, move = taken.nonzero()[:, 0], moves[taken][:, None]
    return _moved(places[owners], move // users**2, move // users % users, move % users), taken
