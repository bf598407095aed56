"""The local model against the true link, and its closed-form slopes against autograd."""

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.polish import polish
from fdfans_torch.methods.search.turn_utility import TurnUtility
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import link_at
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.numerics import quasi_newton

STRONG = {"p_avg_dbm": 35, "si_residual_db": -80}
SYSTEMS = [
    {},
    {"beam": "isotropic", "objective": "proportional"},
    {"objective": "max_min", "harvester": "threshold"},
    {"beam": "steered"},
    {"beam": "steered", "objective": "max_min", "harvester": "logistic"},
    {"access": "zf", "objective": "max_min", "users_per_slot": 2},
    {"access": "mmse", "beam": "steered", "enforce_rates": True, "required_rate_bps": 1e6},
    {"access": "sic", "objective": "proportional", "standby_power_w": 1e-5, "causal": True},
    {"objective": "max_min", "harvester": "logistic", "sending_power_w": 1e-3},
]


def autograd(function, *inputs):
    """The slopes of a function's sum. The kernels work in place, which autograd must allow for."""
    inputs = [each.clone().requires_grad_() for each in inputs]
    with torch.autograd.graph.allow_mutation_on_saved_tensors():
        return torch.autograd.grad(function(*inputs).sum(), inputs, materialize_grads=True)


def wave(like):
    return torch.arange(like.numel(), dtype=torch.float64).cos().view(like.shape)


def away(model, point):
    """Another point, with beams that are no longer matched."""
    beams, x, z = point.beams * (1 + 0.5j * wave(point.beams)), 1.1 * point.x, 1.1 * point.z
    beams = beams if point.beams.numel() else point.beams
    return point.replace(x=x, z=z, beams=beams, channel=model.field.at(x, z))


@pytest.mark.parametrize("elasticity", [0.0, 0.4, 1.0, 30.0])
@pytest.mark.parametrize("damping", [None, torch.tensor([[0.7]])])
def test_the_utilitys_slopes_meet_autograd_on_both_sides_of_the_barrier(elasticity, damping):
    generator = torch.Generator().manual_seed(0)
    weights, barrier, power, snr = torch.rand(4, 20, 5, generator=generator, dtype=torch.float64)
    ones, inr = torch.ones_like(snr), power.mean(1)
    utility = TurnUtility(
        weights, ones[:, 0], barrier, elasticity * ones, 2 * ones, power, damping=damping
    )
    value, *slopes = utility.margins(snr, inr)
    assert (2 * snr < barrier).any() and (snr > barrier).any()
    torch.testing.assert_close(value, utility.value(snr, inr))
    torch.testing.assert_close(slopes, autograd(utility.value, snr, inr), rtol=1e-9, atol=0)


