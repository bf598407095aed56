"""Whatever autograd is asked is right, or is refused with the cause."""

import pytest
import torch
from torch.autograd import forward_ad

import fdfans_torch as fd

SCENARIO = fd.Scenario(nx=2, nz=2, groups=2, users=3, si_residual_db=None, distance_m=[1, 2])
PROBLEM = SCENARIO.sample(2)
TX = PROBLEM.group < 1
LAYOUT = fd.Layout(PROBLEM.rest_positions, TX, ~TX)


def value(problem):
    return fd.allocate(problem, LAYOUT, differentiable=True).value.sum()


def by_power(watts):
    return value(PROBLEM.replace(p_avg=watts))


def leaf(number):
    return torch.tensor(number, dtype=torch.float64, requires_grad=True)


def test_a_second_derivative_is_refused_and_the_first_is_kept():
    decibels = leaf(-12.0)
    (slope,) = torch.autograd.grad(by_power(10 ** (decibels / 10)), decibels, create_graph=True)
    right = (by_power(10**-1.199) - by_power(10**-1.201)) / 0.02
    assert slope.item() == pytest.approx(right.item(), rel=1e-4)
    with pytest.raises(fd.InputError, match="first derivatives alone"):
        torch.autograd.grad(slope, decibels)
    with pytest.raises(fd.InputError, match="first derivatives alone"):
        torch.autograd.functional.hessian(by_power, leaf(0.05))


@pytest.mark.parametrize("keys", [{"p_avg_dbm": leaf(23.0)}, {"weights": leaf([1.0, 2, 3])}])
def test_a_key_refuses_a_tensor_whose_slope_it_would_lose(keys):
    with pytest.raises(fd.InputError, match="lose its slope"):
        SCENARIO.replace(**keys)
    assert SCENARIO.replace(**{name: each.detach() for name, each in keys.items()}) != SCENARIO


def test_a_list_of_tensors_keeps_its_slopes():
    weight = leaf(1.2)
    solution = fd.allocate(PROBLEM.replace(weights=[weight, 1, 1]), LAYOUT, differentiable=True)
    solution.value.sum().backward()
    assert weight.grad.item() == pytest.approx(solution.rates[:, 0].sum().item(), rel=1e-4)


@pytest.mark.parametrize(
    "hold",
    [
        lambda parameter: PROBLEM.replace(p_avg=parameter),
        lambda parameter: PROBLEM.replace(p_avg=parameter).replace(noise=2e-13)[[1, 0]],
        lambda parameter: fd.Problem.cat([PROBLEM, PROBLEM.replace(weights=parameter)]),
        lambda parameter: SCENARIO.problem(user_positions=[[0, 1, 0]], weights=parameter),
    ],
)
def test_a_copy_of_a_parameter_that_has_changed_is_refused(hold):
    parameter = torch.nn.Parameter(torch.tensor([0.1]))
    held = hold(parameter)
    allocation = fd.allocate(held, LAYOUT).allocation
    value(held).backward()
    torch.optim.SGD([parameter], 1e-4).step()
    for use in (value, fd.solve, lambda each: fd.evaluate(each, allocation)):
        with pytest.raises(fd.InputError, match="has changed since"):
            use(held)
    assert value(hold(parameter)) < value(held.detach())


def test_a_parameter_that_the_problem_holds_itself_stays_current():
    parameter = torch.nn.Parameter(PROBLEM.p_avg.clone())
    held = PROBLEM.replace(p_avg=parameter)
    value(held).backward()
    torch.optim.SGD([parameter], 1e-3).step()
    assert value(held) == by_power(parameter.detach()) < value(PROBLEM)


@pytest.mark.parametrize(
    "transform", [torch.func.grad, torch.func.jacrev, torch.func.jacfwd, torch.func.vmap]
)
def test_a_transform_is_refused_around_a_solver(transform):
    for function in (by_power, lambda snr: fd.solve_time_power(snr.expand(1, 2)).value.sum()):
        with pytest.raises(fd.InputError, match=r"torch\.func"):
            transform(function)(PROBLEM.p_avg)


def test_forward_mode_is_refused_around_a_solver():
    with forward_ad.dual_level(), pytest.raises(fd.InputError, match="forward-mode"):
        by_power(forward_ad.make_dual(PROBLEM.p_avg, PROBLEM.p_avg))


def test_evaluate_is_right_under_a_transform():
    allocation = fd.allocate(PROBLEM, LAYOUT).allocation

    def score(noise):
        return fd.evaluate(PROBLEM.replace(noise=noise), allocation).wsr.sum()

    noise = PROBLEM.noise.clone().requires_grad_()
    for transform in (torch.func.grad, torch.func.jacfwd):
        found = transform(score)(PROBLEM.noise)
        torch.testing.assert_close(found, torch.autograd.grad(score(noise), noise)[0])


def test_allocate_has_the_slopes_in_given_beams():
    problem = PROBLEM.replace(beam="steered")
    layout = fd.allocate(problem, LAYOUT).allocation.layout
    scale = leaf(0.9)

    def scaled(scale):
        given = layout.replace(beams=scale * layout.beams)
        return fd.allocate(problem, given, differentiable=True).value.sum()

    scaled(scale).backward()
    right = (scaled(0.9001) - scaled(0.8999)) / 2e-4
    assert scale.grad.item() == pytest.approx(right.item(), rel=1e-4)
