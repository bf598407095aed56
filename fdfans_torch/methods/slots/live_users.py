"""A link of its live users alone, so that padding and sleepers change no one else's slots."""

from collections.abc import Callable

from torch import Tensor

from fdfans_torch.methods.slots.assignment import Solved
from fdfans_torch.methods.slots.places import Places, widened
from fdfans_torch.model.assigned_link import AssignedLink
from fdfans_torch.model.gains import Signatures
from fdfans_torch.model.link import Schedule
from fdfans_torch.numerics.batch import indices, rejoined


def _link_of(link: AssignedLink, users: Tensor) -> AssignedLink:
    """Of the users [B, n]."""

    def picked(values: Tensor) -> Tensor:
        return values.take_along_dim(users.view(*users.shape, *[1] * (values.dim() - 2)), 1)

    goal, harvest, signatures = link.goal, link.harvest, link.signatures
    if signatures is not None:
        gram = picked(picked(signatures.gram).mT).mT
        signatures = Signatures(picked(signatures.channel), signatures.receiving, gram)
    required = None if goal.required is None else picked(goal.required)
    return link.replace(
        **{name: picked(getattr(link, name)) for name in ("snr", "standby", "sending")},
        goal=goal.replace(
            terms=goal.terms.replace(weights=picked(link.weights)), required=required
        ),
        harvest=harvest.replace(received=picked(harvest.received), scale=picked(harvest.scale)),
        signatures=signatures,
        limit=min(link.limit, users.shape[1]),
    )


def _start_of(start: Schedule, users: Tensor, live: Tensor, papr: Tensor) -> Schedule:
    time, power, slot, order = vars(Places.of(start, live, papr).schedule()).values()
    time, slots = time * start.time.any(1, keepdim=True), users.shape[1] + 1
    return Schedule(
        time[:, :slots], power[:, :slots], slot.gather(1, users), order.gather(1, users)
    )


def _among_all(found: Solved, users: Tensor, count: int) -> Solved:
    """With zeros for the others of `count` users."""

    def placed(values: Tensor) -> Tensor:
        return values.new_zeros(len(values), count).scatter_(1, users, values)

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
        found = solve(_link_of(link[index], users), live[index].gather(1, users), own)
        parts.append(_among_all(found, users, live.shape[1]))
    return rejoined(parts, counts)
