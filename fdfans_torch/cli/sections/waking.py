"""Who wakes up, under a harvester with a floor."""

from fdfans_torch.cli.sections.words import Rows, Summary, user_names
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.support.words import counted


def waking_rows(summary: Summary) -> Rows:
    if (awake := summary["users_awake"]) is None:
        return []
    asleep, peak = summary["users_asleep"], summary["weakest_peak_received_power_w"]
    floor = f"the sensitivity is {watts_to_dbm(summary['sensitivity_w']):.1f} dBm"
    rows = [
        ("Weakest user's peak", f"{watts_to_dbm(peak):.1f} dBm; {floor}" if peak else "nothing"),
        ("Wake up", f"{awake:,} of {counted(awake + asleep, 'user')}"),
    ]
    names = user_names(summary, summary["asleep"], asleep)
    return rows + [("Do not wake up", names)] * bool(asleep)
