"""Time, power and positions together, by IPOPT through CasADi with exact derivatives.

The first half of the array transmits. Lengths are in wavelengths, and energies are shares of
the budget. Each user's mean downlink and uplink gain, and the coupling, are variables of their
own, tied to the positions by equalities, which keeps the Hessian cheap. So are the amplitudes of
steered beams, whose weights, each scaled by the root of its share, are variables too.

Under zero forcing all users share one slot, and the Gram matrix takes the uplink gains' place.
"""

import math
from typing import Any

import casadi as ca
import numpy as np
import torch

import fdfans_torch as fd
from benchmarks.peers.repair import Array, feasible_schedule
from fdfans_torch.model.link import link_at, power_budget, unit_link
from fdfans_torch.model.schemes import SCHEMES

_BEAMS = 3  # some optimal covariance for ten users has no higher rank
_SHORTEST_SLOT = 1e-10
_SPREAD = 0.9  # of the boxes, over which the grid is stretched for a shared slot
# IPOPT may break a constraint by this much, so the spacing is asked for with it to spare.
_VIOLATION = 1e-6
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,  # looser ones save little time and lose WSR
    "mu_strategy": "adaptive",  # quicker than the monotone barrier, at a higher mean WSR
    "constr_viol_tol": _VIOLATION,
    "acceptable_constr_viol_tol": _VIOLATION,
    "bound_relax_factor": 0.0,
    # Factorising takes most of the time, and the scaled model needs none of these safeguards.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}


