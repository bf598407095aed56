"""Time and power in given slots, against CVXPY wherever that problem is convex."""

import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.special import lambertw

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
DRAWS = {"standby_power_w": 3e-7, "sending_power_w": [4e-6, 1e-6, 0, 2e-6, 1e-5]}
UPLINKS = {
    "zf": {"access": "zf"},
    "zf in pairs": {"access": "zf", "users_per_slot": 2},
    "causal": {"causal": True},
    "consuming": DRAWS,
    "all three": {"access": "zf", "users_per_slot": 2, "causal": True} | DRAWS,
}


def oracle(problem, layout, slot, half_duplex):
    """The best value of one instance in the slots [K], from its channel alone."""
    channel, sends = problem.channel(layout.positions)[0].numpy(), slot > 0
    heard, watts = channel[:, layout.rx[0]], problem.p_avg.item()
    harvest = (abs(channel[:, layout.tx[0]]) ** 2).sum(1) * watts
    gain = np.zeros(len(slot))
    for each in set(slot[sends]):
        rows = heard[slot == each]
        gain[slot == each] = 1 / np.linalg.inv(rows @ rows.conj().T).diagonal().real
    unit = problem.conversion_efficiency[0] / (problem.sinr_gap * problem.noise)
    gain, slot = (gain * harvest * unit.numpy())[sends], slot[sends]
    standby, sending, weights, required = (
        each[0].numpy()[sends]
        for each in (
            problem.standby_power / torch.tensor(harvest),
            problem.sending_power / torch.tensor(harvest),
            problem.weights,
            problem.required_rates / problem.bandwidth,
        )
    )
    time, energy = (cp.Variable(slot.max() + 1, nonneg=True) for _ in range(2))
    numbers = np.arange(slot.max() + 1)
    counted = numbers < slot[:, None] if problem.causal else numbers != slot[:, None]
    own, excess = time[slot], cp.Variable(len(slot))
    spent = counted @ energy - standby - cp.multiply(sending, own)
    rates = (excess + cp.multiply(np.log1p(gain), own)) / math.log(2)
    limits = [cp.ExpCone(excess, own, (own + cp.multiply(gain, spent)) / (1 + gain)), spent >= 0]
    limits += [cp.sum(time) <= 1, cp.sum(energy) <= 1, energy <= 2 * time, rates >= required]
    limits += [energy[1:] == 0] * half_duplex
    aim, value = {
        "wsr": (weights @ rates, lambda found: found),
        "max_min": (cp.min(rates / weights), lambda found: found),
        "proportional": (weights @ cp.log(rates) / weights.sum(), math.exp),
        "least_power": (-cp.sum(energy), lambda found: -1 / found),
    }[problem.objective]
    with warnings.catch_warnings(action="ignore"):
        return value(cp.Problem(cp.Maximize(aim), limits).solve(cp.CLARABEL, **TIGHT))


@pytest.mark.parametrize(
    ("objective", "scheme"),
    [
        ("wsr", "fd_fixed"),
        ("wsr", "hd_fans"),
        ("max_min", "fd_fixed"),
        ("proportional", "fd_fixed"),
        ("least_power", "fd_fixed"),
    ],
)
@pytest.mark.parametrize("uplink", UPLINKS)
def test_time_and_power_meet_cvxpy(uplink, objective, scheme):
    keys = {"nx": 6, "nz": 2, "groups": 2, "users": 5, "si_residual_db": None} | UPLINKS[uplink]
    keys |= {"objective": objective, "weights": [1, 2, 1, 0.5, 1]}
    keys |= {"required_rate_bps": 2e5} if objective == "least_power" else {}
    problem = fd.Scenario.preset("multipath", **keys).sample(2, seed=11)
    layout = SCHEMES[scheme].home(problem)
    found = fd.allocate(problem, layout, scheme=scheme)
    slots = (found.allocation.slot * (found.rates > 0)).numpy()
    assert (found.value > 0).all()
    for at, slot in enumerate(slots):
        wanted = oracle(problem[at], layout[at], slot, scheme == "hd_fans")
        assert found.value[at].item() == pytest.approx(wanted, rel=1e-6)
        assert found.time_power_bound[at] >= wanted * (1 - 1e-8)


def causal_sum_rate(snr):
    """Of a station that always radiates, for users in this order, by dynamic programming.

    The best sum rate of k users in a block of length T is c·T. One more user takes the time from
    which it earns c at the margin, ln(1 + s) − s/(1 + s) = c + g/(1 + s), which Lambert's W solves.
    """
    earned = 0.0
    for gain in snr:
        level = math.exp(lambertw((gain - 1) * math.exp(-earned - 1)).real + earned + 1)
        earned += gain / level
    return earned / math.log(2)


def test_causality_meets_the_closed_form_in_the_best_order():
    snr = torch.tensor([[3.0, 40.0, 0.2, 11.0], [900.0, 2.0, 75.0, 300.0]], dtype=torch.float64)
    found = fd.solve_time_power(snr, papr=1.0, causal=True)
    assert (found.bound > found.value).all()
    for gains, slot, value in zip(snr, found.slot, found.value, strict=True):
        assert value.item() == pytest.approx(causal_sum_rate(gains[slot.argsort()].tolist()), 1e-7)
        assert value.item() == pytest.approx(causal_sum_rate(sorted(gains.tolist())), rel=1e-7)
        assert value > 1.01 * causal_sum_rate(sorted(gains.tolist(), reverse=True))
