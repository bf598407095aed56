"""The EIRP of a beam that can be built, what its limit costs, and how far people must stay."""

from fdfans_torch.cli.sections.words import Rows, Summary, labelled
from fdfans_torch.io.reports.quantities import plain, quantity
from fdfans_torch.physics.beams import BEAMS


def radiation_rows(summary: Summary) -> Rows:
    eirp, limit = summary["peak_eirp_dbm"], summary["eirp_limit_dbm"]
    if eirp is None or (limit is None and not BEAMS[summary["beam"]].can_be_built):
        return []
    rule = (
        "scenario.eirp_limit_dbm sets no limit"
        if limit is None
        else f"the limit is {plain(limit, 4)} dBm"
    )
    lines = [f"{eirp:.1f} dBm; {rule}", *filter(None, [summary["power_lowered"]])]
    density = f"the power density is under {plain(summary['exposure_limit_w_per_m2'])} W/m²"
    distance = quantity(summary["exposure_distance_m"], "m")
    return [*labelled("Peak EIRP", lines), ("Exposure", f"beyond {distance}, {density}")]
