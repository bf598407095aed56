from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import fdfans_torch as fd
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.numerics import kernels, quasi_newton
from fdfans_torch.objectives.goal import Goal
from fdfans_torch.solving.solve import settle
from fdfans_torch.support.presets import preset_names

SOLVERS, SCENARIOS = preset_names("solver"), preset_names("scenario")
PAIRS = [("paper", "thorough"), ("paper", "paper"), ("factory", "default"), ("factory", "local")]


def assert_sound(problem, solution):
    assert fd.check(problem, solution.allocation, scheme=solution.scheme).feasible.all()
    assert (solution.status != "failed").all()
    torch.testing.assert_close(solution.wsr, fd.evaluate(problem, solution.allocation).wsr)
    assert (solution.history.diff() >= 0).all()
    for bound in (solution.time_power_bound, solution.upper_bound):
        assert bound.isfinite().all() and (bound >= solution.wsr * (1 - 1e-9)).all()


@settings(max_examples=24)
@given(
    preset=st.sampled_from([name for name in SCENARIOS if name != "hall"]),
    solver=st.sampled_from(SOLVERS),
    scheme=st.sampled_from(list(SCHEMES)),
    users=st.sampled_from([1, 2, 5]),
    papr=st.sampled_from([1, 2, 1000]),
    snr_exponent=st.integers(-9, 12),
    residual=st.sampled_from([None, -60, -20]),
    oddity=st.sampled_from(["none", "a zero weight", "no weight", "a zero gain", "twins"]),
)
def test_every_result_is_sound(preset, solver, scheme, users, papr, snr_exponent, residual, oddity):
    keys = {"nx": 2, "nz": 2, "groups": 2, "box_side_m": 0.006, "si_residual_db": residual}
    keys |= {"access": "tdma"} if solver == "paper" else {}  # the only uplink that it knows
    problem = fd.Scenario.preset(preset, users=users, papr=papr, **keys).sample(2)
    first, typical_snr = torch.arange(users) == 0, 5e-14 / problem.noise
    changes = {
        "none": {},
        "a zero weight": {"weights": ~first},
        "no weight": {"weights": 0},
        "a zero gain": {"source_gains": problem.source_gains * ~first[:, None]},
        "twins": {
            "source_positions": problem.source_positions[:, [0] * users],
            "source_gains": problem.source_gains[:, [0] * users],
        },
    }[oddity]
    problem = problem.replace(noise=problem.noise * typical_snr / 10.0**snr_exponent, **changes)
    assert_sound(problem, fd.solve(problem, fd.Solver.preset(solver), scheme=scheme))


@pytest.mark.parametrize(("preset", "solver"), PAIRS)
def test_a_result_is_the_same_alone_and_in_any_batch(small, preset, solver):
    problem, solver = small(preset, 5), fd.Solver.preset(solver, rounds=2)
    together = fd.solve(problem, solver)
    order = [3, 0, 4]
    for index, other in ((order, solver.replace(batch_size=2)), (1, solver)):
        apart = fd.solve(problem[index], other)
        torch.testing.assert_close(apart.wsr, together[index].wsr, rtol=1e-9, atol=0)
        assert torch.equal(apart.iterations, together[index].iterations)


def test_a_failed_instance_leaves_the_others_alone(small):
    problem = small()
    gains = problem.source_gains.clone()
    gains[1, 2] = torch.nan
    broken = problem.replace(source_gains=gains)
    solution = fd.solve(broken)
    assert solution.status.tolist() == ["converged", "failed", "converged"]
    assert fd.check(broken, solution.allocation).feasible.all()
    torch.testing.assert_close(solution.wsr[::2], fd.solve(problem).wsr[::2])


def test_moving_closes_most_of_the_gap_to_the_bound():
    problem = fd.Scenario(si_residual_db=None).sample(16)
    solution = fd.solve(problem)
    assert_sound(problem, solution)
    assert (solution.wsr - solution.rest_wsr).mean() > 0.005
    assert solution.wsr.mean() > solution.upper_bound.mean() * (1 - 0.003)


def test_float32_follows_the_problem_and_is_detached(small):
    problem = small()
    single = problem.to(torch.float32)
    solution = fd.solve(single.replace(weights=single.weights.requires_grad_()))
    assert solution.wsr.dtype == solution.allocation.positions.dtype == torch.float32
    assert not solution.wsr.requires_grad
    assert fd.check(single, solution.allocation).feasible.all()
    torch.testing.assert_close(solution.wsr.double(), fd.solve(problem).wsr, rtol=1e-4, atol=0)


