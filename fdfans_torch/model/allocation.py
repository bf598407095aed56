"""What is chosen for a batch of instances, and what a solver returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from fdfans_torch.numerics.batch import Batch
from fdfans_torch.support.errors import InputError

STATUSES = ("converged", "iteration_limit", "failed", "infeasible")
ADMISSION = "admission"  # in a provenance, if the users of some instance were chosen
THOROUGH_PLAN = "thorough_plan"  # in the provenance, if some instance was searched with it
_Solution = TypeVar("_Solution", bound="Solution")


@dataclass(frozen=True, eq=False)
class Layout(Batch):
    """Where the antennas are and what they do.

    `positions` is (x, z), [B, M, 2] in metres. `tx` and `rx` are masks [B, M]; `evaluate` also
    takes shares in [0, 1]. Without the first axis, a tensor holds for every instance.

    Under `beam=steered`, `beams` [B, R, M] are complex weights of norm 1 at most, which are 0 off
    the TX antennas, and `beam_shares` [B, R] their shares of every slot. The solvers find them for
    an instance that has none, or whose shares are all 0.
    """

    positions: Tensor
    tx: Tensor
    rx: Tensor
    beams: Tensor | None = None
    beam_shares: Tensor | None = None
    _ragged = ("beams", "beam_shares")


@dataclass(frozen=True, eq=False)
class Allocation(Batch):
    """A layout with its schedule.

    `time` [B, K+1] is each slot's share of the block and `power` [B, K+1] the station's power in
    it, in watts. Slot 0 carries energy only. `slot` [B, K] is the slot in which each user sends. It
    does not send in slot 0, or in one without time. Under `access=sic`, users are decoded by rising
    `decoding_order` [B, K]. If either is left out, user k has the number k there. The rest is as in
    `Layout`.
    """

    time: Tensor
    power: Tensor
    positions: Tensor
    tx: Tensor
    rx: Tensor
    beams: Tensor | None = None
    beam_shares: Tensor | None = None
    slot: Tensor | None = None
    decoding_order: Tensor | None = None
    _ragged = ("beams", "beam_shares")

    @property
    def layout(self) -> Layout:
        """Positions, roles and beams alone."""
        return Layout(self.positions, self.tx, self.rx, self.beams, self.beam_shares)


@dataclass(frozen=True, eq=False)
class Proposals(Batch):
    """What became of the layouts offered to the loop. Counts, [B] each."""

    made: Tensor
    infeasible: Tensor
    worse: Tensor
    dropped_starts: Tensor  # start candidates that were infeasible


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Batch):
    """A solver's answer for B instances. Rates are in bit/s/Hz.

    Attributes:
        allocation: what was chosen.
        rates: [B, K].
        wsr: [B] weighted sum rate.
        value: [B] of the problem's objective, and so the WSR by default.
        time_power_bound: [B] on the value, which no schedule beats at this layout.
        upper_bound: [B] on the value, which no allocation that the scheme allows beats.
        rest_wsr, rest_value: [B] with antennas at rest and the scheme's first roles. A command's
            results hold those of its baseline instead, which `provenance["rest"]` names.
        history: [B, T] the value at the start and after each round, padded with its last value.
        iterations: [B] rounds.
        status: [B] NumPy text: converged, iteration_limit, failed, or infeasible where an
            enforced rate is missed. The value is then 0.
        proposals: counts [B] of layouts `made`, `infeasible` and `worse`, and `dropped_starts`.
        scheme: its name.
        provenance: release, seed, solver, plans, design and start, as plain values.
    """

    allocation: Allocation
    rates: Tensor
    wsr: Tensor
    value: Tensor
    time_power_bound: Tensor
    upper_bound: Tensor
    rest_wsr: Tensor
    rest_value: Tensor
    history: Tensor
    iterations: Tensor
    status: np.ndarray
    proposals: Proposals
    scheme: str
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        means = f"mean value {self.value.nanmean().item():.5g}, WSR {self.wsr.nanmean().item():.4f}"
        return f"Solution({len(self)} instances, {self.scheme}, {means} bit/s/Hz)"

    @classmethod
    def cat(cls, parts: Sequence[Self]) -> Self:
        """The instances of all parts, padded to the longest history and the most users.

        The parts share their scheme. The provenance is the first one's, with any thorough plan.
        """
        if len(schemes := sorted({part.scheme for part in parts})) != 1:
            found = " and ".join(schemes) or "none"
            raise InputError(f"Solution.cat needs solutions of one scheme, and got {found}.")
        rounds = max(part.history.shape[1] for part in parts)
        users = max(part.rates.shape[1] for part in parts)
        whole = super().cat([_padded(part, rounds, users) for part in parts])
        return whole.replace(provenance=joined_provenance([part.provenance for part in parts]))


def joined_provenance(records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The first part's, with what holds as soon as it does for an instance of any part."""
    keys = THOROUGH_PLAN, ADMISSION
    return {
        **records[0],
        **{key: each[key] for each in records[::-1] for key in keys if key in each},
    }


def _padded(solution: _Solution, rounds: int, users: int) -> _Solution:
    last = solution.history[:, -1:].expand(-1, rounds - solution.history.shape[1])
    rates, time, power = (
        torch.nn.functional.pad(values, (0, users - solution.rates.shape[1]))
        for values in (solution.rates, solution.allocation.time, solution.allocation.power)
    )
    # A padded user gets a slot of its own, which has no time.
    own = torch.arange(solution.rates.shape[1], users, device=time.device).expand(len(time), -1)
    numbered = {
        name: torch.cat((numbers, own + 1), 1)
        for name in ("slot", "decoding_order")
        if (numbers := getattr(solution.allocation, name)) is not None
    }
    return solution.replace(
        history=torch.cat((solution.history, last), 1),
        rates=rates,
        allocation=solution.allocation.replace(time=time, power=power, **numbered),
    )
