"""How the station hears the users of one slot: one access a file."""

import math

from fdfans_torch.physics.receivers.mmse import Mmse
from fdfans_torch.physics.receivers.receiver import Receiver
from fdfans_torch.physics.receivers.sic import Sic
from fdfans_torch.physics.receivers.tdma import Tdma
from fdfans_torch.physics.receivers.zero_forcing import ZeroForcing
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.limits import MOST_USERS

RECEIVERS: dict[str, Receiver] = {
    "tdma": Tdma(),
    "zf": ZeroForcing(),
    "mmse": Mmse(),
    "sic": Sic(),
}


def require_access(access: str, users_per_slot: int | None, antennas: float = math.inf) -> None:
    """Refuse an unknown access, and more users a slot than so many RX antennas can hear with it."""
    require_choice("access", access, RECEIVERS)
    if users_per_slot is None:
        return
    require_number("users_per_slot", users_per_slot, 1, MOST_USERS, whole=True)
    if users_per_slot > (most := RECEIVERS[access].most_users(antennas)):
        others = [
            name for name, each in RECEIVERS.items() if each.most_users(antennas) >= users_per_slot
        ]
        raise InputError(
            f"users_per_slot={users_per_slot} is more than access={access} can hear at once: "
            f"{RECEIVERS[access].limitation}, and so {most:g} here. Lower it, or use "
            f"access={' or '.join(others)}."
        )