def test_one_batch_holds_a_sweep(small):
    one, watts = small(instances=1), torch.tensor([1e-3, 0.1, 0.2, 0.4], dtype=torch.float64)
    problem = fd.Problem.cat([one] * 4).replace(p_avg=watts)
    solution = fd.solve(problem)
    assert_sound(problem, solution)
    assert solution.wsr[0] < solution.wsr[1] <= solution.wsr[2] * (1 + 1e-7)
    assert solution.wsr[3] == pytest.approx(solution.wsr[2].item())  # the peak of 0.2 W binds


def test_starts_are_kept_or_dropped_per_instance(small):
    problem, idle = small(), fd.Solver(positions="none", roles="none")
    good = fd.solve(problem)
    spoilt = good.allocation.positions.clone()
    spoilt[1] = 0
    solution = fd.solve(problem, idle, start=[good.allocation.layout.replace(positions=spoilt)])
    assert solution.proposals.dropped_starts.tolist() == [0, 1, 0]
    torch.testing.assert_close(solution.wsr[::2], good.wsr[::2])
    assert solution.wsr[1] == good.rest_wsr[1]
    poor = idle.replace(time_power="paper")
    assert (fd.solve(problem, poor, start=good.allocation).wsr >= good.wsr - 1e-12).all()


def test_allocate_keeps_the_layout_and_marks_a_broken_one(small):
    problem = small()
    best = fd.solve(problem)
    layout = best.allocation.layout
    layout.positions[2] *= 10
    mine = fd.allocate(problem, layout)
    assert torch.equal(mine.allocation.positions, layout.positions)
    torch.testing.assert_close(mine.wsr[:2], best.wsr[:2])
    assert mine.status.tolist() == ["converged", "converged", "failed"]


class NoMetaTensors(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        for value in tree_leaves((arguments, options, result)):
            assert not (isinstance(value, torch.Tensor) and value.is_meta), function
        return result


@pytest.mark.parametrize("users", [2, 6])
@pytest.mark.slow
def test_no_tensor_is_made_on_the_default_device_in_shared_slots(small, users):
    keys = {"access": "sic", "causal": True, "standby_power_w": 1e-8, "users": users}
    solver = fd.Solver(plan={"scattered_starts": 1, "finalists": 1, "stages": 1, "passes": 1})
    with torch.device("meta"), NoMetaTensors():
        problem = small("multipath", 1, **keys)
        assert fd.check(problem, fd.solve(problem, solver).allocation).feasible.all()


@pytest.mark.parametrize("knowledge", ["channel", "users"])
@pytest.mark.slow
def test_no_tensor_is_made_on_the_default_device_for_real_hardware(knowledge):
    keys = {"beam": "phased", "phase_bits": 2, "element": "cosine", "antenna_speed_m_per_s": 1}
    scenario = fd.Scenario.preset("hall", nx=2, nz=2, groups=2, knowledge=knowledge, **keys)
    plan = {"scattered_starts": 1, "stretched_starts": 1, "passes": 1, "formed_stages": 1}
    with torch.device("meta"), NoMetaTensors():
        problem = scenario.problem(user_positions=[[0, 2, 0], [1, 40, 0]], antenna_gains=2.0)
        solution = fd.solve(problem, fd.Solver(samples=2, plan=plan))
        assert fd.verdict(problem, solution)["runs"].tolist() == ["yes", "no"]


@pytest.mark.parametrize(("preset", "solver"), PAIRS)
def test_no_tensor_is_made_on_the_default_device(small, preset, solver):
    with torch.device("meta"), NoMetaTensors():
        problem = small(preset, 1, groups=4, nz=3, si_residual_db=None)
        solution = fd.solve(problem, fd.Solver.preset(solver, rounds=1))
        again = fd.allocate(problem, solution.allocation.layout)
        assert fd.check(problem, again.allocation).feasible.all()
        assert fd.evaluate(problem, again.allocation).wsr.isfinite().all()
        with pytest.raises(AssertionError):
            torch.zeros(1)


@pytest.mark.slow
def test_compiled_time_and_power_meet_eager():
    if not kernels.compiler_works("cpu"):
        pytest.skip("no C++ compiler")
    snr = torch.logspace(-3, 6, 48, dtype=torch.float64).view(4, 12).T
    compiled, eager = (fd.solve_time_power(snr, compile=each) for each in (True, False))
    torch.testing.assert_close(compiled.wsr, eager.wsr, rtol=1e-7, atol=0)


@pytest.mark.slow
def test_every_kernel_is_one_graph_that_meets_eager(small, monkeypatch):
    # Building C++ for them all takes minutes, so only the slow test_compiled.py does that.
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="eager"))
    monkeypatch.setattr("fdfans_torch.solving.solve.compiler_works", lambda _: True)
    problem = small("factory", 4, nx=6, nz=5, groups=2, users=5, box_side_m=0.02, p_avg_dbm=30)
    compiled = fd.solve(problem, fd.Solver(compile=True))
    eager = fd.solve(problem, fd.Solver(compile=False))
    assert compiled.provenance["solver"]["compile"] is True
    for name in ("wsr", "time_power_bound", "upper_bound"):
        torch.testing.assert_close(getattr(compiled, name), getattr(eager, name), rtol=1e-7, atol=0)


