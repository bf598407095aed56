"""Algorithms 1 and 2."""

import cvxpy as cp
import pytest
import torch

import fdfans_torch as fd
from benchmarks.peers.conic import CvxpyPeer
from fdfans_torch.methods.time_power import paper
from fdfans_torch.model.link import Link, Schedule, link_at
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.physics.rate import NATS_PER_BIT


def link_of(preset, instances, **changes):
    problem = fd.Scenario.preset(preset, **changes).sample(instances)
    return link_at(problem, find_scheme("fd_fans").home(problem))


def even_schedule(link):
    ones = link.snr.new_ones(len(link), link.snr.shape[1] + 1)
    return Schedule(ones / ones.shape[1], ones)


def extreme_link(users, instances=120):
    generator = torch.Generator().manual_seed(users)
    level, weights, gains, kept = torch.rand(4, instances, users, generator=generator).double()
    snr, index = 10 ** (21 * level - 9), torch.arange(instances)
    snr[::5], weights[::5] = snr[::5, :1].clone(), 1.0  # identical users
    inr = torch.tensor([0, 1e-6, 2, 1e6], dtype=torch.float64)[index % 4]
    papr = torch.tensor([1, 2, 1000], dtype=torch.float64)[index % 3]
    return Link(snr * (gains > 0.2), inr, papr, Goal.weighted_sum(weights * (kept > 0.2)))


@pytest.mark.parametrize("preset", ["paper", "paper_literal"])
def test_algorithm_1_meets_clarabel(preset):
    link, peer = link_of(preset, 50, si_residual_db=None), CvxpyPeer(10)
    best = [peer.solve(snr.numpy(), 1.0, 2.0) for snr in link.snr]
    assert link.merit(paper.schedule(link).schedule).tolist() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("papr", [1.0, 1.5, 9.0])
def test_algorithm_1_recovers_an_energy_slot_or_none(papr):
    snr = torch.tensor([[0.02, 0.3], [4, 9], [30, 900], [2e4, 5e4]], dtype=torch.float64)
    weights, peer = snr.new_tensor([1, 0.6]), CvxpyPeer(2)
    link = Link(
        snr, snr.new_zeros(4), snr.new_full((4,), papr), Goal.weighted_sum(weights.expand(4, 2))
    )
    best = [peer.solve(row.numpy(), weights.numpy(), papr) for row in snr]
    assert link.merit(paper.schedule(link).schedule).tolist() == pytest.approx(best, rel=2e-3)


def test_algorithm_1_beats_equal_slots():
    link = link_of("paper", 10, si_residual_db=None)
    assert (link.merit(paper.schedule(link).schedule) > link.merit(even_schedule(link)) + 0.1).all()


def test_algorithm_2_improves_a_poor_start():
    link = link_of("paper", 10, si_residual_db=-40)
    refined, history = paper.algorithm_2(link, even_schedule(link))
    assert (history.diff() >= 0).all()
    assert (history[:, -1] > history[:, 0] + 0.5).all()
    torch.testing.assert_close(history[:, -1], link.merit(refined))


@pytest.mark.parametrize("preset", ["paper", "paper_literal"])
def test_the_time_update_meets_clarabel(preset):
    link = link_of(preset, 4)
    start = even_schedule(link)
    power = start.relative_power * torch.linspace(-0.2, 2, 11).clamp(min=0)
    start = paper._spend_all(link, start.time[:, 1:], power[:, 1:])
    found = link.merit(paper._update_time(link, start))
    for snr, inr, power, ours in zip(link.snr, link.inr, start.relative_power, found, strict=True):
        time, gain, power = (
            cp.Variable(10),
            (snr / (1 + inr * power[1:])).numpy(),
            power[1:].numpy(),
        )
        rates = -cp.rel_entr(time, time + cp.multiply(gain, 1 - cp.multiply(power, time)))
        budgets = [cp.sum(time) == 1, power @ time == 1]
        best = cp.Problem(cp.Maximize(cp.sum(rates)), budgets).solve(cp.CLARABEL)
        assert ours.item() == pytest.approx(best / NATS_PER_BIT, rel=2e-3)


def test_the_power_slope_meets_autograd():
    link = link_of("paper", 3)
    time = torch.linspace(1, 3, 10, dtype=torch.float64).expand(3, 10) / 20
    power = torch.linspace(0.2, 1.8, 10, dtype=torch.float64).repeat(3, 1).requires_grad_()
    # The energy slot takes up what the others leave, so that the total stays at the budget.
    slots = torch.cat((torch.ones_like(time[:, :1]), time), -1)
    powers = torch.cat((1 - (time * power).sum(-1, keepdim=True), power), -1)
    (slope,) = torch.autograd.grad(link.merit(Schedule(slots, powers)).sum(), power)
    torch.testing.assert_close(paper.power_slope(link, time, power.detach()), slope)


def test_algorithm_2_has_no_energy_slot_and_spends_all():
    link = link_of("paper_literal", 6)
    link = link.replace(inr=link.inr * (torch.arange(6) < 4))
    found, history = paper.schedule(link).schedule, paper.convergence(link)
    assert (found.time[:, 0] == 0).tolist() == [True] * 4 + [False] * 2
    assert (found.time * found.relative_power).sum(-1).tolist() == pytest.approx([1] * 6)
    assert (history[:, -1] > history[:, 0]).tolist() == [True] * 4 + [False] * 2
    torch.testing.assert_close(history[:, -1], link.merit(found))


def test_a_lone_user_keeps_the_energy_slot():
    link = link_of("paper", 3, users=1)
    found = paper.schedule(link).schedule
    assert (found.time[:, 0] > 0).all()
    perfect = link.replace(inr=torch.zeros_like(link.inr))
    torch.testing.assert_close(link.merit(found), perfect.merit(paper.schedule(perfect).schedule))


@pytest.mark.parametrize("users", [1, 2, 10])
def test_extreme_links_give_feasible_schedules(users):
    link = extreme_link(users)
    found = paper.schedule(link).schedule
    time, power, idle = found.time, found.relative_power, link.snr * link.weights == 0
    assert link.merit(found).isfinite().all()
    assert torch.equal(link.merit(found) > 0, ~idle.all(-1))
    assert (time >= 0).all() and (time.sum(-1) <= 1 + 1e-12).all()
    assert (power >= 0).all() and (power <= link.papr[:, None]).all()
    assert ((time * power).sum(-1) <= 1 + 1e-12).all()
    assert (time[:, 1:][idle] == 0).all()


def test_a_schedule_does_not_depend_on_the_batch():
    link = extreme_link(10, 12)
    together = paper.schedule(link).schedule
    alone = Schedule.cat([paper.schedule(link[index]).schedule for index in range(12)])
    torch.testing.assert_close(vars(alone), vars(together), rtol=1e-9, atol=1e-12)
