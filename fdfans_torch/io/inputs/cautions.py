"""Settings that are allowed, but probably not what the user meant."""

from collections.abc import Collection

from fdfans_torch.io.reports.readable import placed
from fdfans_torch.model.estimate import has_errors
from fdfans_torch.model.knowledge import knowledge_of
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem, beam_of, element_of
from fdfans_torch.physics.units import free_space_loss_db, to_db
from fdfans_torch.scenarios.instances import FIELDS
from fdfans_torch.scenarios.keys import loss_at_one_metre_db
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.presets import preset_names

_PRINTED_DB = 0.1
# The keys under `scenario.` that each array of an input takes the place of.
_PLACES = ("users", "distance_m", "azimuth_deg", "zenith_deg")
_REPLACED = {
    "user_positions": _PLACES,
    "source_gains": (*_PLACES, "reference_loss_db", "antenna_gain_db"),
    "antenna_gains": ("antenna_gain_db",),
    "weights": ("weights",),
    "conversion_efficiency": ("conversion_efficiency",),
    **{field: (key,) for key, field in FIELDS.items()},
}


def power_lowered(scenario: Scenario, p_avg_dbm: float, p_peak_dbm: float) -> str | None:
    """A clause on the powers that an EIRP limit left, if they are not those that were asked."""
    powers = {
        "the peak power": (scenario.p_avg_dbm + to_db(scenario.papr), p_peak_dbm),
        "the mean power": (scenario.p_avg_dbm, p_avg_dbm),
    }
    changes = [
        f"{name} from {asked:.1f} to {left:.1f} dBm"
        for name, (asked, left) in powers.items()
        if asked - left > _PRINTED_DB / 2
    ]
    return f"the limit lowers {', and '.join(changes)}" if changes else None


def cautions(scenario: Scenario, problem: Problem, supplied: Collection[str]) -> list[str]:
    """`supplied` names the arrays that came from an input file."""
    found = []
    carrier = scenario.wavelength_m is not None or scenario.frequency_hz is not None
    free_space = free_space_loss_db(scenario.wavelength)
    if (
        carrier
        and loss_at_one_metre_db(scenario) < free_space - 0.05
        and "source_gains" not in supplied
    ):
        found.append(
            f"The loss at 1 m is {loss_at_one_metre_db(scenario):g} dB, less than the "
            f"{free_space:.1f} dB of free space at this carrier. For a real link set "
            "scenario.reference_loss_db=free_space and scenario.antenna_gain_db."
        )
    users = problem.source_positions[:, :, 0][placed(problem)]
    # Users in the array's plane may be a rounding error behind it.
    if behind := int((users[:, 1] < -1e-9 * users.norm(dim=-1)).sum()):
        advice = " Check scenario.station_position_m and station_facing if the input is a table."
        if "source_gains" in supplied:
            advice += " Paths need their directions at the station, not those at the user."
        effect = "The model radiates as much backwards as forwards, which a real panel does not."
        if element_of(problem).is_directive:
            effect = "Its elements radiate nothing there."
        found.append(
            f"{behind:,} of {len(users):,} users stand behind the array (y < 0 in its frame). "
            + effect
            + advice * bool(supplied)
        )
    if problem.phase_bits and not beam_of(problem).levels:
        found.append("scenario.phase_bits is not used without scenario.beam=phased.")
    if problem.element_exponent != 1 and not element_of(problem).is_directive:
        found.append("scenario.element_exponent is not used without scenario.element=cosine.")
    if has_errors(problem) and not knowledge_of(problem).sees_errors:
        found.append(
            f"The estimate's errors are not used with knowledge={problem.knowledge}. Set "
            "scenario.knowledge=channel to trust the estimate, or estimate to allow for its errors."
        )
    if problem.motor_power and not problem.travel_per_block:
        found.append("scenario.motor_power_w is not used without scenario.antenna_speed_m_per_s.")
    if problem.rate_margin != 1 and goal_of(problem).required is None and not problem.serve_most:
        found.append("scenario.rate_margin is not used without scenario.enforce_rates=true.")
    # What a preset sets is nothing that the user asked for.
    presets = [Scenario.preset(name) for name in preset_names("scenario")]
    unused = [
        f"scenario.{key}"
        for name, keys in _REPLACED.items()
        for key in keys
        if name in supplied
        and all(getattr(scenario, key) != getattr(usual, key) for usual in presets)
    ]
    if unused:
        found.append(
            f"The input's own values take the place of {', '.join(dict.fromkeys(unused))}."
        )
    return found
