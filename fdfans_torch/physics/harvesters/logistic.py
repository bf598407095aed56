"""The logistic model of a rectifier."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.physics.harvesters.harvester import Harvester, require_passive
from fdfans_torch.support.errors import InputError

_POINTS, _ZOOMS = 1001, 5


@dataclass(frozen=True)
class Logistic(Harvester):
    """f(x) = F·(1 − e^(−ax)) / (1 + e^(−a(x − b))), for (F in W, a in 1/W, b in W).

    It is convex up to b and concave beyond, so f(x)/x rises to one peak and then falls.
    """

    logistic: tuple[float, float, float]

    def __post_init__(self) -> None:
        vars(self)["logistic"] = tuple(map(float, self.logistic))
        if len(self.logistic) != 3 or not (min(self.logistic[:2]) > 0 <= self.logistic[2]):
            raise InputError(
                f"scenario.logistic cannot be {list(self.logistic)}. "
                "Allowed: [F, a, b], with F and a above 0."
            )
        require_passive(*np.array([_most_efficient(self)]).T)

    def power(self, received: Tensor) -> Tensor:
        most, steepness, middle = self.logistic
        return -most * (-steepness * received).expm1() * (steepness * (received - middle)).sigmoid()

    def best_efficiency(self, most_received: Tensor) -> Tensor:
        received = most_received.clamp(1e-300, _most_efficient(self)[0])
        return self.power(received) / received

    @property
    def efficient_up_to(self) -> float:
        return _most_efficient(self)[0]

    def envelope(self, received: Tensor) -> Tensor:
        """The tangent from the origin, and then f."""
        touching, harvested = _most_efficient(self)
        return self.power(received).where(received > touching, received * (harvested / touching))


@functools.lru_cache(maxsize=64)
def _most_efficient(harvester: Logistic) -> tuple[float, float]:
    """The input and output in watts at which f(x)/x peaks, by ever finer grids."""
    _, steepness, middle = harvester.logistic
    low, high = max(middle, 1e-12 / steepness), 2 * middle + 10 / steepness
    for _ in range(_ZOOMS):
        inputs = torch.linspace(low, high, _POINTS, dtype=torch.float64, device="cpu")
        outputs = harvester.power(inputs)
        best = int((outputs / inputs).argmax())
        low, high = float(inputs[max(best - 1, 0)]), float(inputs[min(best + 1, _POINTS - 1)])
    return float(inputs[best]), float(outputs[best])
