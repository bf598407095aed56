"""Who meets a required rate, and what stands in the others' way."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from fdfans_torch.cli.sections.words import (
    Rows,
    Summary,
    labelled,
    of_users,
    spans_draws,
    user_names,
)
from fdfans_torch.io.reports.quantities import plain
from fdfans_torch.support.words import counted

_LEAST_PERCENT = 0.001  # that is spelt out


def required_rate_rows(summary: Summary) -> Rows:
    if spans_draws(summary):
        return _infeasible(summary)
    asking, met = summary["users_with_required_rate"], summary["users_meeting_required_rate"]
    lines = [of_users(summary, met, asking)] * bool(asking)
    if summary["users_whom_enforcing_may_help"]:
        lines.append("not enforced: add scenario.enforce_rates=true")
    return [*labelled("Required rate met by", lines), *_infeasible(summary), *_reach(summary)]


def _infeasible(summary: Summary) -> Rows:
    count, proven = summary["statuses"]["infeasible"], summary["instances_proven_infeasible"]
    if not count:
        return []
    lines = [f"proven impossible for {counted(proven, 'instance')}"] * bool(proven)
    if count > proven:
        unproven = counted(count - proven, "instance")
        line = f"not found for {unproven}, but not proven impossible"
        line += ": try solver=thorough" * (not summary["thorough"])
        if summary["designed_on_estimate"]:
            line = f"missed on the true channel by {unproven}, but not proven impossible"
        lines.append(line)
    who = "Everyone else" if summary["users_out_of_reach_with_required_rate"] else "Everyone"
    verb = "gets at least" if summary["designed_on_estimate"] else "can have"
    share, most = summary["least_rate_share"], summary["least_rate_share_bound"]
    text = "the required rate"
    if share < 1:
        # Rounded outwards, so that both figures hold, and 99.99 % is never shown as all.
        text = f"{_percent(share, ROUND_FLOOR)} of {text}" + " in the worst instance" * (count > 1)
        if most is not None:
            limit = "no layout gives" if summary["antennas_move"] else "the fixed array cannot give"
            text += f" ({limit} over {_percent(most, ROUND_CEILING)})"
    elif not summary["users_meeting_required_rate"]:  # all are out of reach
        return labelled("Meeting all rates", lines)
    return [*labelled("Meeting all rates", lines), (f"{who} {verb}", text)]


def _percent(share: float, rounding: str) -> str:
    percent = Context(3, rounding).create_decimal_from_float(100 * share)
    if percent < _LEAST_PERCENT:
        return f"{_LEAST_PERCENT if rounding == ROUND_CEILING else 0} %"
    return f"{plain(float(percent))} %"


def _reach(summary: Summary) -> Rows:
    if not (count := summary["users_out_of_reach"]):
        return []
    names = ", ".join(user_names(summary, summary["out_of_reach"], count))
    cause = "no layout gives a" if summary["antennas_move"] else "the fixed array gives no"
    lines = [f"{counted(count, 'user')}, to whom {cause} rate:", names]
    return labelled("Out of reach", lines)
