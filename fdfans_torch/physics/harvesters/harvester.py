"""The interface of a harvester."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.numerics.batch import marked_first
from fdfans_torch.numerics.kernels import piece_size
from fdfans_torch.numerics.tracking import is_tracked
from fdfans_torch.physics.beams.beam import Downlink
from fdfans_torch.physics.rate import energy_of_others, harvesting_slots
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.support.errors import InputError


@dataclass(frozen=True)
class Harvester(ABC):
    """A curve f from received to harvested power. It starts at 0, never falls, and f(x) ≤ x."""

    # Whether f(x) = x, so that the link does not depend on the schedule.
    is_linear: ClassVar[bool] = False

    @abstractmethod
    def power(self, received: Tensor) -> Tensor:
        """f, from watts to watts and of any shape. Differentiable."""

    def best_efficiency(self, most_received: Tensor) -> Tensor:
        """A bound on f(x)/x for all x up to `most_received` watts, of the same shape."""
        return torch.ones_like(most_received)

    @property
    def sensitivity(self) -> float:
        """The watts up to which f is 0."""
        return 0.0

    @property
    def efficient_up_to(self) -> float:
        """The watts up to which f(x)/x never falls."""
        return 0.0

    def beams_for(self, users: int) -> int:
        """How many steered beams can be of use to so many users."""
        return users

    def rounded(self, width: float) -> "Harvester":
        """A curve for searching, whose slope is nowhere 0. Corners get this relative width."""
        return self

    def averaged(self, received: Tensor, width: Tensor | float) -> Tensor:
        """f without corners, and nowhere above it. It rises to f as the relative width falls."""
        return self.power(received)

    def envelope(self, received: Tensor) -> Tensor:
        """A concave function of the watts received that is nowhere below f."""
        return received

    def stored(self) -> "Harvester":
        """The same curve, as the kind of harvester that results files hold."""
        return self

    def power_and_slope(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """f and f′, outside autograd's graph."""
        with torch.inference_mode(False), torch.enable_grad():
            received = received.detach().clone().requires_grad_()
            power = self.power(received)
            return power.detach(), torch.autograd.grad(power.sum(), received)[0]

    def averaged_with_slopes(self, received: Tensor, width: Tensor) -> tuple[Tensor, ...]:
        """`averaged` and its first two derivatives, outside autograd's graph."""
        with torch.inference_mode(False), torch.enable_grad():
            received = received.detach().clone().requires_grad_()
            curves = [self.averaged(received, width.clone())]
            for _ in range(2):
                # The square keeps a straight line's slope in the graph.
                total = (curves[-1] + 0 * received.square()).sum()
                curves += torch.autograd.grad(total, received, create_graph=True)
            return tuple(curve.detach() for curve in curves)

    def gain_at(self, downlink: Downlink, power: Tensor) -> Tensor:
        """Σ s·f(P·x)/P, [B, K]: the watts harvested for each watt sent, at a power P [B]."""
        power = power[:, None, None]
        return downlink.mean(self.power(power * downlink.gains) / power)

    def gain_over(
        self,
        downlink: Downlink,
        time: Tensor,
        power: Tensor,
        slot: Tensor | None = None,
        causal: bool = False,
    ) -> Tensor:
        """As `gain_at`, but Σ δ·Σ s·f(P·x) / Σ δ·P over the slots in which each user harvests.

        `time` and `power` are [B, K+1], in shares of the block and in watts. The rest is as in
        `Slots.of`.
        """
        harvested, counted = (
            torch.zeros_like(downlink.gains[..., 0]),
            harvesting_slots(time, causal),
        )
        # Often few slots radiate. A silent one brings nothing, but has a slope in its power.
        every = torch.arange(time.shape[1], device=time.device).expand_as(time)
        slots = every if is_tracked(power) else marked_first(power != 0)
        own = every[:, 1:] if slot is None else slot
        for some in slots.T.split(piece_size(downlink.gains.numel() // 8, time.device)):
            length, level = (each.T.gather(0, some)[..., None] for each in (time, power))
            by_slot = downlink.mean(self.power(level[..., None] * downlink.gains)) * length
            harvested = harvested + by_slot.where(counted[some[..., None], own], 0.0).sum(0)
        sent = energy_of_others(time, power, slot, causal)
        return harvested / sent.where(sent > 0, 1.0)


def require_passive(inputs: np.ndarray, outputs: np.ndarray) -> None:
    """Refuse a curve, given in watts, that gives out more than it takes in."""
    efficiency = outputs / np.where(inputs > 0, inputs, 1.0)
    if efficiency[at := efficiency.argmax()] > 1 + 1e-12:
        raise InputError(
            f"The harvester gives out more than it takes in: {efficiency[at]:.3g} times as much "
            f"at {watts_to_dbm(inputs[at]):.3g} dBm. Check its units."
        )
