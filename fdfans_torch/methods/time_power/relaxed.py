"""The minimum of the WSR's dual, which bounds every schedule, and the dual's own primal."""

from torch import Tensor

from fdfans_torch.methods.time_power import active_set, barrier
from fdfans_torch.methods.time_power.prices import Relaxed, Users, opening_prices
from fdfans_torch.methods.time_power.response import TINY
from fdfans_torch.numerics.batch import indices
from fdfans_torch.numerics.iterate import select
from fdfans_torch.numerics.kernels import without_autograd
from fdfans_torch.physics.rate import NATS_PER_BIT

_GAP = 1e-9
_NEGLIGIBLE = 2e-8
_MOST_COMPARED_USERS = 32


@without_autograd
def relax(users: Users, gap: float = _GAP, prices: tuple[Tensor, Tensor] | None = None) -> Relaxed:
    """Minimise the dual to a relative gap: by the quick method, and where that fails the sure.

    The quick one begins at the `prices` [B], if any are given.
    """
    if len(users.gain) > _MOST_COMPARED_USERS:
        return barrier.minimise(users, gap)
    found = active_set.minimise(users, gap, *prices or opening_prices(users))
    if len(index := indices(~found.done)) == 0:
        return found
    rest = barrier.minimise(select(users, index, -1), gap)
    return Relaxed(*(old.index_copy(-1, index, new) for old, new in zip(found, rest, strict=True)))


def bound_in_bits(users: Users, relaxed: Relaxed) -> Tensor:
    """[B] in bit/s/Hz, for the link's own weights."""
    return relaxed.bound * users.unit / NATS_PER_BIT


def merged_slots(relaxed: Relaxed) -> tuple[Tensor, Tensor]:
    """Each user's two parts as one slot: its time per unit of energy and its share of the peak."""
    time = relaxed.off_time + relaxed.on_time
    level = relaxed.on_time / (time + TINY)
    # The interior point stops just short of the ends.
    return time, level.where(level > _NEGLIGIBLE, 0.0).where(level < 1 - _NEGLIGIBLE, 1.0)
