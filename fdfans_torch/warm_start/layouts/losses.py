"""The two lessons of a network of layouts: the teacher's answers, and then the value itself."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.polish import Ascent, climb
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.given_slopes import tied
from fdfans_torch.physics.array import shares_one_box
from fdfans_torch.warm_start.layouts.proposals import SOFTNESS, in_boxes, senders

_BLUR, _SINKHORN_STEPS = 0.05, 8  # of the matching, in squared half sides
_ROLE_WEIGHT = 0.1
_TEMPERATURE = 0.15  # in the local model's units, where doubling all gains is worth ln 2


@dataclass(frozen=True, eq=False)
class Seen(Batch):
    """What the network is given."""

    users: Tensor
    present: Tensor


@dataclass(frozen=True, eq=False)
class Solved(Seen):
    """With the teacher's positions [B, M, 2] in metres, and its TX antennas [B, M]."""

    positions: Tensor
    tx: Tensor


@dataclass(frozen=True, eq=False)
class Unsolved(Seen):
    """With the model of `proposals.py`."""

    model: LocalModel


def _matching(costs: Tensor) -> Tensor:
    """A nearly doubly stochastic matrix of low cost [..., M, M], by Sinkhorn's iteration."""
    plan = -costs / _BLUR
    for _ in range(_SINKHORN_STEPS):
        plan = plan.log_softmax(-1).log_softmax(-2)
    return plan.exp()


def imitation_loss(like: Problem, some: Solved, places: Tensor, logits: Tensor) -> Tensor:
    """The mean distance from the teacher's layout to the nearest head's, in places and roles.

    Antennas that share one box are alike, so each is compared with its match.
    """
    array, tx = like.array, some.tx[:, None].float()
    apart = in_boxes(like, places)[:, :, :, None] - some.positions[:, None, None]
    costs = (apart / (array.box_side / 2)).square().sum(-1).float()
    logits, tx = torch.broadcast_tensors(logits[..., array.group(tx.device), None], tx[:, :, None])
    costs = costs + cross_entropy(logits, tx, reduction="none")
    own = torch.eye(array.size, device=tx.device)
    matched = _matching(costs.detach()) if shares_one_box(array) else own
    return (costs * matched).sum(-1).mean(-1).amin(1).mean()


def value_loss(
    like: Problem, scheme: Scheme, some: Unsolved, places: Tensor, logits: Tensor
) -> Tensor:
    """Minus the soft maximum of the heads' values, which are net of the polish's penalty.

    A soft one keeps all heads learning, and apart. Roles are discrete, so the best head learns
    those that one step of the search would give it. The others keep theirs, and all keep those
    of a scheme that fixes them.
    """
    (count, heads), like = logits.shape[:2], like.to(logits.device)
    owners = torch.arange(count, device=logits.device).repeat_interleave(heads)
    model, tx = some.model[owners], senders(like, logits.flatten(0, 1))
    positions, layouts = in_boxes(like, places.flatten(0, 1)), scheme.home(like)[0 * owners]
    layouts = layouts.replace(tx=tx, rx=~tx) if scheme.chooses_roles else layouts
    with torch.no_grad():
        point = model.field.point(layouts.replace(positions=positions), like.wavelength)
        ascent, roles = Ascent.of(model, point, Region.of(like), SOFTNESS), point.tx
        values, slopes = (each.nan_to_num(0, 0, 0) for each in climb(ascent.start(), ascent))
        if scheme.chooses_roles:
            best = values.view(count, heads).argmax(1) + owners[::heads] * heads
            roles = roles.index_copy(
                0, best, regroup(some.model, point[best], logits.shape[2], 1).tx
            )
    slopes = slopes.unflatten(1, (2, -1)).mT * (ascent.scale / like.wavelength)
    values = tied(values, [slopes], positions).view(count, heads)
    groups = roles.view(*logits.shape, -1).mean(-1).float()
    soft_maximum = _TEMPERATURE * (values / _TEMPERATURE).logsumexp(1)
    return _ROLE_WEIGHT * cross_entropy(logits, groups) - soft_maximum.mean().float()
