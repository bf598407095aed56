import random

import pytest
import torch

import fdfans_torch as fd

SCENARIO = fd.Scenario(
    nx=4,
    nz=2,
    groups=2,
    users=3,
    scatterers=2,
    si_residual_db=None,
    weights=[1, 1.5, 0.8],
    p_avg_dbm=30,
    circuit_power_w=0.05,
)
FIELDS = (
    *("p_avg", "p_peak", "noise", "weights", "required_rates", "source_gains"),
    *("conversion_efficiency", "sinr_gap"),
)
OBJECTIVES = ("wsr", "max_min", "proportional", "efficiency", "least_power")
STEP = 5e-4


def home(problem, scheme):
    return fd.solve(
        problem, fd.Solver(positions="none", roles="none"), scheme=scheme
    ).allocation.layout


def with_binding_rates(problem, layout, scheme):
    """The weakest user must get a little more than it would, and the others half."""
    free = problem.replace(objective=problem.objective.replace("least_power", "wsr"))
    rates = fd.allocate(free, layout, scheme=scheme).rates
    weakest = rates == rates.amin(-1, keepdim=True)
    required = rates * problem.bandwidth * torch.where(weakest, 1.05, 0.5)
    return problem.replace(required_rates=required, enforce_rates=True)


def errors(problem, optimum, fields=FIELDS):
    """Each slope along a random direction against a central difference, as elasticities."""
    leaves = {name: getattr(problem, name).clone().requires_grad_() for name in fields}
    value = optimum(problem.replace(**leaves), differentiable=True).value
    assert (value > 0).all()
    value.sum().backward()
    chance, changed, slopes = torch.Generator().manual_seed(0), [], []
    for name, leaf in leaves.items():
        along = leaf.detach() * (0.5 + torch.rand(leaf.shape, dtype=leaf.dtype, generator=chance))
        slopes.append((leaf.grad.conj() * along).real.reshape(len(problem), -1).sum(-1))
        changed += [problem.replace(**{name: leaf.detach() + s * along}) for s in (STEP, -STEP)]
    values = optimum(fd.Problem.cat(changed)).value.view(len(fields), 2, -1)
    differences = (values[:, 0] - values[:, 1]) / (2 * STEP)
    return (torch.stack(slopes) - differences).abs() / differences.abs().maximum(value.detach())


@pytest.mark.parametrize("enforced", [False, True])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_slopes_meet_finite_differences(objective, enforced):
    chance = random.Random(f"{objective}{enforced}")
    scheme, papr = chance.choice(["fd_fixed", "hd_fans"]), chance.choice([1.3, 2, 6])
    problem = SCENARIO.replace(papr=papr).sample(3)
    layout = home(problem[:1], scheme)
    problem = problem.replace(objective=objective)
    if enforced or objective == "least_power":
        problem = with_binding_rates(problem, layout, scheme)
    layout = fd.Layout(layout.positions[0], layout.tx[0], layout.rx[0])

    def optimum(problem, **more):
        return fd.allocate(problem, layout, scheme=scheme, **more)

    assert errors(problem, optimum).max() < 1e-4


def test_the_slope_in_the_budget_is_not_that_at_a_fixed_allocation():
    problem = fd.Scenario(si_residual_db=None).sample(2)
    assert errors(problem, fd.solve, ("p_avg", "noise")).max() < 1e-4


def test_slopes_reach_the_arrays_of_a_scenario():
    shift = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    users, weights = torch.tensor([[1.0, 4, 0], [-2, 3, 1]]), torch.ones(2, requires_grad=True)

    def solved(shift):
        problem = SCENARIO.problem(user_positions=users - shift, weights=weights)
        return fd.solve(problem, scheme="fd_fixed", differentiable=True)

    solution = solved(shift)
    solution.wsr.backward()
    step = 1e-6 * torch.eye(3, dtype=torch.float64)
    differences = torch.cat([solved(row).value - solved(-row).value for row in step]) / 2e-6
    assert torch.allclose(shift.grad, differences, rtol=1e-3)
    assert torch.allclose(weights.grad.double(), solution.rates[0], rtol=1e-5)
    assert "mean value" in repr(solution) and not solution.rates.requires_grad


def test_an_instance_without_a_value_has_no_slope_and_harms_no_other():
    noise = torch.tensor([1e-13, 1e-13, torch.nan], requires_grad=True)
    rates = torch.tensor([[1e3], [1e12], [1e3]])
    problem = SCENARIO.replace(enforce_rates=True).sample(3).to(torch.float32)
    solution = fd.solve(
        problem.replace(noise=noise, required_rates=rates), scheme="fd_fixed", differentiable=True
    )
    solution.value.sum().backward()
    assert solution.status.tolist() == ["converged", "infeasible", "failed"]
    assert noise.grad[0] < 0 and noise.grad[1:].tolist() == [0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("objective", "harvester", "dbm", "residual", "enforced"),
    [
        ("proportional", "logistic", 30, None, False),
        ("wsr", "logistic", 30, -70, True),
        ("max_min", "threshold", 38, -70, False),
        ("efficiency", "threshold", 52, -60, True),  # the best power puts a user on a corner
        ("least_power", "linear", 25, -60, True),
    ],
)
def test_slopes_hold_where_harvesters_bend_and_rates_bind(
    objective, harvester, dbm, residual, enforced
):
    keys = {"harvester": harvester, "p_avg_dbm": dbm, "si_residual_db": residual, "papr": 1.2}
    problem = SCENARIO.replace(objective=objective, **keys).sample(2, seed=1)
    layout = fd.Layout(problem.rest_positions, problem.group < 1, problem.group > 0)
    if enforced:
        fair = fd.allocate(problem.replace(objective="max_min"), layout).rates
        problem = problem.replace(required_rates=0.9 * fair * problem.bandwidth, enforce_rates=True)

    def optimum(problem, **more):
        return fd.allocate(problem, layout, **more)

    assert errors(problem, optimum).max() < 2e-3


