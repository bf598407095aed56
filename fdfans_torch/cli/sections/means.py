"""The objective's value in its own unit, and the other means."""

from fdfans_torch.cli.sections.words import Rows, Summary
from fdfans_torch.io.reports.figures import short_name
from fdfans_torch.io.reports.intervals import interval_text
from fdfans_torch.objectives import OBJECTIVES
from fdfans_torch.support.words import counted

_DIFFERENCES = {
    "gain_over_rest": "  gain over antennas at rest",
    "time_power_gap": "  gap to bound at this layout",
    "upper_gap": "  gap to bound over all layouts",
}
# Label, name in the summary, unit, and the factor that leads to it.
_MEANS = (
    ("Sum rate", "sum_rate_mbps", "Mbit/s", 1),
    ("Energy efficiency", "energy_efficiency_mbit_per_j", "Mbit/J", 1),
    ("Jain's fairness index", "jain_index", "", 1),
)
_BEYOND_THE_WSR = (("Weakest user's rate", "min_rate_bps", "kbit/s", 1e-3),)


def value_rows(summary: Summary) -> Rows:
    objective, shown = OBJECTIVES[summary["objective"]], summary["shown"]
    scored = summary["instances"] - summary["instances_without_score"]
    value, name = shown["value"]["mean"], short_name(objective)
    title = objective.label + f" ({name})" * objective.is_weighted_sum
    if scored and value is None:
        return [(title, "none, as the required rates are not met")]
    rows = []
    for key, label in {"value": title, **_DIFFERENCES}.items():
        figure, remark = shown[key], ""
        text = f"{interval_text(figure['mean'], figure['ci95'])} {figure['unit']}"
        # Decibels have no figure for a value of 0, and are a ratio already.
        decibels = objective.unit != objective.difference_unit
        if decibels and scored and not figure["count"]:
            text = "none, as the required rates are not met at rest"
        elif 0 < figure["count"] < scored:
            remark = f"(over {figure['count']:,} of {counted(scored, 'instance')})"
        elif key != "value" and not decibels and value and figure["mean"] is not None:
            whole = name if objective.is_weighted_sum else "value"
            remark = f"({_percent(figure['mean'] / value)} of the {whole})"
        rows.append((label, f"{text:<26} {remark}"))
    return rows


def mean_rows(summary: Summary) -> Rows:
    paper = OBJECTIVES[summary["objective"]].is_weighted_sum and not summary["rates_enforced"]
    rows = []
    for label, name, unit, factor in _MEANS if paper else (*_BEYOND_THE_WSR, *_MEANS):
        mean, half_width = (summary[f"{kind}_{name}"] for kind in ("mean", "ci95"))
        text = interval_text(mean and mean * factor, half_width and half_width * factor)
        rows.append((label, f"{text} {unit}"))
    return rows


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if abs(share) < 0.1 else 3}g} %"
