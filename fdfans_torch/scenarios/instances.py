"""From a scenario's keys to its instances."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.model.problem import Problem
from fdfans_torch.numerics.keyed_random import uniform
from fdfans_torch.physics import units
from fdfans_torch.physics.geometry import from_polar
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.estimates import draw_errors
from fdfans_torch.scenarios.keys import Keys, harvester_of, loss_at_one_metre_db
from fdfans_torch.support.errors import InputError

_NOISE_DENSITY_DBM_PER_HZ = -160.0
_USER_STREAM, _SCATTERER_STREAM = 0, 1
# Of a problem, where a key has another name.
FIELDS = {
    "required_rate_bps": "required_rates",
    "standby_power_w": "standby_power",
    "sending_power_w": "sending_power",
}


def draw_instances(scenario: Keys, instance_id: Tensor, seed: int) -> Problem:
    """The random instances with the ids [B]."""
    shares = uniform(instance_id, (seed, _USER_STREAM), (scenario.users, 3))
    users = _points(shares, scenario.distance_m, scenario.azimuth_deg, scenario.zenith_deg)
    return problem_around(scenario, users, instance_id, seed)


def _points(shares: Tensor, *ranges: Sequence[float]) -> Tensor:
    """Points [..., 3] in metres from uniform shares [..., 3] of ranges of metres and two angles."""
    distance, azimuth, zenith = (
        low + share * (high - low)
        for share, (low, high) in zip(shares.unbind(-1), ranges, strict=True)
    )
    return from_polar(distance, azimuth.deg2rad(), zenith.deg2rad())


def problem_around(
    scenario: Keys, users: Tensor, instance_id: Tensor, seed: int, **given: Any
) -> Problem:
    """Instances for users at [B, K, 3] in metres. `given` overrides fields of the problem."""
    amplitude = units.from_db(scenario.antenna_gain_db - loss_at_one_metre_db(scenario)) ** 0.5
    gains = users.new_full((*users.shape[:2], 1), amplitude, dtype=torch.complex128)
    positions = users[:, :, None]
    if scenario.scatterers:
        shape = (users.shape[1], scenario.scatterers, 5)
        shares = uniform(instance_id, (seed, _SCATTERER_STREAM), shape)
        points = _points(
            shares[..., :3],
            scenario.scatterer_distance_m,
            scenario.scatterer_azimuth_deg or scenario.azimuth_deg,
            scenario.scatterer_zenith_deg or scenario.zenith_deg,
        )
        # Without a line of sight the user stays source 0, with no gain.
        rician = 0.0 if scenario.rician_k_db is None else units.from_db(scenario.rician_k_db)
        # Rayleigh gains, scaled so that the mean power at the origin is that of line of sight.
        nearness = points.norm(dim=-1) / positions.norm(dim=-1)
        power = -shares[..., 3].log() * nearness**scenario.pathloss_exponent / scenario.scatterers
        scattered = torch.polar(amplitude * power.sqrt(), 2 * math.pi * shares[..., 4])
        gains = torch.cat((gains * rician**0.5, scattered), 2) / (1 + rician) ** 0.5
        positions = torch.cat((positions, points), 2)
    return problem_with_sources(scenario, positions, gains, instance_id, seed, **given)


def problem_with_sources(
    scenario: Keys, positions: Tensor, gains: Tensor, instance_id: Tensor, seed: int, **given: Any
) -> Problem:
    """Instances for sources at [B, K, L, 3] in metres with complex gains [B, K, L]."""
    users = gains.shape[1]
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
        "weights": scenario.weights,
        "conversion_efficiency": scenario.conversion_efficiency,
        **{field: getattr(scenario, name) for name, field in FIELDS.items()},
        "user_mask": True,
        "user_names": [str(user + 1) for user in range(users)],
        "p_avg": units.dbm_to_watts(scenario.p_avg_dbm),
        "p_peak": units.dbm_to_watts(scenario.p_avg_dbm) * scenario.papr,
        "noise": units.dbm_to_watts(noise_dbm),
        "tau": residual * errors,
        "sinr_gap": units.from_db(scenario.sinr_gap_db),
        "csi_loss": scenario.csi_loss,
        **draw_errors(scenario, instance_id, seed, users, gains.shape[2]),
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
        objective=scenario.objective,
        enforce_rates=scenario.enforce_rates,
        beam=scenario.beam,
        harvester=harvester_of(scenario),
        access=scenario.access,
        users_per_slot=scenario.users_per_slot,
        causal=scenario.causal,
        **fields | given,
    )
