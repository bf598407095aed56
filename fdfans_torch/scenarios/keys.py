"""The keys of a scenario. Each is declared here once, with its default, limits and help."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fdfans_torch.model.knowledge import KNOWLEDGE
from fdfans_torch.model.ranges import BANDWIDTH, ELEMENT_EXPONENT, WAVELENGTH, require_box
from fdfans_torch.objectives import OBJECTIVES, own
from fdfans_torch.physics import units
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.coupling import SI_MODELS
from fdfans_torch.physics.elements import ELEMENTS
from fdfans_torch.physics.geometry import Station
from fdfans_torch.physics.harvesters import HARVESTERS
from fdfans_torch.physics.harvesters.harvester import Harvester
from fdfans_torch.physics.harvesters.own import Harvester as OwnHarvester
from fdfans_torch.physics.harvesters.own import Sampled, sampled
from fdfans_torch.physics.placements import PLACEMENTS
from fdfans_torch.physics.receivers import RECEIVERS, require_access
from fdfans_torch.scenarios.curve_file import Measured, read_curve
from fdfans_torch.scenarios.declaration import declared, key
from fdfans_torch.support.errors import InputError, Number
from fdfans_torch.support.limits import (
    HIGHEST_PAPR,
    HIGHEST_QUANTITY,
    HIGHEST_RATIO,
    LONGEST_M,
    MOST_ANTENNAS,
    MOST_PATHS,
    MOST_PHASE_BITS,
    MOST_USERS,
    WIDEST_BOX,
    require_sizes,
)
from fdfans_torch.support.user_code import is_import_path, piece_named

_PAPER_WAVELENGTH_M = 0.003
# Decibel values are limited so that no product of them leaves float64's range.
_DECIBELS = Number(-300, 300)
_SHARE, _QUANTITY = Number(0, 1), Number(0, HIGHEST_QUANTITY)
_ANTENNAS = Number(1, MOST_ANTENNAS, whole=True)
_LENGTH = Number(0, LONGEST_M, above=True)
_WAVELENGTHS = Number(0, WIDEST_BOX)
_MOTION = Number(1e-15, 1e15)
_AZIMUTH, _ZENITH = Number(-360, 360), Number(0, 180)
_COORDINATE = Number(-LONGEST_M, LONGEST_M)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Keys:
    """The checked values of all keys, and what follows from them alone."""

    nx: int = key(8, "Antennas along x.", _ANTENNAS)
    nz: int = key(8, "Antennas along z.", _ANTENNAS)
    groups: int = key(
        4,
        "Runs of antennas with one role. Even and a divisor of nx·nz, or 1 for one antenna.",
        _ANTENNAS,
    )
    box_side_m: float | Sequence[float] = key(
        0.05,
        "Of the box in which each antenna moves: a side, or [x, z]. A 0 makes a track.",
        Number(0, LONGEST_M),
        "sides",
    )
    box_side_wavelengths: float | Sequence[float] | None = key(
        None, "The same in wavelengths, in place of box_side_m.", _WAVELENGTHS, "sides"
    )
    region_wavelengths: float | Sequence[float] | None = key(
        None,
        "One region that all antennas share, in place of boxes: a side, or [x, z].",
        _WAVELENGTHS,
        "sides",
    )
    port_step_wavelengths: float | None = key(
        None,
        "Antennas stand only whole steps from rest. null is anywhere.",
        Number(1e-6, WIDEST_BOX),
    )
    wavelength_m: float | None = key(
        None, "The carrier's. 0.003 unless this or frequency_hz is set.", WAVELENGTH
    )
    frequency_hz: float | None = key(
        None, "The carrier, in place of wavelength_m.", Number(1, 1e17)
    )
    pitch_m: float | str | None = key(
        None,
        "Between neighbours at rest: λ/2 unless set. tiled is box side plus least spacing.",
        _LENGTH,
        words=["tiled"],
    )
    min_spacing_m: float | None = key(
        None, "Least distance between two antennas: λ/2 unless set.", _LENGTH
    )
    element: str = key("isotropic", "The pattern of each antenna.", words=ELEMENTS)
    element_exponent: float = key(
        1.0, "Of cosine: q in the power gain 2(2q + 1)·cos^(2q) θ.", ELEMENT_EXPONENT
    )

    station_position_m: Sequence[float] = key(
        (0.0, 0.0, 0.0),
        "The station, in the coordinates of a Cartesian table.",
        _COORDINATE,
        "vector",
    )
    station_facing: Sequence[float] = key(
        (0.0, 1.0, 0.0), "Its broadside direction, in the same coordinates.", _COORDINATE, "vector"
    )
    station_up: Sequence[float] = key(
        (0.0, 0.0, 1.0),
        "The direction of its z axis, in the same coordinates.",
        _COORDINATE,
        "vector",
    )

    users: int = key(10, "Users in an instance.", Number(1, MOST_USERS, whole=True))
    weights: float | Sequence[float] = key(
        1.0, "α: one number, or a list with one for each user.", Number(0, HIGHEST_RATIO), "each"
    )
    conversion_efficiency: float | Sequence[float] = key(
        0.5**8,
        "β, the share of harvested energy that a user sends: a number or a list.",
        _SHARE,
        "each",
    )
    distance_m: Sequence[float] = key(
        (5.0, 10.0), "Range from which the users' distances are drawn, uniformly.", _LENGTH, "range"
    )
    azimuth_deg: Sequence[float] = key(
        (30.0, 120.0), "Range of their azimuths. Broadside is 90.", _AZIMUTH, "range"
    )
    zenith_deg: Sequence[float] = key(
        (30.0, 120.0), "Range of their zenith angles. Broadside is 90.", _ZENITH, "range"
    )

    p_avg_dbm: float = key(20.0, "The station's average power budget.", _DECIBELS)
    papr: float = key(2.0, "Its peak power over that budget, linear.", Number(1, HIGHEST_PAPR))
    eirp_limit_dbm: float | None = key(
        None,
        "Of the peak EIRP. It lowers the peak power, and the budget with it. null is none.",
        _DECIBELS,
    )
    exposure_limit_w_per_m2: float | None = key(
        None,
        "The power density whose distance the report gives. null is the FCC's for the public.",
        Number(0, HIGHEST_QUANTITY, above=True),
    )
    noise_dbm: float | None = key(
        None, "At the station: −160 dBm/Hz over the bandwidth unless set.", _DECIBELS
    )
    sinr_gap_db: float = key(9.8, "Υ, the gap to capacity.", _DECIBELS)
    bandwidth_hz: float = key(1e6, "Turns bit/s/Hz into bit/s.", BANDWIDTH)
    circuit_power_w: float = key(0.1, "Counts in the energy efficiency.", _QUANTITY)

    si_model: str = key(
        "constant",
        "Whether self-interference depends on the distances from TX to RX.",
        words=SI_MODELS,
    )
    si_residual_db: float | None = key(
        -60.0, "φ in τ = φ·(ε + ζ). null is perfect cancellation.", _DECIBELS, words=[None]
    )
    si_estimation_error_db: float = key(-60.0, "ε in τ.", _DECIBELS)
    si_quantization_db: float = key(-60.0, "ζ in τ.", _DECIBELS)

    reference_loss_db: float | str = key(30.0, "Path loss at 1 m.", _DECIBELS, words=["free_space"])
    antenna_gain_db: float = key(
        0.0, "Counts as the users', and so not in the EIRP. A table's column wins.", _DECIBELS
    )
    pathloss_exponent: float = key(2.0, "ν.", Number(0, 10))
    scatterers: int = key(0, "Scatterers for each user.", Number(0, MOST_PATHS - 1, whole=True))
    scatterer_distance_m: Sequence[float] = key(
        (1.0, 10.0), "Range of the scatterers' distances from the array.", _LENGTH, "range"
    )
    scatterer_azimuth_deg: Sequence[float] | None = key(
        None, "Range of their azimuths: the users' unless set.", _AZIMUTH, "range"
    )
    scatterer_zenith_deg: Sequence[float] | None = key(
        None, "Range of their zenith angles: the users' unless set.", _ZENITH, "range"
    )
    rician_k_db: float | None = key(
        0.0,
        "Power of the line of sight over that of all scatterers. null is no line of sight.",
        _DECIBELS,
        words=[None],
    )
    csi_loss: float = key(
        0.0, "ξ, the share of the gain lost to imperfect channel knowledge.", _SHARE
    )
    gain_error_db: float | None = key(
        None,
        "The design sees each path's gain with an error of this relative power. null is none.",
        Number(-300, 100),
    )
    direction_error_deg: float = key(
        0.0,
        "It sees each path's azimuth and zenith with errors of this standard deviation.",
        Number(0, 360),
    )

    placement: str = key(
        "boxes", "Whether the sides are those of a box each, or of one region.", words=PLACEMENTS
    )
    objective: Any = key("wsr", "What is maximised.", words=OBJECTIVES, piece=own.Objective)
    required_rate_bps: float | Sequence[float] = key(
        0.0, "What a user needs: a number or a list. A table's column wins.", _QUANTITY, "each"
    )
    enforce_rates: bool = key(
        False, "Whether required rates must be met, as under least_power, or are only reported on."
    )
    serve_most: bool = key(
        False, "Whether as many users as possible are to run first. Enforced rates take its place."
    )
    beam: str = key("ideal", "How the station's power reaches the users.", words=BEAMS)
    phase_bits: int | None = key(
        None,
        "Of phased: the phase shifters' resolution. null is any phase.",
        Number(1, MOST_PHASE_BITS, whole=True),
    )
    harvester: Any = key(
        "linear",
        "What a user makes of the power that it receives. A path is that of a measured curve.",
        form="path",
        words=HARVESTERS,
        piece=OwnHarvester,
    )
    access: str = key("tdma", "How the station hears the users of a slot.", words=RECEIVERS)
    users_per_slot: int | None = key(
        None,
        "The most that may share a slot. null is as many as the access allows.",
        Number(1, MOST_USERS, whole=True),
    )
    causal: bool = key(False, "Whether a user spends only what it harvests before its slot.")
    standby_power_w: float | Sequence[float] = key(
        0.0,
        "What a user always draws from its harvester: a number or a list. A table's column wins.",
        _QUANTITY,
        "each",
    )
    sending_power_w: float | Sequence[float] = key(
        0.0, "What it draws beside that while it sends, likewise.", _QUANTITY, "each"
    )
    rate_margin: float = key(
        1.0,
        "The design aims at this multiple of the required rates, and is judged on the rates.",
        Number(1, HIGHEST_RATIO),
    )

    block_s: float = key(1.0, "The block, at whose start the antennas move.", _MOTION)
    antenna_speed_m_per_s: float | None = key(
        None, "Of each axis's motor. null moves at once and for free.", _MOTION
    )
    motor_power_w: float = key(
        0.0, "Of one motor while it runs. Counts in the energy efficiency.", _QUANTITY
    )
    knowledge: str = key(
        "auto",
        "What positions and roles see. auto is users for a table of positions with scatterers, "
        "and otherwise channel.",
        words=["auto", *KNOWLEDGE],
    )

    sensitivity_dbm: float = key(
        -13.0, "Of threshold: the input up to which it gives nothing.", _DECIBELS
    )
    saturation_dbm: float = key(
        10.0, "Of threshold: the input beyond which it gives no more.", _DECIBELS
    )
    harvester_efficiency: float = key(0.6, "Of threshold: its slope between the two.", _SHARE)
    logistic: Sequence[float] = key(
        (0.024, 150.0, 0.014),
        "Of logistic: the most output F in W, the steepness a in 1/W and the midpoint b in W.",
        _QUANTITY,
        "vector",
    )

    def __post_init__(self) -> None:
        for name, declaration in declared(self).items():
            vars(self)[name] = declaration.checked(f"scenario.{name}", getattr(self, name))
        # A user's objects are replaced by ones that can be compared, which a study needs.
        if isinstance(self.objective, own.Objective):
            vars(self)["objective"] = own.own_objective(self.objective)
        if isinstance(self.harvester, OwnHarvester):
            vars(self)["harvester"] = sampled(self.harvester)
        if self.wavelength_m is not None and self.frequency_hz is not None:
            raise InputError("Set scenario.wavelength_m or scenario.frequency_hz, not both.")
        if self.box_side_wavelengths is not None and self.region_wavelengths is not None:
            raise InputError(
                "Set scenario.box_side_wavelengths or scenario.region_wavelengths, not both."
            )
        if self.rician_k_db is None and not self.scatterers:
            raise InputError(
                "scenario.rician_k_db=null leaves no line of sight, and so no path at all. "
                "Set scenario.scatterers too."
            )
        require_sizes(self.users, paths_of(self), self.nx * self.nz)
        require_access(self.access, self.users_per_slot)
        require_box(self.array, self.wavelength)
        _ = station_of(self), harvester_of(self), objective_of(self)  # building them checks them
        for note in measured.notes if (measured := measured_curve(self)) else ():
            warnings.warn(note, stacklevel=3)

    @property
    def wavelength(self) -> float:
        """The carrier's, in metres, whichever key set it."""
        if self.frequency_hz is not None:
            return units.SPEED_OF_LIGHT / self.frequency_hz
        return self.wavelength_m or _PAPER_WAVELENGTH_M

    @property
    def array(self) -> AntennaArray:
        """The antennas' grid, as in `Problem.array`."""
        spacing = self.min_spacing_m or self.wavelength / 2
        given = [
            each
            for each in (self.region_wavelengths, self.box_side_wavelengths)
            if each is not None
        ]
        sides = np.broadcast_to(
            np.multiply(given[0], self.wavelength) if given else self.box_side_m, 2
        )
        side = float(sides.max())
        width, height = (sides / side).tolist() if side else (1.0, 1.0)
        pitch = side + spacing if self.pitch_m == "tiled" else self.pitch_m
        return AntennaArray(
            self.nx,
            self.nz,
            self.groups,
            float(pitch or self.wavelength / 2),
            side,
            spacing,
            PLACEMENTS[self.placement if self.region_wavelengths is None else "region"],
            (width, height),
            (self.port_step_wavelengths or 0.0) * self.wavelength,
        )


