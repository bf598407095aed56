"""Every objective's time and power, against CVXPY with Clarabel and against enumeration."""

import itertools
import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch.nn.functional import pad

import fdfans_torch as fd
from fdfans_torch.methods.access import Effort, Multipliers
from fdfans_torch.methods.time_power import interior_point
from fdfans_torch.methods.time_power.common_rate import common_rate_optimum
from fdfans_torch.methods.time_power.optimum import optimum_of
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link, Schedule
from fdfans_torch.objectives import OBJECTIVES
from fdfans_torch.objectives.goal import Goal

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)


def oracle(objective, snr, weights, papr, required, circuit, half_duplex, spent):
    """The optimal value in bits, or None if infeasible. `spent` only scales the energies."""
    users, gain = len(snr), snr * spent
    # Charnes and Cooper's block length is a variable for the ratio, and otherwise 1.
    time, energy = cp.Variable(users + 1, nonneg=True), cp.Variable(users + 1, nonneg=True)
    length, excess = cp.Variable(), cp.Variable(users)
    share, total = time[1:], cp.sum(energy)
    inside = (share + cp.multiply(gain, total - energy[1:])) / (1 + gain)
    rates = (excess + cp.multiply(np.log1p(gain), share)) / math.log(2)
    limits = [cp.ExpCone(excess, share, inside), cp.sum(time) == length]
    limits += [spent * total <= length, spent * energy <= papr * time]
    limits += [energy[1:] == 0] * half_duplex
    limits += [] if required is None else [rates / required >= length]
    best = np.log2(1 + gain)
    aim, unit = {
        "wsr": (weights @ rates, (weights * best).max()),
        "efficiency": (weights @ rates, (weights * best).max()),
        "max_min": (cp.min(rates / weights / (best / weights).min()), 1),
        "proportional": (weights @ cp.log(rates / best) / weights.sum(), 1),
        "least_power": (-total, 1),
    }[objective]
    ratio = objective == "efficiency"
    limits += [
        (spent * total + circuit * length) / (spent + circuit) == 1 if ratio else length == 1
    ]
    found = []
    for step in (0.99, 0.9, 0.7):  # exponential cones stall at a point that depends on the steps
        problem = cp.Problem(cp.Maximize(aim / unit), limits)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, max_step_fraction=step, **TIGHT)
            except cp.SolverError:
                continue
        if "infeasible" in problem.status:
            return None
        found.append(problem.value * unit)
    value = np.median(found)
    return {
        "wsr": lambda: value,
        "efficiency": lambda: value / (spent + circuit),
        "max_min": lambda: value * (best / weights).min(),
        "proportional": lambda: math.exp(value + weights @ np.log(best) / weights.sum()),
        "least_power": lambda: -1 / (value * spent),
    }[objective]()


def random_links(seed, count, users=5):
    """SNRs from −30 to 60 dB, each instance's within 25 dB; weights; peak ratios from 1 to 10."""
    random = np.random.default_rng(seed)
    decibels = np.linspace(-30, 35, count)[:, None] + 25 * random.random((count, users))
    papr = np.clip(random.uniform(-1, 11, count), 1, 10)
    parts = 10 ** (decibels / 10), random.uniform(0.2, 2, (count, users)), papr
    return *map(torch.from_numpy, parts), random


@pytest.mark.parametrize(
    ("objective", "enforced"),
    [*itertools.product(OBJECTIVES, [True]), *((name, False) for name in list(OBJECTIVES)[1:4])],
)
@pytest.mark.parametrize("half_duplex", [False, True])
def test_meets_clarabel_and_agrees_on_what_is_infeasible(objective, enforced, half_duplex):
    snr, weights, papr, random = random_links(len(objective) + enforced, 9)
    link = {"papr": papr, "half_duplex": half_duplex}
    shape = torch.from_numpy(random.uniform(0.5, 1, snr.shape))
    most = fd.solve_time_power(snr, weights=shape, objective="max_min", **link).value
    asked = torch.tensor([0.5, 0.99, 1.01] * 3)
    required = shape * (most * asked)[:, None] if enforced else None
    ours = fd.solve_time_power(
        snr,
        weights=weights,
        objective=objective,
        required_rates=required,
        circuit_power=0.1,
        **link,
    )
    spent = (ours.time * ours.relative_power).sum(-1)
    for at in range(len(snr)):
        floors = required[at].numpy() if enforced else None
        given = snr[at].numpy(), weights[at].numpy(), float(papr[at]), floors, 0.1, half_duplex
        best = oracle(objective, *given, float(spent[at]))
        assert (best is None) == (enforced and asked[at] > 1) == (not ours.feasible[at])
        assert ours.value[at] == pytest.approx(best or 0, rel=1e-6, abs=0)
        assert ours.value[at] <= ours.bound[at] == pytest.approx(best or 0, rel=1e-5, abs=0)
    if enforced:  # where they cannot be met, all have the highest common share
        share = (ours.rates / required).amin(-1)[asked > 1]
        torch.testing.assert_close(share, 1 / asked[asked > 1].double(), rtol=1e-7, atol=0)


