"""From a scenario's keys to its instances."""

import math
from typing import Any

from torch import Tensor

from fdfans_torch.model.prior import Chance, Prior
from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.keyed_random import uniform
from fdfans_torch.physics import units
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.keys import Keys, harvester_of, loss_at_one_metre_db, objective_of
from fdfans_torch.support.errors import InputError

_NOISE_DENSITY_DBM_PER_HZ = -160.0
# Of a problem, where a key has another name.
FIELDS = {
    "required_rate_bps": "required_rates",
    "standby_power_w": "standby_power",
    "sending_power_w": "sending_power",
}


def _prior(scenario: Keys) -> Prior:
    def linear(decibels: float | None) -> float:
        return 0.0 if decibels is None else units.from_db(decibels)

    angles = scenario.azimuth_deg, scenario.zenith_deg
    values = {name: name for name in ("weights", "conversion_efficiency")} | FIELDS
    return Prior(
        users=scenario.users,
        user_ranges=(scenario.distance_m, *angles),
        user_values=tuple((field, getattr(scenario, name)) for name, field in values.items()),
        amplitude=linear(scenario.antenna_gain_db - loss_at_one_metre_db(scenario)) ** 0.5,
        antenna_gain=linear(scenario.antenna_gain_db),
        scatterers=scenario.scatterers,
        scatterer_ranges=(
            scenario.scatterer_distance_m,
            scenario.scatterer_azimuth_deg or angles[0],
            scenario.scatterer_zenith_deg or angles[1],
        ),
        rician=linear(scenario.rician_k_db),
        gain_error=linear(scenario.gain_error_db) ** 0.5,
        direction_error=math.radians(scenario.direction_error_deg),
    )


def _chance(instance_id: Tensor, seed: int) -> Chance:
    return lambda stream, shape: uniform(instance_id, (seed, stream), shape)


def draw_instances(scenario: Keys, instance_id: Tensor, seed: int) -> Problem:
    """The random instances with the ids [B]."""
    users = _prior(scenario).places(_chance(instance_id, seed))
    return problem_around(scenario, users, instance_id, seed)


def problem_around(
    scenario: Keys, users: Tensor, instance_id: Tensor, seed: int, **given: Any
) -> Problem:
    """Instances for users at [B, K, 3] in metres. `given` overrides fields of the problem."""
    chance, own = _chance(instance_id, seed), given.get("antenna_gains")
    positions, gains = (
        _prior(scenario).sources(users, scenario.pathloss_exponent, chance, own).values()
    )
    return problem_with_sources(scenario, positions, gains, instance_id, seed, **given)


def problem_with_sources(
    scenario: Keys, positions: Tensor, gains: Tensor, instance_id: Tensor, seed: int, **given: Any
) -> Problem:
    """Instances for sources at [B, K, L, 3] in metres with complex gains [B, K, L]."""
    users, prior, limit = gains.shape[1], _prior(scenario), scenario.eirp_limit_dbm
    for name, declaration in declared(scenario).items():
        value = getattr(scenario, name)
        listed = declaration.form == "each" and isinstance(value, tuple)
        if listed and FIELDS.get(name, name) not in given and len(value) != users:
            raise InputError(f"scenario.{name} has {len(value)} values for {users} users.")
    noise_dbm = scenario.noise_dbm
    if noise_dbm is None:
        noise_dbm = _NOISE_DENSITY_DBM_PER_HZ + units.to_db(scenario.bandwidth_hz)
    residual = 0.0 if scenario.si_residual_db is None else units.from_db(scenario.si_residual_db)
    errors = units.from_db(scenario.si_estimation_error_db) + units.from_db(
        scenario.si_quantization_db
    )
    fields: dict[str, Any] = {
        **dict(prior.user_values),
        "user_mask": True,
        "user_names": [str(user + 1) for user in range(users)],
        "p_avg": units.dbm_to_watts(scenario.p_avg_dbm),
        "p_peak": units.dbm_to_watts(scenario.p_avg_dbm) * scenario.papr,
        "noise": units.dbm_to_watts(noise_dbm),
        "tau": residual * errors,
        "sinr_gap": units.from_db(scenario.sinr_gap_db),
        "csi_loss": scenario.csi_loss,
        "knowledge": "channel" if scenario.knowledge == "auto" else scenario.knowledge,
        **prior.errors(users, gains.shape[2], _chance(instance_id, seed)),
    }
    return Problem(
        source_positions=positions,
        source_gains=gains,
        instance_id=instance_id,
        array=scenario.array,
        wavelength=scenario.wavelength,
        pathloss_exponent=float(scenario.pathloss_exponent),
        si_model=scenario.si_model,
        bandwidth=float(scenario.bandwidth_hz),
        circuit_power=float(scenario.circuit_power_w),
        objective=objective_of(scenario),
        enforce_rates=scenario.enforce_rates,
        beam=scenario.beam,
        harvester=harvester_of(scenario),
        access=scenario.access,
        users_per_slot=scenario.users_per_slot,
        causal=scenario.causal,
        travel_per_block=float((scenario.antenna_speed_m_per_s or 0) * scenario.block_s),
        block_length=float(scenario.block_s),
        motor_power=float(scenario.motor_power_w),
        rate_margin=float(scenario.rate_margin),
        prior=prior,
        element=scenario.element,
        element_exponent=float(scenario.element_exponent),
        phase_bits=scenario.phase_bits,
        eirp_limit=None if limit is None else units.dbm_to_watts(limit),
        serve_most=scenario.serve_most,
        **fields | given,
    )