def test_the_kernels_of_many_users_and_of_beams_are_one_graph_each(monkeypatch):
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="eager"))
    gain = torch.logspace(-1, 3, 120, dtype=torch.float64).view(40, 3)
    ones = torch.ones_like(gain[0])
    link = Link(gain.T, ones, 2 * ones, Goal.weighted_sum(torch.ones_like(gain.T)))

    def bowl(point, centre):
        return -(point - centre).square().sum(-1), 2 * (centre - point)

    centre = gain[:4].T.contiguous()
    with kernels.fused(True):
        bound = TDMA.bound(link)
        found, _ = quasi_newton.maximise(bowl, 0 * centre, centre, tolerance=1e-16 * ones, limit=20)
    torch.testing.assert_close(bound, TDMA.bound(link), rtol=1e-9, atol=0)
    torch.testing.assert_close(found, centre)


def test_falls_back_to_eager_without_a_compiler(small, monkeypatch):
    from torch._inductor import config

    monkeypatch.setattr(config.cpp, "cxx", ("no-such-compiler",))
    monkeypatch.setattr(config, "fx_graph_cache", False)
    torch.compiler.reset()
    kernels.compiler_works.cache_clear()
    with pytest.warns(UserWarning, match="Cannot compile"):
        solution = fd.solve(small(), fd.Solver(compile=True))
    kernels.compiler_works.cache_clear()
    assert solution.provenance["solver"]["compile"] is False
    assert torch.equal(solution.wsr, fd.solve(small()).wsr)


@pytest.mark.parametrize("preset", ["paper", "factory"])
def test_rounding_does_not_spoil_a_float32_start(preset):
    problem = fd.Scenario.preset(preset).sample(3).to(dtype=torch.float32)
    first = fd.solve(problem)
    assert not fd.solve(problem, start=first.allocation).proposals.dropped_starts.any()
    assert (fd.allocate(problem, first.allocation.layout).status == "converged").all()


def test_a_thorough_history_goes_on_from_the_usual_one(small):
    problem = small("multipath", nz=6)
    usual, thorough = fd.solve(problem), fd.solve(problem, fd.Solver.preset("thorough"))
    assert (thorough.iterations > usual.iterations).all()
    assert torch.equal(thorough.history[:, :2], usual.history[:, :2])
    torch.testing.assert_close(
        thorough.history.gather(1, thorough.iterations[:, None])[:, 0], thorough.wsr
    )


def test_slips_get_a_message_and_a_tensor_picks_one_instance(small):
    problem = small()
    solution = fd.solve(problem)
    assert solution[solution.wsr.argmax()].wsr.tolist() == [solution.wsr.max()]
    for slip in (
        lambda: fd.solve(problem, "paper"),
        lambda: fd.solve(fd.Scenario()),
        lambda: fd.allocate(problem, solution),
    ):
        with pytest.raises(fd.InputError):
            slip()


@pytest.mark.parametrize(
    ("preset", "instances", "compiled"),
    [
        ("paper", 100_000, False),
        ("paper", 1_000_000, True),
        ("factory", 10_000, False),
        ("factory", 200_000, True),
    ],
)
def test_auto_compiles_only_long_runs(monkeypatch, preset, instances, compiled):
    monkeypatch.setattr("fdfans_torch.solving.solve.compiler_works", lambda _: True)
    example = fd.Scenario.preset(preset).sample(1)
    assert settle(fd.Solver(), example, "fd_fans", instances).compile is compiled
