"""What a planner asked for, and then the verdict on the site."""

from fdfans_torch.cli.sections.words import Rows, Summary, labelled, user_name
from fdfans_torch.io.reports.quantities import plain
from fdfans_torch.io.reports.verdict import RELIABLE_PERCENT, lack_text
from fdfans_torch.sheets.cells import quoted
from fdfans_torch.support.words import counted

_MOST_SENSORS, _MOST_STATIONS = 30, 10


def station_rows(summary: Summary) -> Rows:
    stations = summary.get("stations", [])
    lines = [
        f"{each['rank']}. {quoted(each['name'])}: {each['sensors_running']:,} run, "
        f"and {each['mean_sensors_running']:.1f} in the mean draw"
        for each in stations[:_MOST_STATIONS]
    ]
    lines += [f"and {len(stations) - len(lines):,} more in stations.csv"] * (
        len(stations) > len(lines)
    )
    return labelled("Stations", lines + ["(all that follows is for the first)"] * bool(lines))


def power_rows(summary: Summary) -> Rows:
    if "least_power_dbm" not in summary:
        return []
    if (least := summary["least_power_dbm"]) is not None:
        return [("Least power at which all run", f"scenario.p_avg_dbm={least:g}")]
    most = (
        "within the EIRP limit"
        if summary["eirp_limit_dbm"] is not None
        else f"up to {summary['p_avg_dbm']:.0f} dBm"
    )
    return [("Least power at which all run", f"none {most}: the sensors below prevent it")]


def verdict_rows(summary: Summary) -> Rows:
    if "sensors" not in summary:
        return []
    draws, running, failing = (
        summary["draws"],
        summary["sensors_running"],
        summary["failing_sensors"],
    )
    scope = f" in at least {RELIABLE_PERCENT} % of {draws:,} draws" * (draws > 1)
    scope += f", over {summary['sites']:,} instances" * (summary["sites"] > 1)
    names = [user_name(each, summary["sites"]) for each in failing[:_MOST_SENSORS]]
    width = max(map(len, names), default=0) + 1
    lines = [
        f"{name + ':':<{width}} {lack_text(each['reason'], each['shortfall_db'])}"
        + " *" * each["could_run_alone"]
        + f" (runs in {plain(100 * each['runs_share'])} %)" * (each["runs_share"] > 0)
        for name, each in zip(names, failing, strict=False)
    ]
    more = summary["sensors"] - running - len(lines)
    lines += [f"and {more:,} more in site.csv"] * (more > 0)
    if any(each["could_run_alone"] for each in failing[:_MOST_SENSORS]):
        lines.append("* could run alone, but the others are served first")
    verdict = f"{running:,} of {counted(summary['sensors'], 'sensor')} run{scope}"
    return [("Verdict", verdict), *labelled("Do not run", lines)]
