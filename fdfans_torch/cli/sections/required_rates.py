"""Who meets a required rate, and what stands in the others' way."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from fdfans_torch.cli.sections.words import Rows, Summary, labelled, user_names
from fdfans_torch.support.words import counted


def required_rate_rows(summary: Summary) -> Rows:
    asking, met = summary["users_with_required_rate"], summary["users_meeting_required_rate"]
    lines = [f"{met:,} of {counted(asking, 'user')}"] * bool(asking)
    reachable = asking - summary["users_out_of_reach_with_required_rate"]
    if met < reachable and not summary["rates_enforced"]:
        lines.append("not enforced: add scenario.enforce_rates=true")
    return [*labelled("Required rate met by", lines), *_infeasible(summary), *_reach(summary)]


def _infeasible(summary: Summary) -> Rows:
    count, proven = summary["statuses"]["infeasible"], summary["instances_proven_infeasible"]
    if not count:
        return []
    lines = [f"proven impossible for {counted(proven, 'instance')}"] * bool(proven)
    if count > proven:
        unproven = counted(count - proven, "instance")
        line = f"not found for {unproven}, but not proven impossible: try solver=thorough"
        if summary.get("designed_on_estimate"):
            line = f"missed on the true channel by {unproven}, but not proven impossible"
        lines.append(line)
    who = "Everyone else" if summary["users_out_of_reach_with_required_rate"] else "Everyone"
    verb = "gets at least" if summary.get("designed_on_estimate") else "can have"
    share, most = summary["least_rate_share"], summary["least_rate_share_bound"]
    text = "the required rate"
    if share < 1:
        # Rounded outwards, so that both figures hold, and 99.99 % is never shown as all.
        text = f"{_percent(share, ROUND_FLOOR)} of {text}" + " in the worst instance" * (count > 1)
        text += "" if most is None else f" (no layout gives over {_percent(most, ROUND_CEILING)})"
    elif not summary["users_meeting_required_rate"]:  # all are out of reach
        return labelled("Meeting all rates", lines)
    return [*labelled("Meeting all rates", lines), (f"{who} {verb}", text)]


def _percent(share: float, rounding: str) -> str:
    return f"{float(Context(3, rounding).create_decimal_from_float(100 * share)):g} %"


def _reach(summary: Summary) -> Rows:
    if not (count := summary["users_out_of_reach"]):
        return []
    names = user_names(summary, summary["out_of_reach"], count)
    lines = [f"{counted(count, 'user')}, to whom no layout gives a rate:", names]
    return labelled("Out of reach", lines)
