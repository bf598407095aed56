"""The objective's value in its own unit, and the other means."""

from fdfans_torch.cli.sections.words import Rows, Summary
from fdfans_torch.io.reports.figures import short_name
from fdfans_torch.io.reports.quantities import mean_quantity, plain
from fdfans_torch.io.reports.rest import rest_scheme
from fdfans_torch.objectives import objective_named
from fdfans_torch.support.words import counted

# The value is printed to five digits, so a smaller share of it, or of a decibel, is not spelt out.
_RESOLUTION = 1e-5


def value_rows(summary: Summary) -> Rows:
    objective, value = objective_named(summary["objective"]), summary["shown"]["value"]
    title = objective.label + f" ({short_name(objective)})" * objective.is_weighted_sum
    if _scored(summary) and value["mean"] is None:
        return [(title, "none, as the required rates are not met")]
    text = mean_quantity(value["mean"], value["ci95"], value["unit"])
    rows = [(title, _remarked(text, _coverage(summary, "value")))]
    if value["mean"] is None:
        return rows
    if not objective.is_exact:
        return [
            *rows,
            *_gain_rows(summary),
            ("  bound", "none is proven for an objective of your own"),
        ]
    whole = f"the {short_name(objective) if objective.is_weighted_sum else 'value'}"
    scope = "over all layouts" if summary["antennas_move"] else "of this array"
    gaps = {"at this layout": "time_power_gap", scope: "upper_gap"}
    return [
        *rows,
        *_gain_rows(summary),
        *(
            (f"  gap to bound {place}", _difference(summary, key, value["mean"], whole))
            for place, key in gaps.items()
        ),
    ]


def _gain_rows(summary: Summary) -> Rows:
    """The gain as a share of what the antennas give at rest, as two runs would be compared."""
    label, baseline = "  gain over antennas at rest", rest_scheme(summary["scheme"])
    if baseline == summary["scheme"] or summary["mean_rest_value"] is None:
        return []
    value, gain = (summary["shown"][key]["mean"] for key in ("value", "gain_over_rest"))
    if gain is None:
        return [(label, "no figure, as the required rates are not met at rest")]
    source = baseline or f"{summary['scheme']} at rest"
    return [(label, _difference(summary, "gain_over_rest", value - gain, f"what {source} gives"))]


def _difference(summary: Summary, key: str, whole: float, name: str) -> str:
    """A gain or a gap, and its share of the `whole` that has this name."""
    figure, value = summary["shown"][key], summary["shown"]["value"]
    mean, half_width, unit = figure["mean"], figure["ci95"], figure["unit"]
    size, remark = abs(mean) + (half_width or 0), _coverage(summary, key)
    if unit != value["unit"]:  # decibels, which are a ratio already
        if 0 < size < _RESOLUTION:
            return _remarked(f"under {plain(_RESOLUTION)} {unit}", remark)
        return _remarked(mean_quantity(mean, half_width, unit), remark)
    if 0 < size < _RESOLUTION * whole:
        return f"under {plain(100 * _RESOLUTION)} % of {name}"
    if mean and whole > 0 and not remark:
        share = mean / whole
        remark = f"{plain(100 * share, 2 if abs(share) < 0.1 else 3)} % of {name}"
    return _remarked(mean_quantity(mean, half_width, unit, beside=value["mean"]), remark)


def mean_rows(summary: Summary) -> Rows:
    def text(name: str, unit: str, remark: str = "") -> str:
        mean = mean_quantity(summary[f"mean_{name}"], summary[f"ci95_{name}"], unit)
        return _remarked(mean, remark)

    paper = objective_named(summary["objective"]).is_weighted_sum and not summary["rates_enforced"]
    per_budget = "of the power budget, spent or not"
    idle = summary["instances_without_rate"]
    flattered = f"counts 1 for {counted(idle, 'instance')} without any rate" * bool(idle)
    fairness = text("jain_index", "", flattered)
    if idle and idle == _scored(summary):
        fairness = "none, as no user has a rate"
    return [
        *[("Weakest user's rate", text("min_rate_bps", "bit/s"))] * (not paper),
        ("Sum rate", text("sum_rate_mbps", "Mbit/s")),
        ("Energy efficiency", text("energy_efficiency_mbit_per_j", "Mbit/J", per_budget)),
        ("Jain's fairness index", fairness),
    ]


def _scored(summary: Summary) -> int:
    return int(summary["instances"] - summary["instances_without_score"])


def _coverage(summary: Summary, key: str) -> str:
    """A remark for a mean that leaves out some instances, as decibels do a value of 0."""
    count, scored = summary["shown"][key]["count"], _scored(summary)
    return f"over {count:,} of {counted(scored, 'instance')}" * (count < scored)


def _remarked(text: str, remark: str) -> str:
    return f"{text:<26} ({remark})" if remark else text
