"""The console's report on a run."""

from fdfans_torch.cli.sections.hardware import hardware_rows
from fdfans_torch.cli.sections.means import mean_rows, value_rows
from fdfans_torch.cli.sections.moving import knowledge_rows, moving_rows
from fdfans_torch.cli.sections.radiation import radiation_rows
from fdfans_torch.cli.sections.required_rates import required_rate_rows
from fdfans_torch.cli.sections.site import site_rows
from fdfans_torch.cli.sections.uplink import running_rows, uplink_rows
from fdfans_torch.cli.sections.verdict import power_rows, station_rows, verdict_rows
from fdfans_torch.cli.sections.waking import waking_rows
from fdfans_torch.cli.sections.words import Summary
from fdfans_torch.cli.sections.work import work_rows

# A section reads only the summary, and gives no rows where it has nothing to say.
_PARAGRAPHS = (
    (value_rows, mean_rows),
    (hardware_rows, radiation_rows, knowledge_rows, moving_rows, uplink_rows),
    (site_rows, waking_rows, running_rows, required_rate_rows, work_rows),
)
_LABEL_WIDTH = 33


def report(summary: Summary) -> str:
    """The figures of a summary as lines of text, in the units that people use."""
    rows = [*station_rows(summary), *power_rows(summary), *verdict_rows(summary)]
    rows += [("", "")] * bool(rows) + [("", "mean ± 95 % interval")] * (summary["instances"] > 1)
    for sections in _PARAGRAPHS:
        rows += [*(row for section in sections for row in section(summary)), ("", "")]
    return "\n".join(f"{label:<{_LABEL_WIDTH}}{text}".rstrip() for label, text in rows[:-1])
