"""Who wakes up under a harvester with a floor, and how far the others are from it."""

from fdfans_torch.cli.sections.words import (
    Rows,
    Summary,
    labelled,
    of_users,
    spans_draws,
    user_names,
)
from fdfans_torch.io.reports.readable import shortfall_text
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.units import watts_to_dbm


def waking_rows(summary: Summary) -> Rows:
    if (peak := summary["weakest_best_peak_power_w"]) is None or spans_draws(summary):
        return []
    awake, asleep = summary["users_awake"], summary["users_asleep"]
    most = f"up to {watts_to_dbm(peak):.1f} dBm" if peak else "nothing"
    floor = f"the sensitivity is {watts_to_dbm(summary['sensitivity_w']):.1f} dBm"
    own_beam = ", with a beam of its own" * BEAMS[summary["beam"]].is_chosen
    measured = f"at this layout and peak power{own_beam}"
    rows = [
        ("Weakest user could get", f"{most}; {floor}"),
        ("", f"({measured})"),
        ("Wake up", of_users(summary, awake, awake + asleep)),
    ]
    shortfalls = [f": {shortfall_text(margin)}" for margin in summary["asleep_margins_db"]]
    names = user_names(summary, summary["asleep"], asleep, shortfalls)
    if any(margin is not None and margin <= 0 for margin in summary["asleep_margins_db"]):
        names.append(f"({measured}; another layout may need less)")
    return rows + labelled("Do not wake up", names)
