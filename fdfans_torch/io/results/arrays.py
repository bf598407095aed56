"""The arrays of a results file, with their types and shapes."""

import dataclasses

import numpy as np

from fdfans_torch.io.npz import FORMAT_VERSION
from fdfans_torch.model.allocation import Proposals
from fdfans_torch.model.problem import CONSUMPTION, PER_INSTANCE, PER_USER
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.values import typed

# Each array's type and axes: B instances, K users, L paths, M antennas, S = K + 1 slots, T rounds,
# R beams, P points of a harvester's curve.
Table = dict[str, tuple[type, str]]
PROBLEM_ARRAYS: Table = {
    "source_positions": (float, "BKL3"),
    "source_gains": (complex, "BKL"),
    "user_mask": (bool, "BK"),
    "user_names": (str, "BK"),
    "instance_id": (int, "B"),
    "si_model": (str, ""),
    **{name: (float, "BK") for name in PER_USER if name not in CONSUMPTION},
    **dict.fromkeys(PER_INSTANCE, (float, "B")),
    **dict.fromkeys(("wavelength", "pathloss_exponent", "bandwidth", "circuit_power"), (float, "")),
}
ALLOCATION_ARRAYS: Table = {
    "time": (float, "BS"),
    "power": (float, "BS"),
    "positions": (float, "BM2"),
    "tx": (bool, "BM"),
    "rx": (bool, "BM"),
}
SOLUTION_ARRAYS: Table = {
    "scheme": (str, ""),
    "rates": (float, "BK"),
    "history": (float, "BT"),
    "iterations": (int, "B"),
    "status": (str, "B"),
    **dict.fromkeys(("wsr", "time_power_bound", "upper_bound"), (float, "B")),
}
PROPOSAL_COUNTS = {f"proposals_{field.name}": field.name for field in dataclasses.fields(Proposals)}
REQUIRED_ARRAYS: Table = {
    **PROBLEM_ARRAYS,
    **ALLOCATION_ARRAYS,
    **SOLUTION_ARRAYS,
    "format_version": (int, ""),
    "provenance": (str, ""),
    "box_side": (float, ""),
    "min_spacing": (float, ""),
    "rest_positions": (float, "M2"),
    "group": (int, "M"),
}
# What is needed from each format on. Where an older file lacks them, they are the paper's system.
ADDED_ARRAYS: dict[int, Table] = {
    2: {
        **dict.fromkeys(("objective", "beam", "harvester"), (str, "")),
        "enforce_rates": (bool, ""),
        "port_step": (float, ""),
        "boxes": (float, "M22"),
        "value": (float, "B"),
    },
    3: {
        "access": (str, ""),
        "users_per_slot": (int, ""),
        "causal": (bool, ""),
        "knowledge": (str, ""),
        **dict.fromkeys(("travel_per_block", "motor_power"), (float, "")),
        "slot": (int, "BK"),
        **dict.fromkeys(CONSUMPTION, (float, "BK")),
        "element": (str, ""),
        "element_exponent": (float, ""),
        "phase_bits": (int, ""),
    },
}
# Only where the order of decoding counts.
ORDER_ARRAYS: Table = {"decoding_order": (int, "BK")}
# Only where beams are chosen. An instance with fewer than R is padded with zeros.
BEAM_ARRAYS: Table = {"beams": (complex, "BRM"), "beam_shares": (float, "BR")}
# The fields of the stored harvester, each after this prefix.
HARVESTER_PREFIX = "harvester_"
_HARVESTER_ARRAYS: Table = {"harvester_curve": (float, "P2"), "harvester_logistic": (float, "3")}
# Files from other programs may lack these.
_OPTIONAL: Table = {
    "rest_value": (float, "B"),
    "pitch": (float, ""),
    "placement": (str, ""),
    "box_aspect": (float, "2"),
    "wavefront": (str, ""),
    "users_per_slot_is_set": (bool, ""),
    **dict.fromkeys(("block_length", "rate_margin", "eirp_limit"), (float, "")),
    "prior": (str, ""),
    "site_id": (int, "B"),
    "serve_most": (bool, ""),
    "antenna_gains": (float, "BK"),
    "gain_errors": (complex, "BKL"),
    "direction_errors": (float, "BKL2"),
    "rest_wsr": (float, "B"),
    **dict.fromkeys(PROPOSAL_COUNTS, (int, "B")),
}


def needed_arrays(version: int) -> Table:
    """Those that every file of a format has."""
    added = (table for since, table in ADDED_ARRAYS.items() if since <= version)
    return REQUIRED_ARRAYS | {name: kind for table in added for name, kind in table.items()}


ALL_ARRAYS = (
    needed_arrays(FORMAT_VERSION) | BEAM_ARRAYS | ORDER_ARRAYS | _HARVESTER_ARRAYS | _OPTIONAL
)
PER_INSTANCE_ARRAYS = {name for name, (_, axes) in ALL_ARRAYS.items() if axes.startswith("B")}


def checked_arrays(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays in the format's types, if their shapes agree."""
    sizes = {"2": 2, "3": 3}
    sizing = ("source_gains", "group", "history", "beams", "beam_shares", "harvester_curve")
    for name in filter(arrays.__contains__, sizing):
        axes, shape = ALL_ARRAYS[name][1], arrays[name].shape
        if len(shape) != len(axes) or 0 in shape:
            raise InputError(f"{name} must have the shape [{', '.join(axes)}], not {list(shape)}.")
        sizes = dict(zip(axes, shape, strict=True)) | sizes
    sizes["S"] = sizes["K"] + 1
    return {
        name: typed(name, arrays[name], kind, tuple(sizes[axis] for axis in axes))
        for name, (kind, axes) in ALL_ARRAYS.items()
        if name in arrays
    }
