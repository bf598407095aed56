"""A link of its live users alone, so that padding and sleepers change no one else's slots."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from fdfans_torch.methods.slots.assignment import Solved
from fdfans_torch.methods.slots.places import Places, widened
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.link import Schedule
from fdfans_torch.numerics.batch import indices, rejoined, scattered


def _start_of(start: Schedule, users: Tensor, live: Tensor, papr: Tensor) -> Schedule:
    time, power, slot, order = vars(Places.of(start, live, papr).schedule()).values()
    time, slots = time * start.time.any(1, keepdim=True), users.shape[1] + 1
    return Schedule(
        time[:, :slots], power[:, :slots], slot.gather(1, users), order.gather(1, users)
    )


def _among_all(found: Solved, users: Tensor, count: int) -> Solved:
    """With zeros for the others of `count` users."""
    placed = partial(scattered, columns=users, size=count)
    time, power, slot, order = vars(found.schedule).values()
    schedule = Schedule(widened(time, count), widened(power, count), placed(slot), placed(order))
    names = "weights", "curvature", "floor_weights"
    spread = {name: placed(getattr(found.multipliers, name)) for name in names}
    return Solved(schedule, found.merit, found.multipliers.replace(**spread))


def for_live_users(
    solve: Callable[[AssignedLink, Tensor, Schedule | None], Solved],
    link: AssignedLink,
    live: Tensor,
    start: Schedule | None,
) -> Solved:
    """Call `solve(link, live, start)` once for each number of `live` [B, K] users in the batch."""
    if live.all():
        return solve(link, live, start)
    counts, order = live.sum(1).clamp(min=1), live.argsort(dim=1, descending=True, stable=True)
    parts = []
    for count in counts.unique().tolist():
        users = order[index := indices(counts == count), :count]
        own = (
            None if start is None else _start_of(start[index], users, live[index], link.papr[index])
        )
        some = link[index].of_users(users).replace(limit=min(link.limit, count))
        found = solve(some, live[index].gather(1, users), own)
        parts.append(_among_all(found, users, live.shape[1]))
    return rejoined(parts, counts)
