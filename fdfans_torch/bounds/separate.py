"""The best case of each user's gain, and of the self-interference, taken one at a time."""

from functools import partial

import torch
from torch import Tensor

from fdfans_torch.methods.candidate import access_of
from fdfans_torch.model.gains import Gains, gains_at, role_sums
from fdfans_torch.model.link import Link, power_budget, unit_link
from fdfans_torch.model.problem import Problem, with_pattern
from fdfans_torch.model.schemes import Scheme
from fdfans_torch.model.traits import is_coupled
from fdfans_torch.numerics.floats import TINY
from fdfans_torch.numerics.kernels import in_pieces, kernel
from fdfans_torch.physics.array import all_splits
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.geometry import distinct_pairs

_ENUMERATED = 16  # groups


@kernel
def _coherent_gains(
    sources: Tensor, amplitudes: Tensor, low: Tensor, high: Tensor, exponent: float
) -> Tensor:
    """|h|² [B, K, M] if each source were at its nearest to a box [2, M], and all in phase."""
    x, y, z = sources[..., None].unbind(-2)
    squared = (x - x.clamp(low[0], high[0])).square() + y.square()
    squared = squared + (z - z.clamp(low[1], high[1])).square()
    return (amplitudes[..., None] * squared ** (-exponent / 4)).sum(2).square()


def best_gains(problem: Problem, scheme: Scheme) -> Tensor:
    """No antenna's |h|² [B, K, M] is higher anywhere that the scheme lets it go."""
    array = problem.array
    if not (scheme.moves and array.box_side):
        return gains_at(problem, scheme.home(problem).positions)
    low, high = (corner.T for corner in scheme.limits(problem))
    gains, exponent = with_pattern(problem)
    in_boxes = partial(_coherent_gains, low=low, high=high, exponent=exponent)
    elements = problem.users * problem.paths * array.size
    return in_pieces(in_boxes, elements, problem.source_positions, gains.abs())


def least_coupling(problem: Problem, scheme: Scheme) -> Tensor:
    """No layout that the scheme allows has a lower coupling C."""
    array, home = problem.array, scheme.home(problem[:1])
    low, high = scheme.limits(problem)
    apart = torch.maximum(high[:, None] - low, high - low[:, None])
    least = problem.wavelength**2 / apart.square().sum(-1)
    if not scheme.chooses_roles:
        return least.where(home.tx[0, :, None] & home.rx[0] & distinct_pairs(home.tx), 0.0).sum()
    groups = array.groups
    least = least.unflatten(0, (groups, -1)).sum(1).unflatten(1, (groups, -1)).sum(2)
    least = least.where(distinct_pairs(least), 0.0)
    if groups <= _ENUMERATED:
        tx = all_splits(groups, problem.device).double()
        return (tx @ least * (1 - tx)).sum(-1).min()
    # Each group faces N/2 others, at best its farthest; the 0 in front is the group itself.
    return least.sort().values[:, 1 : groups // 2 + 1].sum() / 2


def best_link(problem: Problem, scheme: Scheme) -> tuple[Link, Tensor, Tensor]:
    """A link whose g no allowed allocation exceeds, and whose t none undercuts.

    Beside it come two bounds [B, K]: on g over ΣTX·ΣRX, and on the g of all that a user harvests
    from the whole budget, which is lower where it saturates.
    """
    gains, link, home = best_gains(problem, scheme), unit_link(problem), scheme.home(problem)
    if scheme.chooses_roles:
        product = (gains.sum(-1) / 2).square()
        by_group = gains.unflatten(-1, (problem.array.groups, -1)).sum(-1)
        most_down = by_group.topk(problem.array.groups // 2).values.sum(-1)
        most_up = most_down
    else:
        most_down, most_up = role_sums(gains, home.tx, home.rx)
        product = most_down * most_up
    share = BEAMS[problem.beam].largest_share(home.tx.to(problem.dtype).sum(-1))[:, None]
    efficiency = problem.harvester.best_efficiency(problem.p_peak[:, None] * share * most_down)
    scale = link.snr * share * efficiency
    inr = link.inr * (least_coupling(problem, scheme) if is_coupled(problem) else 1.0)
    budget = power_budget(problem)[:, None]
    most = link.snr * problem.harvester.envelope(budget * share * most_down) / budget * most_up
    link = link.replace(snr=scale * product, inr=inr, half_duplex=scheme.half_duplex)
    downlink = Downlink.single(share * efficiency * most_down)
    best = Gains(downlink, product / most_down.clamp(min=TINY), most_down)
    return access_of(problem).extended(link, problem, scheme, best), scale, most
