"""A problem's antenna array as a results file holds it."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import torch

from fdfans_torch.physics.array import AntennaArray, boxes_of
from fdfans_torch.physics.placements import PLACEMENTS
from fdfans_torch.support.errors import InputError, require_number

_LENGTHS = ("box_side", "min_spacing", "pitch", "port_step")


def placement_name(array: AntennaArray) -> str:
    """As the key `placement` has it."""
    for name, placement in PLACEMENTS.items():
        if placement == array.placement:
            return name
    raise InputError(f"A results file cannot hold the placement {array.placement!r}.")


def stored_antennas(array: AntennaArray) -> dict[str, Any]:
    """`boxes` says it all, but only to rounding: the name and the aspect make loading exact."""
    exact = {"placement": placement_name(array), "box_aspect": array.aspect}
    return {name: getattr(array, name) for name in _LENGTHS} | {"boxes": boxes_of(array)} | exact


def antennas_of(stored: Mapping[str, Any]) -> AntennaArray:
    """The array of a file. Where `boxes` disagrees with another of its arrays, `boxes` holds."""
    require_number("port_step", step := stored.get("port_step", 0.0), 0)
    grid = dataclasses.replace(_grid(stored), port_step=step)
    boxes = stored.get("boxes", boxes_of(grid))
    sides = boxes[0, 1] - boxes[0, 0]
    longest = float(sides.max())
    shapes = [(grid.box_side, stored.get("box_aspect", torch.ones_like(sides)))]
    shapes += [(longest, sides / longest)] if longest > 0 and sides.min() >= 0 else []
    names = sorted(PLACEMENTS, key=lambda name: name != stored.get("placement"))
    for (side, aspect), name in product(shapes, names):
        with suppress(InputError):  # the antennas at rest do not fit this placement
            array = dataclasses.replace(
                grid, box_side=side, aspect=tuple(aspect.tolist()), placement=PLACEMENTS[name]
            )
            if torch.allclose(boxes_of(array), boxes, rtol=1e-9, atol=1e-9 * grid.pitch):
                return array
    raise InputError(
        "boxes is not a placement that this release knows: equal rectangles that are centred on "
        "the rest positions, or one about the origin that holds them all."
    )


def _grid(stored: Mapping[str, Any]) -> AntennaArray:
    """The antennas at rest, in square boxes."""
    rest, group = stored["rest_positions"], stored["group"]
    step = float((rest[1] - rest[0]).norm()) if len(rest) > 1 else stored["min_spacing"]
    nx = max(1, int(((rest[:, 1] - rest[0, 1]).abs() < step / 2).sum()))
    pitch, groups = stored.get("pitch", step), len(group.unique())
    array = AntennaArray(
        nx, len(rest) // nx, groups, pitch, stored["box_side"], stored["min_spacing"]
    )
    if not (
        array.size == len(rest)
        and torch.allclose(array.rest_positions(rest.device), rest, rtol=0, atol=1e-9 * pitch)
        and torch.equal(array.group(rest.device), group)
    ):
        raise InputError("rest_positions and group are not a centred grid in consecutive groups.")
    return array
