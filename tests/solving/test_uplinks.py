"""Shared slots, causality and consumption, through the whole solver."""

import random

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES

QUICK = fd.Solver(plan={"sensitivity": 1, "scattered_starts": 3, "finalists": 1, "beam_rounds": 2})
FEW = {"nx": 4, "nz": 2, "groups": 2, "users": 4, "region_wavelengths": 4}


def rates_by_hand(problem, allocation):
    """Of one instance under a linear harvester and the ideal beam, with one inverse a user."""
    channel = problem.channel(allocation.positions)[0].numpy()
    time, power, slot = (
        each[0].numpy() for each in (allocation.time, allocation.power, allocation.slot)
    )
    numbers, down = np.arange(len(time)), (abs(channel[:, allocation.tx[0]]) ** 2).sum(1)
    counted = numbers < slot[:, None] if problem.causal else numbers != slot[:, None]
    left = down * (counted @ (time * power)) - problem.standby_power[0].numpy()
    left = (left - problem.sending_power[0].numpy() * time[slot]).clip(min=0) * (slot > 0)
    noise = (problem.tau.item() * power[slot] + problem.noise.item()) * time[slot]
    sent = problem.conversion_efficiency[0].numpy() * left / noise
    heard, rates = channel[:, allocation.rx[0]] * np.sqrt(sent)[:, None], np.zeros(len(slot))
    for user in np.flatnonzero(sent):
        beside = (slot == slot[user]) & (sent > 0)
        if problem.access == "sic":
            beside &= (allocation.decoding_order[0] >= allocation.decoding_order[0, user]).numpy()
        at, weighs = beside[:user].sum(), problem.access != "zf"
        matrix = heard[beside] @ heard[beside].conj().T + weighs * np.eye(beside.sum())
        sinr = 1 / np.linalg.inv(matrix)[at, at].real - weighs
        rates[user] = time[slot[user]] * np.log2(1 + sinr / problem.sinr_gap.item())
    return rates


def own_allocation(problem, slot):
    layout = SCHEMES["fd_fans"].home(problem)
    time, power = torch.tensor(
        [[0.3, 0.2, 0.4, 0.1, 0], [0.2, 0.05, 0, 0.1, 0]], dtype=torch.float64
    )
    chosen = {"slot": torch.tensor(slot), "decoding_order": torch.tensor([7, 2, 5, 0])}
    return fd.Allocation(time, power, **vars(layout), **chosen)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("access", ["zf", "mmse", "sic"])
@pytest.mark.parametrize("slot", [[2, 2, 1, 2], [1, 0, 1, 3]], ids=str)
def test_rates_are_those_of_the_model(access, causal, slot):
    draws = {"standby_power_w": 2e-7, "sending_power_w": [1e-6, 0, 3e-6, 1.0]}
    problem = fd.Scenario.preset("multipath", access=access, causal=causal, **FEW, **draws).sample(
        1
    )
    allocation = own_allocation(problem, slot)
    whole = allocation.replace(
        **{
            name: getattr(allocation, name)[None]
            for name in ("time", "power", "slot", "decoding_order")
        }
    )
    wanted = rates_by_hand(problem, whole)
    assert (wanted > 0).sum() >= 2 and wanted[3] == 0
    np.testing.assert_allclose(fd.evaluate(problem, allocation).rates[0], wanted, rtol=1e-9)


def test_a_slot_may_not_hold_too_many():
    problem = fd.Scenario(access="mmse", users_per_slot=2, **FEW).sample(1)
    assert fd.check(problem, own_allocation(problem, [2, 2, 1, 0])).feasible
    crowded = fd.check(problem, own_allocation(problem, [2, 2, 1, 2]))
    assert not crowded.feasible and crowded.slots == 1
    assert not fd.check(
        fd.Scenario(**FEW).sample(1), own_allocation(problem, [2, 2, 1, 0])
    ).feasible


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: fd.solve(fd.Scenario(access="zf", users_per_slot=5, **FEW).sample(1)),
            "an RX antenna for each user, and so 4",
        ),
        (
            lambda: fd.Scenario(users_per_slot=2),
            "access=tdma.*Lower it, or use access=zf or mmse or sic",
        ),
        (
            lambda: fd.solve(fd.Scenario(access="zf").sample(1), fd.Solver.preset("paper")),
            "not scenario.access=zf",
        ),
        (
            lambda: fd.solve(fd.Scenario(causal=True).sample(1), fd.Solver.preset("paper")),
            "not scenario.causal",
        ),
        (
            lambda: fd.solve(
                fd.Scenario(sending_power_w=1e-6).sample(1), fd.Solver.preset("paper")
            ),
            "sending power",
        ),
        (lambda: fd.solve(p := fd.Scenario().sample(1), design=p.replace(access="zf")), "access"),
        (lambda: fd.solve_time_power(torch.ones(1, 2), causal="no"), "causal"),
        (lambda: fd.solve(fd.Scenario(causal=True, users=257).sample(1)), "causality"),
        (
            lambda: fd.evaluate(p := fd.Scenario(**FEW).sample(1), own_allocation(p, [1, 2, 3, 5])),
            "slot must lie between 0",
        ),
    ],
)
def test_a_choice_that_cannot_be_met_is_named(call, cause):
    with pytest.raises(fd.InputError, match=cause):
        call()


