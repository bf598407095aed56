"""Elements, phase shifters and a limit on the EIRP."""

import itertools
import math

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.physics.beams.phased import Phased
from fdfans_torch.physics.exposure import public_limit, safe_distance

EIGHT = {"nx": 4, "nz": 2, "groups": 2}


@pytest.mark.parametrize("exponent", [0, 1, 2.5])
def test_a_cosine_element_has_its_gain_ahead_and_none_behind(exponent):
    users = [[0, 5, 0], [3, 4, 0], [0, 0.7, 2.4], [1, -3, 0]]
    plain = fd.Scenario(**EIGHT).problem(user_positions=users)
    patch = plain.replace(element="cosine", element_exponent=exponent)
    ratio = patch.channel([[0.0, 0.0]]) / plain.channel([[0.0, 0.0]])
    cosines = torch.tensor([1, 0.8, 0.28, 0], dtype=torch.float64)
    gain = 2 * (2 * exponent + 1) * cosines ** (2 * exponent) * (cosines > 0)
    torch.testing.assert_close(ratio[0, :, 0], gain.sqrt().to(ratio.dtype))


@pytest.mark.parametrize("solver", ["default", "thorough", "paper"])
def test_the_bounds_hold_with_a_pattern(solver):
    keys = {"element": "cosine", "element_exponent": 2, "distance_m": [0.2, 1], "users": 3}
    problem = fd.Scenario.preset("multipath", **keys, **EIGHT).sample(3)
    found = fd.solve(problem, fd.Solver.preset(solver))
    assert (found.value > found.rest_value).all() and (found.value <= found.upper_bound).all()
    torch.testing.assert_close(fd.evaluate(problem, found.allocation).value, found.value)


@pytest.mark.parametrize("scheme", ["fd_fans", "fd_fixed"])
@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.slow
def test_one_users_beam_is_that_of_an_enumeration(bits, scheme):
    keys = {"beam": "phased", "phase_bits": bits, "users": 1, **EIGHT}
    problem = fd.Scenario.preset("multipath", **keys).sample(12, seed=3)
    found = fd.solve(problem, scheme=scheme).allocation
    channel = problem.channel(found.positions)[:, 0]
    steps = torch.tensor(list(itertools.product(range(2**bits), repeat=4)), dtype=torch.float64)
    beams = (2j * math.pi * steps / 2**bits).exp() / 2
    best = (channel[found.tx].view(-1, 4) @ beams.T).abs().amax(1)
    torch.testing.assert_close((channel * found.beams[:, 0]).sum(1).abs(), best, rtol=1e-9, atol=0)
    assert fd.check(problem, found, scheme=scheme).feasible.all()


@pytest.mark.parametrize("bits", [None, 2])
def test_phased_beams_beat_steered_ones_that_are_rounded_afterwards(bits):
    steered = fd.Scenario.preset("multipath", beam="steered", objective="max_min", nx=4, nz=4)
    steered = steered.replace(users=6).sample(6, seed=1)
    phased, free = steered.replace(beam="phased", phase_bits=bits), fd.solve(steered).allocation
    step = 2 * math.pi / 2 ** (bits or 50)
    beams = (1j * (free.beams.angle() / step).round() * step).exp() * free.tx[:, None] / 8**0.5
    rounded = fd.allocate(phased, free.layout.replace(beams=beams))
    found = fd.solve(phased)
    assert (rounded.status == "converged").all() and found.value.mean() > rounded.value.mean()
    assert fd.check(phased, found.allocation).feasible.all()
    assert (fd.check(phased, free).beams > 1e-3).all()


def test_the_slopes_of_formed_weights_are_autograds():
    chance = torch.Generator().manual_seed(0)
    wanted, prices = torch.randn(2, 3, 2, 6, dtype=torch.complex128, generator=chance)
    tx = torch.tensor([[1.0, 0, 1, 1, 0, 1]], dtype=torch.float64).expand(3, -1)
    wanted, prices = (wanted * tx[:, None]).requires_grad_(), prices * tx[:, None]
    for beam in (Phased(), Phased(2)):
        (right,) = torch.autograd.grad((prices.conj() * beam.formed(wanted, tx)).real.sum(), wanted)
        torch.testing.assert_close(beam.by_wanted(prices, wanted.detach(), tx), right)


@pytest.mark.parametrize(
    ("keys", "scheme", "gain"),
    [
        ({"beam": "steered"}, "fd_fans", 4),
        ({"beam": "isotropic", "element": "cosine"}, "fd_fans", 6),
        ({"beam": "phased", "element": "cosine", "element_exponent": 2}, "hd_fans_full", 80),
        ({"objective": "least_power", "required_rate_bps": 10}, "asymmetric", 3),
    ],
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_the_limit_lowers_the_peak_and_then_the_budget(tmp_path, keys, scheme, gain, dtype):
    problem = fd.Scenario(users=3, eirp_limit_dbm=30, **EIGHT, **keys).sample(3)
    most = 1 / gain
    asked = torch.tensor([0.25, 0.75, 3], dtype=torch.float64) * most
    problem = problem.replace(p_avg=asked, p_peak=2 * asked).to(dtype)
    found = fd.solve(problem, scheme=scheme)
    assert fd.check(problem, found.allocation, scheme=scheme).feasible.all()
    fd.save(tmp_path / "a.npz", problem, found)
    stored, found = fd.load(tmp_path / "a.npz")
    assert stored.p_peak.tolist() == pytest.approx([most / 2, most, most])
    assert stored.p_avg.tolist() == pytest.approx([most / 4, 0.75 * most, most])
    assert (found.allocation.power * gain <= 1).all()
    plain = fd.solve(stored.replace(eirp_limit=None), scheme=scheme)
    torch.testing.assert_close(found.value, plain.value, rtol=1e-3, atol=0)
    louder = found.allocation.replace(power=found.allocation.power.sign() * 1.5 * most)
    assert fd.check(problem, louder, scheme=scheme).peak_power[2] == pytest.approx(0.5, rel=1e-5)


def test_the_exposure_limit_follows_the_carrier():
    assert [public_limit(hertz) for hertz in (1e8, 915e6, 2.4e9)] == pytest.approx([2, 6.1, 10])
    assert safe_distance(4 * math.pi * 40, 10) == pytest.approx(2)