@pytest.mark.parametrize("objective", ["wsr", "max_min", "proportional", "efficiency"])
def test_the_utility_has_the_slopes_of_the_exact_optimum(small, objective):
    problem = small("multipath", objective=objective, weights=[1, 1.2, 1.4, 1.6], **STRONG)
    link = link_at(problem, SCHEMES["fd_fans"].home(problem))
    link = link.replace(inr=torch.full_like(link.inr, 0.02))
    utility = TurnUtility.around(link, link.snr, TDMA.schedule(link), 1e-9)
    value, by_snr, by_inr = utility.margins(link.snr, link.inr)

    # Each of the four gains and then the self-interference goes up, and then each goes down.
    steps = 1e-2 * torch.eye(5, dtype=torch.float64)
    factors = torch.cat((steps, -steps)).exp().repeat(3, 1)
    copies = link[torch.arange(3).repeat_interleave(10)]
    copies = copies.replace(snr=copies.snr * factors[:, :4], inr=copies.inr * factors[:, 4])
    higher, lower = copies.merit(TDMA.schedule(copies).schedule).view(3, 2, 5).unbind(1)
    wanted = (higher - lower) / (higher - lower)[:, :4].sum(1, keepdim=True)
    found = torch.cat((by_snr * link.snr, (by_inr * link.inr)[:, None]), 1)
    assert value.abs().max() < 1e-12
    torch.testing.assert_close(found, wanted, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("keys", [SYSTEMS[0], SYSTEMS[1], SYSTEMS[3]], ids=str)
def test_the_model_is_the_utility_of_the_true_link(small, anchored, keys):
    problem = small("factory", **STRONG, **keys)
    model, point = anchored(problem, smoothing=1e-3)
    for at in (point, away(model, point)):
        link = link_at(problem, at.layout(problem.wavelength))
        found = model.value_at(at)
        torch.testing.assert_close(found, model.utility.value(link.snr, link.inr))
    assert (found.abs() > 1e-4).all()


@pytest.mark.parametrize("access", ["tdma", "zf", "mmse", "sic"])
def test_in_assigned_slots_the_model_is_the_sum_rate_at_fixed_times(small, anchored, access):
    problem = small("factory", **STRONG, access=access, causal=True, standby_power_w=1e-6)
    (model, point), scheme = anchored(problem, smoothing=1e-6), SCHEMES["fd_fans"]
    anchor = evaluate(problem, scheme.home(problem), scheme)
    point = point.replace(x=1.02 * point.x, channel=model.field.at(1.02 * point.x, point.z))
    moved = anchor.allocation(problem).replace(positions=point.layout(problem.wavelength).positions)
    change = (fd.evaluate(problem, moved).value / anchor.merit - 1) * model.utility.span
    assert (change.abs() > 1e-4).all()
    torch.testing.assert_close(model.value_at(point), change, rtol=1e-5, atol=0)


@pytest.mark.parametrize("keys", SYSTEMS, ids=str)
def test_the_slopes_in_the_channel_the_beams_and_the_coupling_meet_autograd(small, anchored, keys):
    model, point = anchored(small("factory", **STRONG, **keys))
    point = away(model, point)
    channel, coupling = point.channel, model.coupling(point)

    def value(channel, beams, coupling):
        return model.value(model.sums_at(point.replace(beams=beams, channel=channel)), coupling)

    prices = model.prices(point)
    found = [slope(prices, point) for slope in (model.by_channel, model.by_beams)]
    wanted = autograd(value, channel, point.beams, coupling)
    assert wanted[0].abs().max() > 1e-3
    torch.testing.assert_close(prices.value, value(channel, point.beams, coupling))
    torch.testing.assert_close([*found, prices.by_coupling], wanted, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("keys", [*SYSTEMS[:3], SYSTEMS[5], SYSTEMS[7]], ids=str)
def test_an_antennas_worth_is_the_slope_in_its_role(small, anchored, keys):
    model, point = anchored(small("factory", **STRONG, **keys))

    def value(rx, tx):
        return model.value(model.sums_at(point.replace(rx=rx, tx=tx)), model.coupling(point))

    worth = model.worth(model.prices(point)).at(point.channel)
    torch.testing.assert_close(worth.unbind(1), autograd(value, point.rx, point.tx))


@pytest.mark.parametrize("keys", SYSTEMS, ids=str)
def test_the_polishs_slopes_meet_finite_differences(small, anchored, monkeypatch, keys):
    problem, slopes = small("factory", instances=1, **STRONG, **keys), []

    def maximise(climb, start, fixed, **_):
        step = 1e-6 * wave(start)
        change = climb(start + step, fixed)[0] - climb(start - step, fixed)[0]
        slopes.extend((change / 2, (climb(start, fixed)[1] * step).sum(1)))
        return start, None

    monkeypatch.setattr(quasi_newton, "maximise", maximise)
    model, point = anchored(problem)
    point = away(model, point).replace(x=0.9 * point.x)  # the antennas overlap
    polish(model, point, Region.of(problem), 0.1, 1, 0.0)
    torch.testing.assert_close(*slopes, rtol=1e-5, atol=0)


@pytest.mark.parametrize("keys", [{}, {"pitch_m": 0.1, "box_side_m": 0.002}], ids=str)
def test_the_penalty_and_its_slopes_meet_their_definition(small, keys):
    region = Region.of(small(**keys))
    noise = torch.randn(5, 16, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    places = region.rest.flatten() + 0.6 * noise

    def defined(places):
        points, (first, second) = places.view(5, 2, 8), torch.triu_indices(8, 8, 1)
        squares = (points[..., first] - points[..., second]).square().sum(1)
        overlaps = (region.spacing**2 - squares).relu() / (2 * region.spacing)
        excursions = (points - region.high).relu() + (region.low - points).relu()
        return (overlaps.square().sum(1) + excursions.square().sum((1, 2))) / 2

    assert (defined(places) > 0).all()
    wanted = defined(places), *autograd(defined, places)
    torch.testing.assert_close(region.penalty(places), wanted, rtol=1e-9, atol=1e-12)
