"""How the uplink is shared, and who runs. Under the paper's system there is nothing to say."""

from fdfans_torch.cli.sections.words import Rows, Summary, of_users, user_names
from fdfans_torch.io.reports.quantities import plain
from fdfans_torch.support.words import counted


def uplink_rows(summary: Summary) -> Rows:
    access, limit = summary["access"], summary["users_per_slot"]
    if access == "tdma" and not summary["causal"]:
        return []
    text = access + ", causal" * summary["causal"]
    if not summary["most_users_in_a_slot"]:
        return [("Uplink", f"{text}: nobody sends")]
    if limit == 1:
        return [("Uplink", f"{text}: one user a slot")]
    slots = plain(summary["mean_uplink_slots"])
    used = f"{slots} slot{'s' * (slots != '1')}" + " on average" * (summary["instances"] > 1)
    fullest = counted(summary["most_users_in_a_slot"], "user")
    return [("Uplink", f"{text}: {used}, with up to {fullest} at once ({limit} allowed)")]


def running_rows(summary: Summary) -> Rows:
    if "sensors" in summary or not summary["users_drawing_power"]:
        return []
    running, others = summary["users_running"], summary["users_not_running"]
    names = ", ".join(user_names(summary, summary["not_running"], others))
    rows = [("Run on what they harvest", of_users(summary, running, running + others))]
    return rows + [("Do not run", names)] * bool(others)
