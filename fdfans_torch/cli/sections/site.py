"""Where the users stand, and what reaches them."""

from fdfans_torch.cli.sections.words import Rows, Summary
from fdfans_torch.io.reports.quantities import quantity
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.physics.units import watts_to_dbm


def site_rows(summary: Summary) -> Rows:
    ends = summary["nearest_user_m"], summary["farthest_user_m"]
    distance = " to ".join(dict.fromkeys(quantity(end, "m") for end in ends if end is not None))
    rayleigh = f"{quantity(summary['rayleigh_distance_m'], 'm')} at rest"
    if summary["antennas_move"] or find_scheme(summary["scheme"]).parted:
        rayleigh += f", {quantity(summary['rayleigh_distance_spread_m'], 'm')} fully spread"
    rows = [("Users' distance", distance or "not known"), ("Rayleigh distance", rayleigh)]
    # What reaches a sleeping user is only what was sent to the others. `waking_rows` speaks of it.
    if not summary["users_asleep"] and (watts := summary["weakest_received_power_w"]) is not None:
        mean = f"{watts_to_dbm(watts):.1f} dBm, as a mean over the block" if watts else "nothing"
        rows.append(("Weakest user receives", mean))
    return rows