def test_the_budget_has_its_slope_under_a_logistic_harvester():
    keys = {"nx": 3, "nz": 2, "groups": 2, "users": 2, "si_residual_db": None, "papr": 1.2}
    scenario = fd.Scenario.preset("coupled", objective="proportional", harvester="logistic", **keys)
    still = fd.Solver(positions="none", roles="none")

    def optimum(problem, **more):
        return fd.solve(problem, still, scheme="asymmetric", **more)

    assert errors(scenario.sample(6, seed=1137), optimum, ("p_avg",)).max() < 1e-3


@pytest.mark.parametrize(
    ("objective", "users", "nx", "dbm", "seed", "enforced"),
    [("proportional", 3, 4, 45.2, 20, False), ("wsr", 4, 3, 52.3, 34, True)],
)
def test_slopes_hold_at_a_thresholds_saturation(objective, users, nx, dbm, seed, enforced):
    keys = {"nz": 2, "groups": 2, "si_residual_db": None, "beam": "isotropic", "p_avg_dbm": dbm}
    scenario = fd.Scenario(objective=objective, harvester="threshold", users=users, nx=nx, **keys)
    problem = scenario.sample(3, seed=seed)

    def optimum(problem, **more):
        still = fd.Solver(positions="none", roles="none")
        return fd.solve(problem, still, scheme="asymmetric", **more)

    if enforced:
        fair = optimum(problem.replace(objective="max_min")).rates * problem.bandwidth
        required = fair * torch.linspace(0.45, 0.99, users)
        problem = problem.replace(required_rates=required, enforce_rates=True)
    assert errors(problem, optimum, ("p_avg", "p_peak")).max() < 2e-3


def steered(**keys):
    keys |= {"beam": "steered", "scatterers": 0, "users": 3, "nx": 4, "nz": 2, "groups": 2}
    problem = fd.Scenario(**keys).sample(1, seed=119)
    layout = fd.Layout(problem.rest_positions, problem.group < 1, problem.group > 0)
    fair = fd.allocate(problem.replace(objective="max_min"), layout).rates * problem.bandwidth
    required = fair * torch.tensor([0.45, 0.72, 0.99])
    return problem.replace(required_rates=required, enforce_rates=True), layout


@pytest.mark.parametrize(("harvester", "dbm"), [("logistic", 41.6), ("threshold", 47)])
@pytest.mark.slow
def test_slopes_hold_under_beams_that_the_solver_chooses(harvester, dbm):
    problem, layout = steered(harvester=harvester, p_avg_dbm=dbm, si_residual_db=-80)

    def optimum(problem, **_):
        return fd.allocate(problem, layout, differentiable=True)

    assert errors(problem, optimum, ("p_avg", "required_rates", "source_gains")).max() < 1e-4


def test_only_the_searchs_own_beams_are_improved_for_slopes():
    problem, _ = steered(harvester="logistic", p_avg_dbm=41.6, si_residual_db=-80)
    still = fd.Solver(positions="none", roles="none")
    plain, better = (fd.solve(problem, still, differentiable=each) for each in (False, True))
    assert plain.value < better.value <= better.time_power_bound
    assert fd.check(problem, better.allocation).feasible.all()
    torch.testing.assert_close(fd.evaluate(problem, better.allocation).value, better.value)

    given = fd.allocate(problem, plain.allocation.layout, differentiable=True)
    assert torch.equal(given.allocation.beams, plain.allocation.beams)
    problem, matched = problem.replace(enforce_rates=False), still.replace(beams="none")
    values = (fd.solve(problem, matched, differentiable=each).value for each in (False, True))
    assert torch.equal(*values)


def test_beams_that_the_solver_replaces_have_no_slope():
    problem = SCENARIO.replace(beam="steered").sample(2)
    tx, beams = problem.group < 1, torch.full((2, 1, 8), 0.5 + 0j, requires_grad=True)
    layout = fd.Layout(problem.rest_positions, tx, ~tx, beams * tx, torch.tensor([[1.0], [0.0]]))
    fd.allocate(problem, layout, differentiable=True).value.sum().backward()
    assert beams.grad[0].any() and not beams.grad[1].any()


def test_allocate_has_the_slopes_in_the_positions():
    problem = SCENARIO.replace(objective="max_min").sample(1)
    positions, tx = problem.rest_positions.requires_grad_(), problem.group < 1

    def value(positions):
        return fd.allocate(problem, fd.Layout(positions, tx, ~tx), differentiable=True).value

    value(positions).backward()
    difference = (value(positions + 1e-6) - value(positions - 1e-6)) / 2e-6
    assert positions.grad.sum().item() == pytest.approx(difference.item(), rel=1e-3)


@pytest.mark.parametrize(
    "more",
    [
        {"scheme": "far_field"},
        {"design": SCENARIO.sample(1)},
        {"solver": fd.Solver.preset("paper")},
    ],
)
def test_what_is_no_optimum_of_the_problem_is_refused(more):
    with pytest.raises(fd.InputError, match="differentiable=True needs"):
        fd.solve(SCENARIO.sample(1), differentiable=True, **more)
