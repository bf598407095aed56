"""Newton's step on the optimality conditions of a `Concave` program, in O(K) an instance.

Each variable or slack x that must stay positive has a multiplier z, and x·z is steered to a target.
Eliminating Δz = target/x − z − d·Δx, with d = z/x, leaves a symmetric system. Each user has the
unknowns u = (Δa, Δb, Δλ), for its rate's whole multiplier λ, and all share y = (ΔΛ₀, ΔΛ₁, ΔE, Δt):

    M·u + C·y = f,          M = ⎡ diag(d) + Q·v·vᵀ    −n  ⎤      C = ⎡ I    Q·g·v       0    ⎤
    Σ Cᵀ·u + G·y = h,           ⎣       −nᵀ          −1/D ⎦          ⎣ 0   −∂R/∂E   θ·level ⎦

Here n = ∂R/∂(a, b), −Q·v·vᵀ is the Hessian of λ·R in them, D sums d over the user's constraints on
R, and θ is the share of D that the constraint with t has. Each M is inverted in closed form, which
leaves the 4×4 Schur complement G − Σ Cᵀ·M⁻¹·C for y.
"""

import torch
from torch import Tensor

from fdfans_torch.methods.time_power.concave import Concave, Parts, Rates
from fdfans_torch.numerics.floats import TINY


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    """Gauss-Jordan elimination for [n, n, B] and [n, B]. Quasi-definite, it needs no pivots."""
    rows = torch.cat((matrix, right[:, None]), 1)
    for at in range(len(right)):
        row = rows[at, 1:] / rows[at, 0]
        rows = rows[:, 1:].addcmul(rows[:, :1], row, value=-1)
        rows[at] = row
    return rows[:, 0]


def _inverse(d: Tensor, q: Tensor, v: Tensor, n: Tensor, big_d: Tensor, live: Tensor) -> Tensor:
    """M⁻¹ [3, 3, K, B]. D grows without limit, so the determinant is a sum that cannot cancel."""
    other_d, cross = d.flip(0), (n[0] * v[1]).addcmul(n[1], v[0], value=-1)
    across_v, across_n = torch.stack((v[1], -v[0])), torch.stack((n[1], -n[0]))
    q_across = q * across_v
    scaled_n = other_d * n
    adjugate_n = scaled_n.addcmul(q_across, cross)
    without_d = (d[0] * d[1]).addcmul(q, (other_d * v * v).sum(0))
    by_d = (scaled_n * n).sum(0).addcmul(q * cross, cross)
    corner = (q_across * across_v[:, None]).addcmul(big_d * across_n, across_n[:, None])
    corner.diagonal().add_(other_d.movedim(0, -1))
    edge = torch.cat((adjugate_n, without_d[None])) * -big_d
    adjugate = torch.cat((torch.cat((corner, edge[:2, None]), 1), edge[None]))
    return adjugate.mul_(live / (without_d.addcmul(big_d, by_d) + TINY**2))


class NewtonSystem:
    """The system at one iterate, with the users eliminated. `step` solves it for any targets."""

    def __init__(self, problem: Concave, model: Rates, point: Tensor, residual: Tensor) -> None:
        """`point` is x and z [2, N, B], and `residual` [N, B] the Lagrangian's slope in x."""
        self._problem, self._model, (self._primal, self._dual) = problem, model, point
        self._residual, self._ratio = residual, self._dual / self._primal
        z, d, level = problem.parts(self._dual), problem.parts(self._ratio), problem.level
        q = (problem.linear + z.rates.sum(0)) * model.curvature
        self._big_d = big_d = d.rates.sum(0) + TINY
        self._inverse = _inverse(d.times, q, model.along, model.by_times, big_d, problem.live)
        # C's last two columns, and how t's equation weighs each constraint on R: 1 − θ and −θ.
        q_gain, per_d = q * problem.gain, level / big_d
        self._by_energy = torch.cat((q_gain * model.along, -model.by_energy[None]))
        self._by_level, rest = per_d * d.rates[0], per_d * d.rates[1:].sum(0)
        self._level_shares = torch.stack((rest, -self._by_level))[: len(d.rates)]
        self._solved = self._times_c(self._inverse).movedim(0, 1)  # M⁻¹·C
        own = torch.stack((q_gain * problem.gain, rest * level * d.rates[0])).sum(1) + d.shared
        own[0] += d.unspent
        self._limits = -d.limits.reciprocal()
        self._schur = problem.coupling - self._times_c(self._solved).sum(-2)
        self._schur.diagonal().add_(torch.cat((self._limits, own + TINY)).T)

    def _times_c(self, values: Tensor) -> Tensor:
        """Cᵀ·values, [4, n, K, B] from [3, n, K, B]."""
        by_energy = (self._by_energy[:, None] * values).sum(0, keepdim=True)
        return torch.cat((values[:2], by_energy, self._by_level * values[2:]))

    def step(self, targets: Tensor) -> Tensor:
        """Δx and Δz [2, N, B], for the products' targets [N, B]."""
        problem, model = self._problem, self._model
        aimed = (targets / self._primal).sub_(self._dual)  # Δz, were Δx 0
        pull = problem.parts(aimed + self._residual)
        right = torch.cat((pull.times, (pull.rates.sum(0) / self._big_d).neg_()[None]))
        users = (self._inverse * right).sum(1)
        taken = torch.stack((pull.unspent, (self._level_shares * pull.rates).sum((0, 1))))
        right = torch.cat((self._limits * pull.limits, pull.shared - taken))
        shared = _solve(self._schur, right - self._times_c(users[:, None])[:, 0].sum(1))

        times = users[:2] - (self._solved[:2] * shared[:, None]).sum(1)
        energy, level = shared[2:]
        rate = (model.by_times * times).sum(0).addcmul(model.by_energy, energy)
        rates = model.surplus + rate
        rates[0].addcmul_(problem.level, level, value=-1)
        limits = times.sum(1).addcmul(problem.coupling[:2, 2], energy).neg_()
        change = Parts(limits, shared[2:], -energy, times, rates).stacked()
        dual_change = aimed.addcmul(self._ratio, change, value=-1)
        dual_change[:2] = shared[:2]
        return torch.stack((change, dual_change))
