"""The systems that can be compared. A scheme is a row of limits on the one solver."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Layout
from fdfans_torch.model.problem import Problem
from fdfans_torch.physics.array import AntennaArray
from fdfans_torch.support.errors import require_choice


def _first_half(array: AntennaArray, device: torch.device) -> Tensor:
    return torch.arange(array.size, device=device) < array.size // 2


def _first_third(array: AntennaArray, device: torch.device) -> Tensor:
    return torch.arange(array.size, device=device) < round(array.size / 3)


def _chessboard(array: AntennaArray, device: torch.device) -> Tensor:
    return torch.add(*array.cells(device)) % 2 == 0


@dataclass(frozen=True)
class Scheme:
    """What a solver may choose."""

    name: str
    moves: bool = True
    chooses_roles: bool = False
    half_duplex: bool = False
    transmitters: Callable[[AntennaArray, torch.device], Tensor] = _first_half  # [M], at the start
    shares_antennas: bool = False  # each both sends and receives
    parted: bool = False  # TX and RX are built into opposite corners of their boxes
    wavefront: str | None = None  # what it designs on, whatever the solver's is

    def senders(self, array: AntennaArray) -> int:
        """How many antennas transmit."""
        return int((self.transmitters(array, torch.device("cpu")) | self.shares_antennas).sum())

    def receivers(self, array: AntennaArray) -> int:
        """How many antennas receive."""
        return array.size if self.shares_antennas else array.size - self.senders(array)

    def limits(self, problem: Problem) -> tuple[Tensor, Tensor]:
        """Each antenna's lowest and highest (x, z), [M, 2] each in metres."""
        home = self.home(problem[:1]).positions[0]
        if not self.moves:
            return home, home
        low, high = problem.array.room(problem.device, reachable=True)
        return home + low.to(home.dtype), home + high.to(home.dtype)

    def project(self, problem: Problem, positions: Tensor) -> Tensor:
        """The allowed positions that are nearest to these, [B, M, 2] in metres."""
        return problem.array.project(positions) if self.moves else self.home(problem).positions

    def home(self, problem: Problem) -> Layout:
        """The layout that the scheme starts from, and keeps where it may not choose."""
        tx, positions = self.transmitters(problem.array, problem.device), problem.rest_positions
        if self.parted:
            positions = problem.array.shifted(1 - 2 * tx[:, None].long()).to(problem.dtype)
        parts = (positions, tx | self.shares_antennas, ~tx | self.shares_antennas)
        return Layout(*(part.expand(len(problem), *part.shape).clone() for part in parts))


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("fd_fans", chooses_roles=True),
        Scheme("fd_fixed", moves=False, chooses_roles=True),
        Scheme("fd_fixed_apart", moves=False, parted=True),
        Scheme("hd_fans", half_duplex=True),
        Scheme("hd_fans_full", half_duplex=True, shares_antennas=True),
        Scheme("ungrouped", transmitters=_chessboard),
        Scheme("asymmetric", transmitters=_first_third),
        Scheme("far_field", chooses_roles=True, wavefront="planar"),
    )
}


def find_scheme(name: str) -> Scheme:
    """The row of `SCHEMES` that a user named."""
    require_choice("scheme", name, SCHEMES)
    return SCHEMES[name]
