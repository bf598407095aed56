"""Which slots radiate: every on-off choice of the most undecided users, ranked by a surrogate dual.

For one choice, the users who are off and those who are on each have a total value V, demand T and
slope T′ = −∂T/∂Λ at the relaxation's prices. The surrogate lets demand fall exponentially with its
price, which is exact at high SNR and equal weights. With the scale s = T/T′,

    T(Λ + Δ) = T·e^(−Δ/s),        V(Λ + Δ) = V + s·(T(Λ + Δ) − T).

A supply S of time then clears at Δ = s·ln(T/S), and the dual's minimum has a closed form:

    D − Λ₀ = V₀ + V₁ − (Λ₀ − Λ₁)/ρ + Σ over off and on of (Δ·S + s·(S − T)),

with S₀ = 1 − 1/ρ and S₁ = 1/ρ. Where less than the budget is spent, D − Λ₀ is instead the
break-even step of `price_step`, taken to second order.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.prices import Relaxed, Users, responses
from fdfans_torch.methods.time_power.response import TINY
from fdfans_torch.numerics.kernels import in_pieces, kernel

_UNDECIDED_USERS = 7
_RULED_OUT = -1e30


@kernel
def _demand_terms(relaxed: Relaxed, users: Users) -> Tensor:
    """Each user's V, T and T′, off and then on: [B, 6, K]."""
    terms = [
        term
        for slot in responses(users, relaxed.off_price, relaxed.on_price)
        for term in (slot.value, slot.time, slot.time / (users.weights * slot.lambert.square()))
    ]
    # A user without a gain makes equal choices, which would crowd out the others: keep it off.
    terms[3] = terms[3].where(users.gain > 0, _RULED_OUT)
    return torch.stack(terms).permute(2, 0, 1).contiguous()


@kernel
def _surrogate_dual(
    off: Tensor, on: Tensor, off_price: Tensor, on_price: Tensor, papr: Tensor
) -> Tensor:
    """The dual's minimum less Λ for each choice [B, C], from sums [B, 3, C] and prices [B, 1]."""
    off_value, off_demand, off_slope = (off + TINY).unbind(1)
    on_value, on_demand, on_slope = (on + TINY).unbind(1)
    on_time, off_time = 1 / papr, 1 - 1 / papr + TINY
    on_scale, off_scale = on_demand / on_slope, off_demand / off_slope
    on_step = torch.maximum(on_scale * (on_demand * papr).log(), -on_price)
    cleared = torch.minimum(on_demand * (on_price / on_scale).clamp(max=100).exp(), on_time)
    on_value = on_value + on_step * on_time + on_scale * (cleared - on_demand)
    surplus = off_value + on_value - (off_price - on_price) * on_time

    off_step = off_scale * (off_demand / off_time).log()
    clearing = surplus + off_step * off_time + off_scale * (off_time - off_demand)
    break_even = surplus / (off_demand + on_time)
    break_even = break_even + 0.5 * off_slope * break_even.square() / (off_demand + on_time)
    value = torch.where((break_even < off_step) | (papr == 1), break_even, clearing)
    return value.where(value == value, -torch.inf)  # not NaN


def likely_levels(users: Users, relaxed: Relaxed, count: int) -> Tensor:
    """The best `count` choices of 0 or 1 for each user, [K, count, B]; fewer if there are fewer."""
    terms = _demand_terms(relaxed, users)
    margin = terms[:, 3] - terms[:, 0]
    width = min(margin.shape[1], _UNDECIDED_USERS)
    undecided = margin.abs().argsort(dim=1, stable=True)[:, :width]
    decided_on = (margin > 0).scatter(1, undecided, False)
    decided_off = (margin <= 0).scatter(1, undecided, False)
    decided = torch.stack((decided_off, decided_on), 1).repeat_interleave(3, 1)
    # The decided users are one more row, which every choice takes.
    rows = terms.gather(2, undecided[:, None].expand(-1, 6, -1))
    rows = torch.cat((rows, (terms * decided).sum(2, keepdim=True)), 2)
    bits = torch.arange(width, device=terms.device)[:, None]
    on = (torch.arange(2**width, device=terms.device) >> bits & 1).to(terms.dtype)
    always = torch.ones_like(on[:1])
    takes_off, takes_on = torch.cat((1 - on, always)), torch.cat((on, always))

    def best(rows: Tensor, *prices: Tensor) -> Tensor:
        values = _surrogate_dual(rows[:, :3] @ takes_off, rows[:, 3:] @ takes_on, *prices)
        return values.topk(min(count, 2**width)).indices

    prices = (price[:, None] for price in (relaxed.off_price, relaxed.on_price, users.papr))
    picked = on.T[in_pieces(best, 8 * 2**width, rows, *prices)]  # [B, count, width]
    levels = decided_on[:, None].to(on.dtype).expand(-1, picked.shape[1], -1)
    return levels.scatter(2, undecided[:, None].expand_as(picked), picked).permute(2, 1, 0)
