"""The metrics that a figure can show, and the words on its axes."""

from collections.abc import Iterable
from typing import Any

from fdfans_torch.io.reports.figures import axis_label
from fdfans_torch.objectives import name_of, objective_named
from fdfans_torch.support.errors import InputError

# Words in braces are attributes of the figure's objective.
# Scored from an allocation alone, so a results file can supply them.
SCORED = {
    "wsr": "weighted sum rate (bit/s/Hz)",
    "sum_rate_mbps": "sum rate (Mbit/s)",
    "energy_efficiency_mbit_per_j": "energy efficiency (Mbit/J)",
    "jain_index": "Jain's fairness index",
    "value": "{label} ({unit})",
    "min_rate_bps": "weakest user's rate (bit/s)",
    "spent_power_dbm": "power radiated (dBm)",
    "feasible_share": "share of instances that are feasible",
    "users_running_share": "share of users who run",
    "moving_time_s": "time of moving in a block (s)",
    "moving_energy_j": "energy of moving in a block (J)",
}
# Drawn against the iteration, so their figures have no sweep.
COURSES = {
    **dict.fromkeys(("history", "history_gain"), "round of the alternation"),
    **dict.fromkeys(("algorithm_2_history", "algorithm_2_gain"), "iteration of Algorithm 2"),
}
# Of the solver's first round, which is run for them alone.
TIMED, COUNTED = COSTS = ("round_ms", "round_operations")
METRICS = {
    **SCORED,
    "gain_over_rest": "gain over antennas at rest ({difference_unit})",
    "upper_bound": "bound over all layouts ({unit})",
    "upper_gap": "gap to the bound ({difference_unit})",
    "time_power_gap": "gap to the bound at the layout ({difference_unit})",
    "iterations": "rounds",
    "history": SCORED["value"],
    "algorithm_2_history": SCORED["wsr"],
    "history_gain": "gain since round 0 ({difference_unit})",
    "algorithm_2_gain": "gain since iteration 0 (bit/s/Hz)",
    COUNTED: "operations of a round, for each instance",
    TIMED: "time of a round (ms an instance)",
}
AXES = {
    "scenario.p_avg_dbm": "average power (dBm)",
    "scenario.papr": "peak-to-average power ratio",
    "scenario.users": "users K",
    "scenario.groups": "groups N",
    "scenario.box_side_m": "box side (m)",
    "scenario.box_side_wavelengths": "box side (wavelengths)",
    "scenario.region_wavelengths": "side of the region (wavelengths)",
    "scenario.port_step_wavelengths": "step between ports (wavelengths)",
    "scenario.placement": "placement",
    "scenario.rician_k_db": "Rician factor (dB)",
    "scenario.scatterer_distance_m": "scatterers' distance (m)",
    "scenario.gain_error_db": "error in each path's gain (dB)",
    "scenario.direction_error_deg": "error in each path's angles (degrees)",
    "scenario.distance_m": "users' distance (m)",
    "scenario.si_residual_db": "residual self-interference φ (dB)",
    "scenario.csi_loss": "CSI loss ξ",
    "scenario.scatterers": "scatterers a user",
    "scenario.beam": "beam",
    "scenario.harvester": "harvester",
    "scenario.objective": "objective",
    "scenario.access": "access",
    "scenario.users_per_slot": "most users in a slot",
    "scenario.standby_power_w": "standby power (W)",
    "scenario.sending_power_w": "power drawn while sending (W)",
    "scenario.required_rate_bps": "required rate (bit/s)",
    "scenario.rate_margin": "margin on the required rates",
    "scenario.antenna_speed_m_per_s": "motor speed (m/s)",
    "scenario.block_s": "block length (s)",
    "scenario.motor_power_w": "power of one motor (W)",
    "scenario.knowledge": "what the layout knows",
    "solver.samples": "channels that one layout serves",
}


def metric_label(metric: str, names: Iterable[Any]) -> str:
    """The words on the axis of a figure whose points have the named objectives, in one unit."""
    template, objectives = METRICS[metric], {name_of(name): objective_named(name) for name in names}
    first = next(iter(objectives.values()))
    if "unit}" in template and len({each.unit for each in objectives.values()}) > 1:
        units = ", ".join(
            f"{name} in {each.unit or 'its own'}" for name, each in objectives.items()
        )
        raise InputError(
            f"metric {metric} would mix units on one axis: {units}. Give each a figure of its "
            "own, or compare them by sum_rate_mbps, min_rate_bps or spent_power_dbm."
        )
    label = (
        axis_label(first).partition(" (")[0]
        if len(objectives) == 1
        else "each objective's own value"
    )
    return template.format(
        label=label, unit=first.unit, difference_unit=first.difference_unit
    ).removesuffix(" ()")


def unit_of(label: str) -> str:
    """The unit that ends a `metric_label` in brackets, if it has one."""
    return label.rpartition("(")[2].removesuffix(")") if label.endswith(")") else ""
