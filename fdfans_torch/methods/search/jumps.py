"""Iterated local search, for antennas that have no free place to go to.

The exchange offers only free places, and the polish cannot carry an antenna across a trough. So in
copies of each start, a few antennas jump to the best of some random places in their boxes, even on
top of others. A soft polish lets those give way, and the best copy takes the start's place.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.field import Point
from fdfans_torch.methods.search.local_model import LocalModel
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.polish import overrating, polish
from fdfans_torch.numerics.batch import put

DRAWS = 4, 1 + 2 * 16  # for each antenna that jumps: which it is, and x and z of its places
_SOFT_STEPS, _FIRM_STEPS, _FIRM = 12, 8, 0.01  # so few steps could not settle at a lower softness
_OVERLAP_COST = 6.0  # of standing on another antenna, over a place's mean worth


def _jumped(model: LocalModel, point: Point, region: Region, chance: Tensor) -> Point:
    prices, who = model.prices(point), (chance[..., 0] * point.x.shape[1]).long()
    low, high = (corner[:, who, None] for corner in (region.low, region.high))
    x, z = low.lerp(high, torch.stack(chance[..., 1:].chunk(2, 2)))
    worth = model.worth(prices).at(model.field.at(x.flatten(1), z.flatten(1)))
    roles = torch.stack((point.rx, point.tx), 1).take_along_dim(who[:, None], 2)
    worth = (worth.view(*roles.shape, -1) * roles[..., None]).sum(1)
    moved, jump = (who[..., None] == torch.arange(point.x.shape[1], device=who.device)).max(1)
    distance = (x[..., None] - point.x[:, None, None]).hypot(z[..., None] - point.z[:, None, None])
    overlap = ((1 - distance / region.spacing).relu().square() * ~moved[:, None, None]).sum(3)
    best = (worth / worth.mean((1, 2), True) - _OVERLAP_COST * overlap).argmax(2, keepdim=True)
    x, z = (at.gather(2, best)[..., 0].gather(1, jump) for at in (x, z))
    channel = model.field.at(x := x.where(moved, point.x), z := z.where(moved, point.z))
    beams = (prices.following @ channel.conj()).where(moved[:, None], point.beams)
    return point.replace(x=x, z=z, beams=beams * point.tx[:, None], channel=channel)


def jumps(
    model: LocalModel, point: Point, region: Region, plan: SearchPlan, chance: Tensor
) -> Point:
    """For C starts, by `chance` [rounds, C·copies, *`DRAWS`]. Each start's first copy stays."""
    numbers = torch.arange(chance.shape[1], device=chance.device).view(len(point), -1)
    model = model[owners := numbers.flatten() // numbers.shape[1]]
    for draws in chance:
        trial = _jumped(model, point[owners], region, draws)
        trial = polish(model, trial, region, plan.first_softness, _SOFT_STEPS, plan.tolerance)
        trial = put(trial, numbers[:, 0], point)
        trial = polish(model, trial, region, _FIRM, _FIRM_STEPS, plan.tolerance)
        trial = trial.replace(channel=model.field.at(trial.x, trial.z))
        score = model.value_at(trial) - overrating(model, trial, region, _FIRM) * model.utility.span
        point = trial[numbers[:, 0] + score.nan_to_num(-torch.inf).view_as(numbers).argmax(1)]
    return point