def test_a_start_in_another_order_of_slots_is_kept_under_plain_tdma():
    problem = fd.Scenario(**FEW).sample(2)
    best = fd.solve(problem, scheme="fd_fixed").allocation
    time, power = (
        torch.cat((each[:, :1], each[:, 1:].flip(1)), 1) for each in (best.time, best.power)
    )
    turned = best.replace(time=time, power=power, slot=best.slot.flip(1))
    found = fd.solve(problem, fd.Solver(time_power="equal"), scheme="fd_fixed", start=turned)
    torch.testing.assert_close(found.value, fd.evaluate(problem, best).value)
    assert found.allocation.slot.tolist() == [[1, 2, 3, 4]] * 2


def test_rx_antennas_move_to_tell_users_apart():
    problem = fd.Scenario.preset("field_response", access="zf", **FEW).sample(3, seed=4)
    moved = fd.solve(problem, fd.Solver(plan={"scattered_starts": 15}))
    blind = fd.solve(problem.replace(access="tdma")).allocation.layout
    assert (moved.value > 1.15 * fd.allocate(problem, blind).value).all()
    assert (moved.value > 1.8 * moved.rest_value).all()


def test_with_line_of_sight_moving_comes_near_the_bound():
    found = fd.solve(fd.Scenario(access="zf").sample(3, seed=1))
    assert (found.value > 0.99 * found.upper_bound).all()
    assert (found.allocation.slot == 1).all()


def test_mmse_with_more_users_than_rx_antennas_does_not_fall_behind_zf():
    problem = fd.Scenario.preset("field_response", **FEW | {"users": 7}).sample(3, seed=2)
    solver = fd.Solver(plan={"scattered_starts": 15, "finalists": 1})
    zf, mmse = (fd.solve(problem.replace(access=name), solver).value for name in ("zf", "mmse"))
    assert mmse.mean() > 0.98 * zf.mean()


@pytest.mark.parametrize(
    "keys",
    [
        {"access": "zf", "objective": "max_min"},
        {"access": "sic", "causal": True},
        {"access": "mmse", "objective": "least_power", "required_rate_bps": 1e5},
        {"objective": "proportional", "harvester": "logistic", "p_avg_dbm": 40},
    ],
    ids=str,
)
def test_slopes_are_those_of_the_optimum(keys):
    draws = {"standby_power_w": 1e-7, "sending_power_w": 1e-6}
    problem = fd.Scenario.preset("multipath", **FEW | {"users": 3}, **draws, **keys).sample(
        2, seed=3
    )
    layout = SCHEMES["fd_fans"].home(problem)
    stretch = layout.positions * torch.tensor([0.3, 0.1])

    def value(step, **options):
        factors = {"noise": 1, "standby_power": 2, "sending_power": -1, "sinr_gap": 0.5, "p_avg": 1}
        scaled = {}
        for name, factor in factors.items():
            field = getattr(problem, name)
            scaled[name] = field * (1 + factor * step.view(-1, *[1] * (field.dim() - 1)))
        moved = layout.replace(positions=layout.positions + (1 + step[:, None, None]) * stretch)
        return fd.allocate(problem.replace(**scaled), moved, **options).value

    step = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    value(step, differentiable=True).sum().backward()
    wanted = (value(step.detach() + 5e-4) - value(step.detach() - 5e-4)) / 1e-3
    torch.testing.assert_close(step.grad, wanted, rtol=2e-3, atol=0)


def random_case(seed):
    pick = random.Random(seed).choice
    users, access = pick([1, 2, 3, 4, 6]), pick(["tdma", "zf", "mmse", "sic"])
    keys = {"nx": pick([2, 4]), "nz": 2, "groups": 2, "users": users, "access": access}
    keys |= {"causal": pick([False, True]), "beam": pick(["ideal", "isotropic", "steered"])}
    keys |= {"objective": pick(["wsr", "max_min", "proportional", "efficiency", "least_power"])}
    keys |= {"harvester": pick(["linear", "logistic", "threshold"]), "sensitivity_dbm": -30}
    keys |= {"p_avg_dbm": pick([10, 25, 45]), "papr": pick([1, 2, 8]), "required_rate_bps": 1e3}
    keys |= {"standby_power_w": pick([0, 0, 1e-7]), "sending_power_w": pick([0, 0, 1e-5])}
    keys |= {"box_side_wavelengths": pick([0.5, 2]), "enforce_rates": pick([False, False, True])}
    keys |= {} if access == "tdma" else {"users_per_slot": pick([None, None, 2])}
    name = pick(["paper", "multipath", "factory", "field_response"])
    return fd.Scenario.preset(name, **keys).sample(2, seed=seed), pick(list(SCHEMES))


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 6)) for seed in range(60)]
)
def test_any_combination_keeps_the_rules_and_its_bounds(seed):
    problem, scheme = random_case(seed)
    found = fd.solve(problem, QUICK, scheme=scheme)
    assert fd.check(problem, found.allocation, scheme=scheme).feasible.all()
    torch.testing.assert_close(fd.evaluate(problem, found.allocation).value, found.value)
    assert (found.value <= found.time_power_bound.minimum(found.upper_bound) * (1 + 1e-9)).all()