class IpoptPeer:
    """A model built once, for instances with the array, sizes and channel law of `problem`.

    `options` override IPOPT's.
    """

    name = "IPOPT"

    def __init__(self, problem: fd.Problem, **options: Any) -> None:
        array, users = problem.array, problem.users
        self._fair = {"wsr": 0, "max_min": 1}[problem.objective]  # variables for the least rate
        self._rest: Array = problem.rest_positions.cpu().double().numpy() / problem.wavelength
        # With coupling, a start with TX and RX already parted saves iterations for the same WSR.
        home = SCHEMES["fd_fixed_apart" if problem.si_model == "coupled" else "fd_fans"].home(
            problem
        )
        self._start: Array = home.positions[0].cpu().double().numpy() / problem.wavelength
        reach = array.box_side / 2 / problem.wavelength
        spacing = array.min_spacing / problem.wavelength
        self._shared = {"tdma": False, "zf": True}[problem.access]
        if self._shared:  # at rest the channels are nearly parallel, which is a far worse start
            self._start = self._rest * (1 + _SPREAD * reach / abs(self._rest).max())
        self._slots = 2 if self._shared else users + 1

        time, energy = ca.SX.sym("time", self._slots), ca.SX.sym("energy", self._slots)
        x, z = ca.SX.sym("x", array.size), ca.SX.sym("z", array.size)
        sources = ca.SX.sym("sources", users * problem.paths, 5)
        snr, weights = ca.SX.sym("snr", users), ca.SX.sym("weights", users)
        inr, papr = ca.SX.sym("inr"), ca.SX.sym("papr")

        gains, real, imaginary = _channel(x, z, sources, users, problem.pathloss_exponent)
        half, self._steered = array.size // 2, problem.beam == "steered"
        beams = ca.SX.sym("beams", half, 2 * _BEAMS * self._steered)  # real parts first
        down = ca.sum2(gains[:, :half]) / half
        if self._steered:
            turned = ca.horzcat(-beams[:, _BEAMS:], beams[:, :_BEAMS])
            down = ca.vec(real[:, :half] @ beams + imaginary[:, :half] @ turned) / math.sqrt(half)
        up = (
            _gram(real[:, half:], imaginary[:, half:]) if self._shared else ca.sum2(gains[:, half:])
        )
        effects, heard = ca.vertcat(up / half, down), up.numel()
        if problem.si_model == "coupled":
            effects = ca.vertcat(
                effects, _coupling(x, z) / float(_coupling(*map(ca.DM, self._rest.T)))
            )
        lifted = ca.SX.sym("lifted", effects.numel())
        count, down = down.numel(), lifted[heard : heard + down.numel()]
        up = _nulled(ca.reshape(lifted[:heard], users, users)) if self._shared else lifted[:users]
        down = ca.sum2(ca.reshape(down, users, -1) ** 2) if self._steered else down
        gain, lowest = snr * half**2 * down * up, np.zeros(lifted.numel())
        lowest[:heard] = -math.inf if self._shared else 0
        lowest[heard : heard + count] = -math.inf if self._steered else 0
        leak = inr * (lifted[-1] if problem.si_model == "coupled" else 1)
        sinr = gain * (ca.sum1(energy) - energy[1:]) / (time[1:] + leak * energy[1:])
        rates, least = time[1:] * ca.log1p(sinr) / math.log(2), ca.SX.sym("least", self._fair)
        value = least if self._fair else ca.dot(weights, rates)

        first, second = _colliding_pairs(self._rest, reach, spacing)
        gaps = ((x[first] - x[second]) ** 2 + (z[first] - z[second]) ** 2) / spacing**2
        limits = [
            (ca.sum1(time), 1, 1),
            (ca.sum1(energy), -math.inf, 1),
            (energy - papr * time, -math.inf, 0),
            (lifted - effects, 0, 0),
            (gaps, 1 + _VIOLATION, math.inf),
        ]
        limits += [(rates - least * weights, 0, math.inf)] if self._fair else []
        limits += [(ca.sumsqr(beams), 0, 1)] if self._steered else []
        variables = [
            (time, _SHORTEST_SLOT, math.inf),
            (energy, 0, math.inf),
            (x, self._rest[:, 0] - reach, self._rest[:, 0] + reach),
            (z, self._rest[:, 1] - reach, self._rest[:, 1] + reach),
            (beams, -math.inf, math.inf),
            (lifted, lowest, math.inf),
            (least, 0, math.inf),
        ]
        unknowns, lbx, ubx = _stack(variables)
        constraints, lbg, ubg = _stack(limits)
        self._bounds = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
        given = ca.vertcat(ca.vec(sources), snr, weights, inr, papr)
        model = {"x": unknowns, "p": given, "f": -value, "g": constraints}
        settings: dict[str, Any] = {
            "ipopt": _OPTIONS | options,
            "print_time": False,
            "calc_lam_p": False,
            "show_eval_warnings": False,  # a trial step may leave the Gram matrix indefinite
        }
        self._solver = ca.nlpsol("peer", "ipopt", model, settings)
        self._effects = ca.Function("effects", [x, z, ca.vec(beams), given], [effects])

    def solve(self, problem: fd.Problem) -> fd.Allocation:
        """IPOPT's answer for a problem of one instance on the CPU, from equal slots."""
        given, slots, size = _parameters(problem), self._slots, problem.array.size
        beams = self._first_beams(problem) if self._steered else np.zeros(0)
        effects = self._effects(*self._start.T, beams, given)
        start = ca.vertcat(
            np.full(2 * slots, 1 / slots), *self._start.T, beams, effects, np.zeros(self._fair)
        )
        found = self._solver(x0=start, p=given, **self._bounds)["x"].full().ravel()
        time, energy = feasible_schedule(found[:slots], found[slots : 2 * slots], given[-1])
        positions = found[2 * slots : 2 * (slots + size)].reshape(2, size).T * problem.wavelength
        power = energy / time * float(power_budget(problem))
        tx = np.arange(size) < size // 2
        idle = (0, problem.users + 1 - slots)
        parts = [np.pad(time, idle), np.pad(power, idle), positions, tx, ~tx]
        if self._steered:
            real, imaginary = found[2 * (slots + size) :][: len(beams)].reshape(2, _BEAMS, -1)
            scaled = np.pad(real + 1j * imaginary, ((0, 0), (0, size // 2)))
            norms = np.linalg.norm(scaled, axis=1)
            parts += scaled / norms[:, None], norms**2 / (norms**2).sum()
        slot = torch.ones(1, problem.users, dtype=torch.int64) if self._shared else None
        return fd.Allocation(*(torch.from_numpy(part)[None] for part in parts)).replace(slot=slot)

    def _first_beams(self, problem: fd.Problem) -> Array:
        """The leading singular vectors of the users' normalised channels, in equal shares."""
        channel = problem.channel(self._start * problem.wavelength)[0].chunk(2, -1)[0].numpy()
        beams = np.linalg.svd(channel / np.linalg.norm(channel, axis=1)[:, None])[2][:_BEAMS].conj()
        return np.ravel((beams.real, beams.imag)) / math.sqrt(_BEAMS)


def _parameters(problem: fd.Problem) -> Array:
    """One instance's sources, SNRs, weights, t and ρ. Each user's paths sum to a power of 1."""
    points = problem.source_positions[0].numpy()
    fading = np.linalg.norm(points, axis=-1) ** (-problem.pathloss_exponent / 2)
    fields = problem.source_gains[0].numpy() * fading
    power = (abs(fields) ** 2).sum(-1)
    fields = fields / np.sqrt(np.where(power > 0, power, 1.0))[:, None]
    link = unit_link(problem)
    columns = (*np.moveaxis(points / problem.wavelength, -1, 0), abs(fields), np.angle(fields))
    # At rest the coupling factor is 1.
    at_rest = link_at(problem.replace(beam="ideal"), SCHEMES["fd_fans"].home(problem))
    rest = (link.snr.numpy() * power**2, link.weights, at_rest.inr, link.papr)
    return np.concatenate([np.ravel(part) for part in (*columns, *rest)])


def _channel(x: ca.SX, z: ca.SX, sources: ca.SX, users: int, exponent: float) -> list[ca.SX]:
    """|h|² and both parts of h, [K, M] each. Sources [K·L, 5] are x, y, z, amplitude and phase."""
    paths, rows = sources.shape[0] // users, []
    for user in range(users):
        real = imaginary = ca.SX(0)
        for row in range(user * paths, (user + 1) * paths):
            at_x, at_y, at_z, amplitude, phase = ca.horzsplit(sources[row, :])
            squared = (x - at_x) ** 2 + at_y**2 + (z - at_z) ** 2
            nearness = (at_x**2 + at_y**2 + at_z**2) / squared
            size = amplitude * nearness ** (exponent / 4)
            angle = phase - 2 * math.pi * ca.sqrt(squared)
            real, imaginary = real + size * ca.cos(angle), imaginary + size * ca.sin(angle)
        alone = amplitude**2 * nearness ** (exponent / 2)  # the phase of one path cancels
        rows.append((alone if paths == 1 else real**2 + imaginary**2, real, imaginary))
    return [ca.horzcat(*column).T for column in zip(*rows, strict=True)]


def _gram(real: ca.SX, imaginary: ca.SX) -> ca.SX:
    """HHᴴ as K² numbers: its real part up to the diagonal, and its imaginary part above that."""
    lower = ca.tril(real @ real.T + imaginary @ imaginary.T)
    return ca.vec(ca.densify(lower + ca.triu(imaginary @ real.T - real @ imaginary.T, False)))


def _nulled(packed: ca.SX) -> ca.SX:
    """1/[G⁻¹]_kk [K], by Gauss-Jordan sweeps over the upper triangle of G, as `_gram` packs it."""
    users = range(packed.shape[0])
    upper = {
        (i, j): (packed[j, i], packed[i, j] if i < j else 0) for j in users for i in range(j + 1)
    }

    def entry(i: int, j: int) -> tuple[Any, Any]:
        return upper[i, j] if i <= j else (upper[j, i][0], -upper[j, i][1])

    for k in users:
        pivot, swept = 1 / upper[k, k][0], {}
        scaled = [tuple(part * pivot for part in entry(i, k)) for i in users]
        for i, j in upper:
            (a, b), (c, d), (e, f) = upper[i, j], scaled[i], entry(k, j)
            swept[i, j] = a - c * e + d * f, b - c * f - d * e if i < j else 0
            if j == k:
                swept[i, j] = (-pivot, 0) if i == k else scaled[i]
            elif i == k:
                swept[i, j] = scaled[j][0], -scaled[j][1]
        upper = swept
    return ca.vertcat(*(-1 / upper[k, k][0] for k in users))


def _coupling(x: Any, z: Any) -> Any:
    """Σ 1/d² over the pairs of a TX and an RX antenna, for symbols or numbers [M]."""
    half = x.numel() // 2
    return sum(ca.sum1(1 / ((x[half:] - x[m]) ** 2 + (z[half:] - z[m]) ** 2)) for m in range(half))


def _colliding_pairs(rest: Array, reach: float, spacing: float) -> tuple[list[int], list[int]]:
    """The pairs whose boxes come closer than the spacing."""
    first, second = np.triu_indices(len(rest), 1)
    apart = (abs(rest[first] - rest[second]) - 2 * reach).clip(min=0)
    close = np.linalg.norm(apart, axis=-1) < spacing * (1 - 1e-12)
    return first[close].tolist(), second[close].tolist()


def _stack(rows: list[tuple[ca.SX, Any, Any]]) -> tuple[ca.SX, Array, Array]:
    """One column of expressions with its lower and upper limits."""
    low, high = (
        np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows])
        for side in (1, 2)
    )
    return ca.vertcat(*(ca.vec(row[0]) for row in rows)), low, high
