import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import fdfans_torch as fd
from benchmarks.peers.conic import CvxpyPeer


def uniform(generator, *shape):
    return torch.rand(*shape, generator=generator, dtype=torch.float64)


@pytest.mark.parametrize(("users", "spread_db"), [(1, 90), (3, 90), (10, 90), (10, 10)])
def test_meets_clarabel_without_self_interference(users, spread_db):
    generator = torch.Generator().manual_seed(users + spread_db)
    lowest = -30 + (90 - spread_db) * uniform(generator, 40, 1)
    snr = 10 ** ((lowest + spread_db * uniform(generator, 40, users)) / 10)
    weights, papr = uniform(generator, 40, users), 1 + 9 * uniform(generator, 40)
    papr[:5] = 1
    ours = fd.solve_time_power(snr, papr=papr, weights=weights)
    peer = CvxpyPeer(users, accurate=True)
    theirs = [
        peer.solve(g.numpy(), w.numpy(), float(p))
        for g, w, p in zip(snr, weights, papr, strict=True)
    ]
    np.testing.assert_allclose(ours.wsr, theirs, rtol=1e-6)
    np.testing.assert_allclose(ours.bound, theirs, rtol=1e-6)


def test_half_duplex_gives_the_optimum_of_ju_and_zhang():
    snr = 10 ** (torch.tensor([[22.0, 10.0]], dtype=torch.float64) / 10)
    result = fd.solve_time_power(snr, papr=1.0, half_duplex=True)
    np.testing.assert_allclose(result.time[0], [0.244474, 0.710685, 0.044841], atol=1e-6)
    assert result.wsr.item() == pytest.approx(4.378224, abs=1e-6)
    assert result.relative_power.tolist() == [[1, 0, 0]]


def best_of_all_starts(snr, inr, papr):
    """SLSQP on the primal, from every choice of slots in which the station radiates."""
    slots = len(snr) + 1

    def loss(point):
        time, power = point[:slots], point[slots:]
        others = time @ power - time[1:] * power[1:]
        return -time[1:] @ np.log2(1 + snr * others / ((1 + inr * power[1:]) * time[1:]))

    def spare(point):
        return np.array([1 - point[:slots].sum(), 1 - point[:slots] @ point[slots:]])

    found = [
        minimize(
            loss,
            np.array([*[1 / slots] * slots, papr, *choice]),
            bounds=[(1e-9, 1)] * slots + [(0, papr)] * slots,
            constraints={"type": "ineq", "fun": spare},
            options={"ftol": 1e-12},
        )
        for choice in itertools.product((0, papr), repeat=len(snr))
    ]
    return max(-result.fun for result in found if spare(result.x).min() > -1e-9)


@pytest.mark.parametrize(("inr", "papr"), [(0.5, 3), (2, 2), (2, 1), (50, 2)])
def test_finds_the_best_slots_to_radiate_in(inr, papr):
    snr = 10 ** (1.5 + 1.5 * uniform(torch.Generator().manual_seed(1), 3, 4))
    ours = fd.solve_time_power(snr, inr=inr, papr=papr)
    for row, wsr, bound in zip(snr.numpy(), ours.wsr, ours.bound, strict=True):
        best = best_of_all_starts(row, inr, papr)
        assert best * (1 - 1e-6) <= wsr <= bound * (1 + 1e-12)
        assert best <= bound * (1 + 1e-8)


@st.composite
def links(draw):
    users = draw(st.sampled_from([1, 2, 5, 12]))
    gain = st.one_of(st.just(0.0), st.floats(-9, 12).map(lambda exponent: 10**exponent))
    weight = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(1e-3, 1e3))

    def row(values):
        identical = values.map(lambda value: [value] * users)
        drawn = draw(st.one_of(identical, st.lists(values, min_size=users, max_size=users)))
        return torch.tensor([drawn], dtype=torch.float64)

    return row(gain), {
        "weights": row(weight),
        "inr": draw(st.sampled_from([0.0, 1e-6, 0.3, 2.0, 1e6])),
        "papr": draw(st.sampled_from([1.0, 1.01, 2.0, 1000.0])),
        "half_duplex": draw(st.booleans()),
    }


@settings(max_examples=150)
@given(links())
def test_is_feasible_and_near_its_bound_at_any_scale(link):
    snr, options = link
    result = fd.solve_time_power(snr, **options)
    time, power = result.time[0], result.relative_power[0]
    assert time.min() >= 0 and time.sum() <= 1 + 1e-12 and time @ power <= 1 + 1e-12
    assert 0 <= power.min() <= power.max() <= options["papr"]
    assert not time[1:][(snr * options["weights"])[0] == 0].any()
    assert result.wsr <= result.bound * (1 + 1e-9) < math.inf
    convex = options["half_duplex"] or options["inr"] == 0
    assert result.wsr >= result.bound * (1 - (1e-6 if convex else 0.1)) - 1e-100


def test_an_instance_that_is_not_finite_leaves_the_others_alone():
    snr = torch.tensor([[3.0, 40.0], [math.nan, 1.0], [math.inf, 1.0]], dtype=torch.float64)
    result = fd.solve_time_power(snr, inr=1.0)
    assert result.wsr[1:].isnan().all()
    assert result.wsr[0] == pytest.approx(fd.solve_time_power(snr[:1], inr=1.0).wsr.item())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"papr": 0.5}, "papr cannot be 0.5"), ({"weights": torch.ones(3)}, "weights has")],
)
def test_names_a_bad_argument(options, cause):
    with pytest.raises(fd.InputError, match=cause):
        fd.solve_time_power(torch.ones(1, 2), **options)
