"""The WSR at a fixed schedule as a function of the positions, for a g ∝ ΣTX·ΣRX."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.model.allocation import Allocation
from fdfans_torch.model.gains import role_sums
from fdfans_torch.model.link import schedule_of, unit_link
from fdfans_torch.model.problem import Problem, interference_of, sources_of
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.numerics.kernels import in_pieces
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.channel import Sources, gains_and_adjoint
from fdfans_torch.physics.coupling import SelfInterference
from fdfans_torch.physics.rate import FixedSlots


@dataclass(frozen=True, eq=False)
class Surface(Batch):
    """What stays fixed while the antennas move."""

    roles: Tensor  # [B, 2, M] TX and RX, as 0 or 1
    sources: Tensor  # [B, 5, K, L, 1] the tensors of `Sources`
    users: Tensor  # [B, 4, K] the tensors of `FixedSlots`, and the weights
    exponent: float
    wavefront: str
    interference: SelfInterference

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> Self:
        link, slots = unit_link(problem), schedule_of(problem, allocation).slots
        roles = torch.stack((allocation.tx, allocation.rx), 1).to(problem.dtype)
        snr = BEAMS[problem.beam].summed_share(link.snr, roles[:, 0])
        users = torch.stack((*FixedSlots.of(slots, snr, link.inr), link.weights), 1)
        sources, exponent = torch.stack(sources_of(problem)[:5], 1), problem.pathloss_exponent
        return cls(roles, sources, users, exponent, problem.wavefront, interference_of(problem))

    def _climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        sources = Sources._make((*self.sources.unbind(1), self.exponent, self.wavefront))
        (tx, rx), (*slots, weights) = self.roles.unbind(1), self.users.unbind(1)
        gains, adjoint = gains_and_adjoint(x, z, sources)
        coupling, leaks = self.interference.with_slopes(x, z, tx, rx)
        (down, up), fixed = role_sums(gains, tx, rx), FixedSlots(*slots)
        price, cost = fixed.slopes(down, up, coupling[:, None], weights)
        slopes = torch.cat(adjoint(torch.stack((price * up, price * down), 2) @ self.roles), 1)
        wsr = (weights * fixed.rates(down, up, coupling[:, None])).sum(-1)
        slope_x, slope_z = (slopes - cost * leaks).chunk(2, 1)
        return wsr, slope_x, slope_z

    def climb(self, x: Tensor, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The WSR [B] in bit/s/Hz and its slopes, at coordinates [B, M] in wavelengths."""
        return in_pieces(Surface._climb, x.shape[1] * self.sources[0, 0].numel(), self, x, z)
