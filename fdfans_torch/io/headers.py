"""What a file of arrays says of itself, checked before anything is unpacked."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import (
    MOST_ANTENNAS,
    MOST_INSTANCES,
    MOST_PATHS,
    MOST_USERS,
    require_unpacked,
    require_within,
)

_INSTANCES, _USERS = ("instances", MOST_INSTANCES), ("users", MOST_USERS)
_PATHS = ("paths a user", MOST_PATHS)
# The limits on an array's leading axes, by its name and its number of axes.
_LIMITED = {
    ("user_positions", 2): (_USERS,),
    ("user_positions", 3): (_INSTANCES, _USERS),
    ("source_positions", 4): (_INSTANCES, _USERS, _PATHS),
    ("source_gains", 3): (_INSTANCES, _USERS, _PATHS),
    ("rest_positions", 2): (("antennas", MOST_ANTENNAS),),
}


class Header(NamedTuple):
    """An array's shape, and the bytes of one entry."""

    shape: tuple[int, ...]
    entry_bytes: int


def require_headers(headers: Mapping[str, Header]) -> None:
    """Refuse arrays beyond the limits."""
    for name, (shape, _) in headers.items():
        if min(shape, default=0) < 0:
            raise InputError(f"damaged: {name} claims the shape {list(shape)}.")
        for count, (what, most) in zip(shape, _LIMITED.get((name, len(shape)), ()), strict=False):
            require_within(what, count, most, f"{name} has the shape {list(shape)}.")
    # Small types count as the float64 that they become.
    require_unpacked(sum(math.prod(shape) * max(size, 8) for shape, size in headers.values()))


def matched(stored: Iterable[str], names: Collection[str]) -> dict[str, str]:
    """For each of `names` that a file holds in any letter case, its spelling there."""
    found: dict[str, str] = {}
    for spelling in stored:
        if (name := spelling.lower()) in found:
            raise InputError(f"it has both {found[name]} and {spelling}. Keep one of them.")
        if name in names:
            found[name] = spelling
    return found
