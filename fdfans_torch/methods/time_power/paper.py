"""Time and power as the paper allocates them: Algorithm 1, then 2 under self-interference."""

from torch import Tensor

from fdfans_torch.methods.access import Scheduled
from fdfans_torch.methods.multipliers import Multipliers
from fdfans_torch.methods.time_power import paper_perfect, paper_residual
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.numerics.batch import indices, put


def schedule(link: Link) -> Scheduled:
    """Algorithm 1's schedule where `link.inr` is 0, and Algorithm 2's from there elsewhere."""
    if link.half_duplex:  # which the paper's algorithms do not know
        return TDMA.schedule(link)
    return Scheduled(_run(link)[0], TDMA.bound(link), Multipliers.linear(link.weights))


def convergence(link: Link) -> Tensor:
    """Algorithm 2's WSR at its start and after each iteration, [B, T] in bit/s/Hz.

    Each row is padded with its last value. It is flat where Algorithm 2 does not run.
    """
    return _run(link)[1]


def _run(link: Link) -> tuple[Schedule, Tensor]:
    start = paper_perfect.schedule(link)
    # Algorithm 2 has no energy slot, and a lone user would have nothing else to harvest from.
    # There the station only falls silent in the user's slot, which serves nobody.
    alone = (start.time[:, 1:] > 0).sum(-1) <= 1
    power = start.relative_power.clone()
    power[:, 1:] *= ~(alone & (link.inr > 0))[:, None]
    start, disturbed = Schedule(start.time, power), indices(~alone & (link.inr > 0))
    wsr = link.merit(start)[:, None]
    if not len(disturbed):
        return start, wsr
    refined, history = paper_residual.refine(link[disturbed], start[disturbed])
    history = wsr.expand(-1, history.shape[1]).index_copy(0, disturbed, history)
    return put(start, disturbed, refined), history