def loss_at_one_metre_db(scenario: Keys) -> float:
    """Path loss at 1 m, before the antennas' gain."""
    if isinstance(scenario.reference_loss_db, str):
        return units.free_space_loss_db(scenario.wavelength)
    return scenario.reference_loss_db


def station_of(scenario: Keys) -> Station:
    return Station.of(scenario.station_position_m, scenario.station_facing, scenario.station_up)


def paths_of(scenario: Keys) -> int:
    """L, the point sources that each user gets."""
    return scenario.scatterers + 1


def _is_own(harvester: Any) -> bool:
    return isinstance(harvester, Sampled) or (
        is_import_path(harvester) and not Path(harvester).is_file()
    )


def measured_curve(scenario: Keys) -> Measured | None:
    """What the harvester's table holds, if the scenario names one."""
    if scenario.harvester in HARVESTERS or _is_own(scenario.harvester):
        return None
    return read_curve(scenario.harvester, units.SPEED_OF_LIGHT / scenario.wavelength)


def objective_of(scenario: Keys) -> str | own.Own:
    """As a problem holds it."""
    choice: str | own.Own = scenario.objective
    if not (isinstance(choice, str) and is_import_path(choice)):
        return choice
    return own.own_objective(piece_named("scenario.objective", choice, own.Objective), choice)


def harvester_of(scenario: Keys) -> Harvester:
    """The chosen harvester, with its fields from the keys of the same names."""
    if isinstance(choice := scenario.harvester, Sampled):
        return choice
    if _is_own(choice):
        return sampled(piece_named("scenario.harvester", choice, OwnHarvester))
    if measured := measured_curve(scenario):
        return measured.curve
    kind = HARVESTERS[scenario.harvester]
    return kind(
        **{
            field.name: getattr(scenario, field.name)
            for field in dataclasses.fields(kind)
            if field.init
        }
    )
