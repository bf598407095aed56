"""The paper's Algorithm 4: TX and RX groups by relaxation, rounding and pair swaps.

A split is [B, N]: 1 for a group that transmits, 0 for one that receives, or a share between.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from fdfans_torch.methods.context import Context
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import gains_at, role_sums
from fdfans_torch.model.link import Link, Schedule, schedule_of, unit_link
from fdfans_torch.model.problem import Problem, interference_of, planes
from fdfans_torch.numerics.batch import Batch, choose, indices, where
from fdfans_torch.numerics.kernels import piece_size
from fdfans_torch.numerics.projections import capped_simplex
from fdfans_torch.physics.rate import NATS_PER_BIT, FixedSlots

ITERATIONS = 30
TOLERANCE = 1e-4
_BACKTRACKS = 10
_CLEAR_GAIN = 1 + 1e-13  # a smaller ratio is a tie


@dataclass(frozen=True, eq=False)
class Groups(Batch):
    """The WSR as a function of the split, at fixed positions, time and power."""

    gains: Tensor  # [B, K, N] |h|² summed over each group
    leakage: Tensor  # [B, N, N] as in `SelfInterference.between_groups`
    unit: Link
    schedule: Schedule

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> Self:
        gains = gains_at(problem, allocation.positions).unflatten(-1, (problem.array.groups, -1))
        x, z = planes(problem, allocation.positions)
        leakage = interference_of(problem).between_groups(x, z, problem.array.groups)
        return cls(gains.sum(-1), leakage, unit_link(problem), schedule_of(problem, allocation))

    def _sums(self, split: Tensor) -> tuple[Tensor, Tensor]:
        """Downlink and uplink gains [B, K] through the paper's quadratic gates."""
        return role_sums(self.gains, split.square(), (1 - split).square())

    def _coupling(self, split: Tensor) -> Tensor:
        """C [B] between the TX and the RX groups."""
        return (split[:, None] @ self.leakage @ (1 - split[..., None]))[:, 0, 0]

    def _link(self, down: Tensor, up: Tensor, coupling: Tensor) -> Link:
        """The link of summed gains [..., B, K]. Every split is judged through this."""
        return self.unit.replace(snr=self.unit.snr * down * up, inr=self.unit.inr * coupling)

    def wsr(self, split: Tensor) -> Tensor:
        """[B] in bit/s/Hz: the true WSR of a whole split, and the relaxed one of any other."""
        return self._link(*self._sums(split), self._coupling(split)).merit(self.schedule)

    def swapped_wsr(self, split: Tensor, leaving: Tensor, joining: Tensor) -> Tensor:
        """The true WSR [S, B] after each exchange of a TX for an RX group, [S, B] each."""
        rows = torch.arange(len(self), device=split.device)
        change = self.gains[rows, :, joining] - self.gains[rows, :, leaving]
        down, up = self._sums(split)
        flipped = (self.leakage @ (2 * split[..., None] - 1))[..., 0] * (2 * split - 1)
        flipped = flipped - self.leakage.diagonal(dim1=1, dim2=2)
        coupling = self._coupling(split) + flipped[rows, leaving] + flipped[rows, joining]
        coupling = coupling + 2 * self.leakage[rows, leaving, joining]
        link = self._link((down + change).clamp(min=0), (up - change).clamp(min=0), coupling)
        return link.merit(self.schedule)

    def surrogate(self, split: Tensor) -> tuple[Tensor, Tensor]:
        """The relaxed WSR's slope [B, N], and the curvature [B] of the paper's minorant."""
        down, up = self._sums(split)
        # The paper's surrogate holds τ fixed; the line search and the swaps see it change.
        unit = self.unit.replace(inr=self.unit.inr * self._coupling(split))
        slots = FixedSlots.of(self.schedule.slots, unit.snr, unit.inr)
        price, _ = slots.slopes(down, up, 1.0, unit.weights)
        gates = up[..., None] * split[:, None] - down[..., None] * (1 - split[:, None])
        slope = (price[..., None] * 2 * self.gains * gates).sum(1)
        # L_H, from the diagonal and the rank-two part of the product's Hessian.
        lipschitz = 2 * self.gains.amax(-1) * self.gains.sum(-1) + 4 * self.gains.square().sum(-1)
        weights, first = unit.weights * slots.time / NATS_PER_BIT, price * lipschitz
        return slope, (first + first.square() / weights.where(weights > 0, 1.0)).sum(-1)


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    """A split that is better at the allocation's positions, time and power, or else its own."""
    groups, members = Groups.of(problem, allocation), problem.array.size // problem.array.groups
    # Equal up- and downlinks give every group a start score of 0, so the incumbent starts.
    incumbent = allocation.tx[:, ::members].to(problem.dtype)
    split = swap_pairs(groups, rounded(relax(groups, incumbent)))
    # A split and its mirror image tie: group 0 transmits.
    tx = (split == split[:, :1])[:, problem.group].to(allocation.tx.dtype)
    proposal = Layout(allocation.positions, tx, (tx == 0).to(tx.dtype))
    better = groups.wsr(split) > groups.wsr(incumbent) * _CLEAR_GAIN
    return where(better, proposal, allocation.layout)


def relax(groups: Groups, split: Tensor) -> Tensor:
    """Climb the relaxed WSR over the splits whose shares sum to N/2, one surrogate at a time."""
    wsr = groups.wsr(split)
    running = wsr > 0
    for _ in range(ITERATIONS):
        slope, curvature = groups.surrogate(split)
        peak = split + (slope / curvature[:, None]).nan_to_num(0, 0, 0)
        peak = capped_simplex(peak, torch.ones_like(peak), split.shape[1] / 2, 1.0)
        before, trying = wsr, running
        for _ in range(_BACKTRACKS):
            reached = groups.wsr(peak)
            good = trying & (reached >= wsr)
            split, wsr, trying = choose(good, peak, split), reached.where(good, wsr), trying & ~good
            if not trying.any():
                break
            peak = (split + peak) / 2
        running = running & (wsr - before > TOLERANCE)
        if not running.any():
            break
    return split


def rounded(split: Tensor) -> Tensor:
    """The whole split in which the N/2 largest shares transmit, and of equal ones the first."""
    return ((-split).argsort(dim=1, stable=True).argsort(1) < split.shape[1] // 2).to(split.dtype)


def swap_pairs(groups: Groups, split: Tensor) -> Tensor:
    """Make the best exchange of a TX for an RX group, until none raises the true WSR."""
    running = torch.arange(len(split), device=split.device)
    while len(running):
        part, old = groups[running], split[running]
        new = _best_swap(part, old)
        better = indices(part.wsr(new) > part.wsr(old) * _CLEAR_GAIN)
        running = running[better]
        split = split.index_copy(0, running, new[better])
    return split


def _best_swap(groups: Groups, split: Tensor) -> Tensor:
    """The best of the N²/4 neighbouring splits, which are scored a cache-sized run at a time."""
    tx, rx = (-split).argsort(dim=1, stable=True).T.chunk(2)
    half = len(tx)
    run = piece_size(len(split) * groups.gains.shape[1], split.device)
    runs = torch.arange(half * half, device=split.device).split(run)
    wsr = torch.cat([groups.swapped_wsr(split, tx[at // half], rx[at % half]) for at in runs])
    chosen = wsr.argmax(0)
    leaving, joining = tx.gather(0, chosen[None] // half), rx.gather(0, chosen[None] % half)
    return split.scatter(1, leaving.T, 0.0).scatter(1, joining.T, 1.0)
