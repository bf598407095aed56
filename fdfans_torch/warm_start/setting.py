"""What a network was trained for, and how a problem differs from that."""

import dataclasses
import math
from typing import NamedTuple, Self

from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives import name_of
from fdfans_torch.physics.array import AntennaArray, shares_one_box
from fdfans_torch.physics.units import watts_to_dbm

_ROUNDING_DB = 0.01


@dataclasses.dataclass(frozen=True)
class Setting:
    """The choices of a problem, and the ranges of its instances."""

    objective: str
    enforce_rates: bool
    beam: str
    linear_harvester: bool
    si_model: str
    users: tuple[int, int]
    p_avg_dbm: tuple[float, float]
    access: str = "tdma"  # which is that of stored networks that name none

    @classmethod
    def of(cls, problem: Problem) -> Self:
        fewest, most = (int(end) for end in problem.user_mask.sum(-1).aminmax())
        watts = problem.p_avg.detach().nan_to_num(1.0).clamp(min=1e-30)
        least, highest = (float(watts_to_dbm(float(end))) for end in watts.aminmax())
        choices = name_of(problem.objective), problem.enforce_rates, problem.beam
        kinds = problem.harvester.is_linear, problem.si_model
        return cls(*choices, *kinds, (fewest, most), (least, highest), problem.access)

    def unmet(self, asked: "Setting") -> list[str]:
        """Phrases that follow "it was trained for", one for each way in which `asked` differs."""
        found = [
            f"{key}={getattr(self, key)}, not {getattr(asked, key)}".lower()
            for key in ("objective", "enforce_rates", "beam", "si_model", "access")
            if getattr(self, key) != getattr(asked, key)
        ]
        if self.linear_harvester != asked.linear_harvester:
            found.append(f"a {'non' * (not self.linear_harvester)}linear harvester")
        for key, unit, slack in (("users", "users", 0), ("p_avg_dbm", "dBm", _ROUNDING_DB)):
            ours, theirs = getattr(self, key), getattr(asked, key)
            if theirs[0] < ours[0] - slack or theirs[1] > ours[1] + slack:
                found.append(f"{_span(ours)} {unit}, not {_span(theirs)}")
        return found


def _span(ends: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 1) + 0:g}" for end in ends))


class Geometry(NamedTuple):
    """An array, with its lengths in wavelengths."""

    nx: int
    nz: int
    shared: bool
    pitch: float
    width: float
    height: float
    spacing: float
    port_step: float

    @classmethod
    def of(cls, array: AntennaArray, wavelength: float) -> "Geometry":
        lengths = array.pitch, *array.box_sides, array.min_spacing, array.port_step
        return cls(
            array.nx, array.nz, shares_one_box(array), *(each / wavelength for each in lengths)
        )

    def matches(self, other: "Geometry") -> bool:
        return all(math.isclose(*pair, rel_tol=1e-6) for pair in zip(self, other, strict=True))

    def __str__(self) -> str:
        sides = " × ".join(dict.fromkeys(f"{side:.5g}" for side in (self.width, self.height)))
        room = f"{'a shared region of side' if self.shared else 'box side'} {sides} λ"
        room += f", ports every {self.port_step:.5g} λ" * bool(self.port_step)
        return (
            f"{self.nx}×{self.nz} antennas with pitch {self.pitch:.5g} λ, {room} and spacing "
            f"{self.spacing:.5g} λ"
        )
