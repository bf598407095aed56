"""TX and RX groups as a bisection: enumerated where they are few, and by swaps where many.

With signs s = ±1 for the groups, ΣTX·ΣRX = ((Σγ)² − (γ·s)²)/4 for each user, and the coupling
is quadratic in s too. To first order in both, the objective is therefore a constant less a
quadratic form in s.
"""

import functools
import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from fdfans_torch.methods.appraisal import Appraisal
from fdfans_torch.methods.context import MOST_CAREFUL_USERS, Context
from fdfans_torch.methods.roles import directed
from fdfans_torch.model.allocation import Allocation, Layout
from fdfans_torch.model.gains import gains_at, gains_from_sums, group_leakage, role_sums
from fdfans_torch.model.link import link_of, schedule_of, unit_link
from fdfans_torch.model.problem import Problem, is_coupled, is_scattered, is_symmetric
from fdfans_torch.numerics.batch import choose, indices
from fdfans_torch.numerics.iterate import iterate
from fdfans_torch.numerics.kernels import in_pieces

_ENUMERATED, _CAREFULLY_ENUMERATED = 10, 16  # groups: 126 and 6,435 splits
_FEW_ANTENNAS = 16
_FINALISTS = 35  # all splits of eight groups
_JUDGED_AT_ONCE = 128
# A change of roles must promise this share of what the loop counts as progress.
_WORTHWHILE, _WORTHWHILE_IF_FIXED = 0.1, 1e-3
_LEAST_SWAP = 1e-12  # bit/s/Hz


@functools.cache
def all_splits(groups: int, device: torch.device) -> Tensor:
    """Signs [S, N] of every balanced split with group 0 as TX; its mirror image ties with each."""
    others = itertools.combinations(range(1, groups), groups // 2 - 1)
    rows = [[1 if group in (0, *tx) else -1 for group in range(groups)] for tx in others]
    return torch.tensor(rows, dtype=torch.float64, device=device)


def _loss(form: Tensor, signs: Tensor) -> Tensor:
    """sᵀQs, [B, S], for forms [B, N, N] and signs [S, N] or [B, S, N]."""
    return (signs @ form * signs).sum(-1)


class _Swaps(NamedTuple):
    done: Tensor  # [B]
    signs: Tensor  # [B, N]


def _swap(state: _Swaps, form: Tensor) -> _Swaps:
    """Exchange the TX and the RX group that lower the loss most."""
    signs, groups = state.signs, form.shape[1]
    alone = form.diagonal(dim1=1, dim2=2) - signs * (form @ signs[..., None])[..., 0]
    sending, receiving = (alone.where(signs == sign, torch.inf) for sign in (1, -1))
    change, pair = (sending[..., None] + receiving[:, None] - 2 * form).flatten(1).min(1)
    done = state.done | ~(change < -_LEAST_SWAP)
    pair = torch.stack((pair // groups, pair % groups), 1)
    return _Swaps(done, choose(done, signs, signs.scatter(1, pair, -signs.gather(1, pair))))


def _best_splits(form: Tensor, signs: Tensor, count: int, most_enumerated: int) -> Tensor:
    """Up to `count` splits [B, count, N] of least loss; swaps from `signs` [B, N] give only one."""
    groups = form.shape[1]
    if groups > most_enumerated:
        start = _Swaps(signs[:, 0] == 0, signs)
        return iterate(_swap, start, form, limit=groups, test_every=2).signs[:, None]
    splits = all_splits(groups, form.device)

    def ranked(form: Tensor) -> Tensor:
        return _loss(form, splits).argsort(dim=1, stable=True)[:, :count]

    return splits[in_pieces(ranked, splits.numel(), form)]


def _signs(layout: Layout, groups: int) -> Tensor:
    return layout.tx.unflatten(-1, (groups, -1))[..., 0].double() * 2 - 1


def _with_signs(layout: Layout, signs: Tensor) -> Layout:
    tx = signs.repeat_interleave(layout.tx.shape[1] // signs.shape[1], 1) > 0
    return Layout(layout.positions, tx, ~tx)


def _best_of(problem: Problem, layout: Layout, splits: Tensor, context: Context) -> Tensor:
    """Of splits [B, S, N], the one that does best once time and power have followed it."""
    copies = torch.arange(len(problem), device=problem.device).repeat(splits.shape[1])
    trials = _with_signs(layout[copies], splits.transpose(0, 1).flatten(0, 1))
    found = Appraisal.of(problem[copies], trials, context.scheme_definition, exact=True)
    return _signs(found.best_of_copies(len(problem)).layout, splits.shape[2])


def propose(problem: Problem, allocation: Allocation, context: Context) -> Layout:
    if not is_symmetric(problem):
        return directed.propose(problem, allocation, context)
    groups, layout = problem.array.groups, allocation.layout
    gains = gains_at(problem, layout.positions)
    down, up = role_sums(gains, layout.tx, layout.rx)
    link = link_of(problem, allocation, gains_from_sums(problem, layout, down, up))
    schedule, weights = schedule_of(problem, allocation), context.multipliers.weights
    to_gain, to_inr = link.sensitivities(schedule, weights)
    by_group = gains.unflatten(-1, (groups, -1)).sum(-1)
    form = (by_group * (to_gain / (4 * down * up)).nan_to_num(0.0, 0.0)[..., None]).mT @ by_group
    signs = _signs(layout, groups)
    if is_coupled(problem):
        quiet = -group_leakage(problem, layout.positions) / 4
        form = form + (to_inr * unit_link(problem).inr)[:, None, None] * quiet

    # The form is only first order, which misleads where one group is much of the array.
    careful = context.thorough or (
        problem.array.size <= _FEW_ANTENNAS and problem.users <= MOST_CAREFUL_USERS
    )
    fixed = not context.scheme_definition.moves  # the roles are then all that there is to choose
    count, enumerated = (
        (_FINALISTS, _CAREFULLY_ENUMERATED) if careful or fixed else (1, _ENUMERATED)
    )
    splits = torch.cat((signs[:, None], _best_splits(form, signs, count, enumerated)), 1)
    loss = _loss(form, splits[:, :2])
    least = (_WORTHWHILE_IF_FIXED if fixed else _WORTHWHILE) * context.tolerance
    worthwhile = loss[:, 0] - loss[:, 1] > least * link.weighted(weights).merit(schedule)
    best = choose(worthwhile, splits[:, 1], signs)
    doubtful = is_scattered(problem) & fixed | careful
    if is_coupled(problem):
        # While the station is silent the form is blind to τ, so try the least coupled split too.
        doubtful = doubtful | (to_inr == 0) & (link.inr > 0) | fixed
    for index in indices(doubtful).split(_JUDGED_AT_ONCE) if doubtful.any() else ():
        finalists = splits[index]
        if is_coupled(problem):
            quietest = _best_splits(quiet[index], signs[index], 1, enumerated)
            finalists = torch.cat((finalists, quietest), 1)
        best[index] = _best_of(problem[index], layout[index], finalists, context)
    return _with_signs(layout, best)