def test_ju_and_zhang_s_common_rate():
    snr = 10 ** (torch.tensor([[22.0, 10.0]], dtype=torch.float64) / 10)
    result = fd.solve_time_power(snr, papr=1.0, half_duplex=True, objective="max_min")
    assert result.rates[0].tolist() == pytest.approx([1.456047] * 2, abs=5e-7)


def link_of(snr, weights, papr, objective, inr=0.0):
    terms = Goal.weighted_sum(weights).terms
    return Link(snr, torch.full_like(papr, inr), papr, Goal(OBJECTIVES[objective], terms))


def test_the_faster_max_min_method_meets_the_general_one():
    snr, weights, papr, _ = random_links(0, 50, users=10)
    link = link_of(snr.clamp(min=10), weights, papr.clamp(min=1.5), "max_min")
    fast, best = common_rate_optimum(link), optimum_of(link, 1e-10)
    torch.testing.assert_close(fast.merit, best.merit, rtol=1e-8, atol=0)


@pytest.mark.parametrize("objective", ["max_min", "proportional"])
def test_with_self_interference_no_on_off_choice_does_better(objective):
    snr, weights, papr, _ = random_links(1, 8, users=6)
    link = link_of(100 * snr / snr.mean(1, keepdim=True), weights, 1 + papr / 4, objective, inr=3.0)
    choices = torch.cartesian_prod(*[torch.tensor([0.0, 1.0], dtype=torch.float64)] * 6)
    copies = link[torch.arange(8).repeat(64)]
    power = pad(choices.repeat_interleave(8, 0), (1, 0), value=1) * copies.papr[:, None]
    start = Schedule(torch.full_like(power, 1 / 7), power), torch.zeros_like(power)
    every = optimum_of(copies, 1e-7, start, restricted=True).merit.view(64, 8)
    found = TDMA.schedule(link)
    assert (link.merit(found.schedule) >= every.amax(0) * (1 - 1e-4)).all()
    assert (found.bound >= every.amax(0)).all() and (every.amin(0) < 0.9 * every.amax(0)).any()


def fair_link(objective, seed=2):
    snr, weights, papr, _ = random_links(seed, 24, users=6)
    link = link_of(snr, weights, papr, objective, inr=0.5)
    terms = link.goal.terms.replace(circuit_power=torch.full_like(papr, 0.1))
    return link.replace(goal=link.goal.replace(terms=terms))


@pytest.mark.parametrize("objective", ["max_min", "proportional", "efficiency"])
@pytest.mark.parametrize("mismatch", ["another link", "one user less"])
def test_a_bad_start_ends_where_a_cold_one_does(objective, mismatch):
    link = fair_link(objective)
    without_one = link.replace(snr=link.snr * (torch.arange(6) > 0))
    start = TDMA.schedule(fair_link(objective, 3) if mismatch == "another link" else without_one)
    cold, warm = TDMA.schedule(link), TDMA.schedule(link, Effort.FULL, start)
    torch.testing.assert_close(warm.bound, cold.bound, rtol=1e-7, atol=0)
    merits = link.merit(warm.schedule), link.merit(cold.schedule)
    torch.testing.assert_close(*merits, rtol=1e-6, atol=0)
    rough = TDMA.schedule(link, Effort.ROUGH, start)
    torch.testing.assert_close(rough.bound, cold.bound, rtol=3e-3, atol=0)


@pytest.mark.parametrize("effort", [Effort.ROUGH, Effort.NEARBY])
def test_a_near_start_saves_steps(monkeypatch, effort):
    link, step, running = fair_link("max_min"), interior_point._step, []
    start = TDMA.schedule(link, Effort.FULL if effort is Effort.NEARBY else effort)
    cold = start.replace(multipliers=Multipliers.linear(link.weights))

    def counted(state, *arguments, **options):
        running[-1] += int((~state.done).sum())
        return step(state, *arguments, **options)

    monkeypatch.setattr(interior_point, "_step", counted)
    for each in (start, cold):
        running.append(0)
        TDMA.schedule(link.replace(snr=link.snr * torch.linspace(0.99, 1.02, 6)), effort, each)
    assert running[0] < 0.65 * running[1]


@pytest.mark.parametrize("effort", list(Effort))
def test_a_warm_result_does_not_depend_on_the_other_instances(effort):
    link = fair_link("max_min")[::6]
    start = TDMA.schedule(link.replace(snr=link.snr * 1.05))
    start.multipliers.prices[1] = 0
    together = TDMA.schedule(link, effort, start).schedule.time
    alone = [TDMA.schedule(link[at], effort, start[at]).schedule.time for at in range(len(link))]
    torch.testing.assert_close(together, torch.cat(alone), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "least_power"}, "needs a required rate"),
        ({"objective": "least_power", "required_rates": [[1.0], [0.0]]}, "in every instance"),
        ({"objective": "efficiency"}, "circuit power above 0"),
        ({"objective": "maxmin"}, "Did you mean 'max_min'"),
    ],
)
def test_a_goal_without_an_optimum_is_refused(options, cause):
    with pytest.raises(fd.InputError, match=cause):
        fd.solve_time_power(torch.ones(2, 3), **options)
