import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.candidate import evaluate
from fdfans_torch.methods.time_power.stationary import stationary
from fdfans_torch.model.link import Schedule
from fdfans_torch.model.problem import of_users
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.numerics.counting import OperationCount


def climbed(problem):
    scheme = SCHEMES["fd_fixed"]
    link = evaluate(problem, scheme.home(problem), scheme).link
    time = torch.nn.functional.pad(0.1 * problem.weights, (1, 0), value=0.4)
    start = Schedule(time, torch.nn.functional.pad(0 * problem.weights, (1, 0), value=2.0))
    with OperationCount() as count:
        found = stationary(link, start)
    return link.merit(found.schedule), found.weights, count.total


def test_users_who_do_not_count_change_nothing_and_cost_little():
    keys = {"objective": "max_min", "harvester": "logistic", "standby_power_w": 1e-7}
    many = fd.Scenario(users=40, nx=4, nz=2, groups=2, **keys).sample(2)
    users = torch.tensor([[3, 17, 39], [0, 20, 21]])
    many = many.replace(weights=torch.zeros_like(many.weights).scatter(1, users, 1.0))
    (value, weights, work), (wanted, own, least) = climbed(many), climbed(of_users(many, users))
    assert (wanted > 0).all()
    assert value.tolist() == pytest.approx(wanted.tolist(), rel=1e-6)
    assert torch.allclose(weights.gather(1, users), own, rtol=1e-3)
    assert weights.count_nonzero() == users.numel()
    assert work < 2 * least


def test_a_start_that_radiates_only_in_an_unused_slot_is_solved_in_any_batch():
    scheme = SCHEMES["fd_fixed"]
    problem = fd.Scenario(users=3, harvester="logistic").sample(2)
    problem = problem.replace(weights=torch.tensor([[1.0, 0.0, 1.0], [1.0, 1.0, 1.0]]))
    link = evaluate(problem, scheme.home(problem), scheme).link
    power = torch.tensor([0.0, 0.0, 2.0, 0.0], dtype=torch.float64).expand(2, -1)
    start = Schedule(torch.full_like(power, 0.25), power)
    together = link.merit(stationary(link, start).schedule)[0]
    alone = link[:1].merit(stationary(link[:1], start[:1]).schedule)[0]
    assert alone > 0
    assert alone.item() == pytest.approx(together.item(), rel=1e-9)
