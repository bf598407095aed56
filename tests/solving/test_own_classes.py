"""A user's own objective and harvester."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from benchmarks.own_classes import ROWS

SMALL = fd.Scenario.preset("multipath", nx=4, nz=4, users=4)


class Clipped(fd.Harvester):
    def power(self, received):
        return received.clamp(max=1e-4)


class Harmonic(fd.Objective):
    def value(self, terms, rates, spent):
        return 1 / (1 / rates).mean(-1)


def objective(function):
    return type("Mine", (fd.Objective,), {"value": lambda _, t, rates, spent: function(rates)})()


def harvester(function):
    return type("Mine", (fd.Harvester,), {"power": lambda _, received: function(received)})()


def assert_no_lower_than_built_in(problem, scheme="fd_fans"):
    solution = fd.solve(problem, scheme=scheme)
    assert fd.check(problem, solution.allocation, scheme=scheme).feasible.all()
    assert (solution.value > 0).all()
    for name in ("proportional", "max_min"):
        theirs = fd.solve(problem.replace(objective=name), scheme=scheme).allocation
        assert (solution.value >= fd.evaluate(problem, theirs).value * (1 - 1e-9)).all()
    return solution


def test_the_harmonic_mean_is_no_lower_than_that_of_the_fair_objectives():
    problem = fd.Scenario(users=4, harvester=Clipped(), objective=Harmonic()).sample(2)
    solution = assert_no_lower_than_built_in(problem)
    torch.testing.assert_close(solution.value, 4 / (1 / solution.rates).sum(-1))
    assert solution.upper_bound.isposinf().all() and solution.time_power_bound.isposinf().all()


@pytest.mark.parametrize(
    "function", [lambda r: r.sqrt().sum(-1), lambda r: r.amin(-1) + 0.05 * r.sum(-1)]
)
def test_so_are_other_objectives(function):
    assert_no_lower_than_built_in(SMALL.replace(objective=objective(function)).sample(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "scheme"),
    [
        ({"access": "sic"}, "fd_fixed"),
        ({"access": "zf", "users_per_slot": 2}, "hd_fans"),
        ({"beam": "steered"}, "fd_fans"),
        ({"beam": "phased", "phase_bits": 2}, "hd_fans_full"),
    ],
)
def test_with_other_accesses_beams_and_schemes(keys, scheme):
    scenario = SMALL.replace(harvester=Clipped(), objective=Harmonic(), **keys)
    assert_no_lower_than_built_in(scenario.sample(2), scheme)


def test_the_harmonic_mean_at_a_layout_is_the_best_of_a_grid_of_weights():
    scenario = SMALL.replace(users=2, distance_m=[1, 30])
    problem = scenario.replace(objective=Harmonic()).sample(1, seed=1)
    tx = problem.group < 2
    layout, shares = fd.Layout(problem.rest_positions, tx, ~tx), torch.linspace(0.02, 0.98, 193)
    weights = torch.stack((shares, 1 - shares), 1).double()
    front = fd.Problem.cat([problem] * 193).replace(objective="proportional", weights=weights)
    best = (2 / (1 / fd.allocate(front, layout).rates).sum(-1)).max()
    assert float(fd.allocate(problem, layout).value) == pytest.approx(float(best), rel=2e-4)


@pytest.mark.parametrize(("key", "name", "piece"), ROWS, ids=[row[1] for row in ROWS])
def test_a_built_in_one_written_again_has_its_value(key, name, piece):
    scenario = SMALL.replace(p_avg_dbm=30, weights=[1, 2, 3, 4])
    built_in, own = (
        fd.solve(scenario.replace(**{key: each}).sample(2), scheme="fd_fixed").value
        for each in (name, piece)
    )
    torch.testing.assert_close(own, built_in, rtol=0.005, atol=0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objective": objective(lambda r: r)}, "one real number for each row"),
        ({"objective": objective(lambda r: math.nan * r.sum(-1))}, "returns NaN"),
        ({"objective": objective(lambda r: -r.sum(-1))}, "never negative"),
        ({"harvester": harvester(lambda p: p.sum())}, "input's shape"),
        ({"harvester": harvester(lambda p: (p - 1e-6).sqrt())}, "returns NaN"),
        ({"harvester": harvester(lambda p: 1.01 * p)}, "more than it gets"),
        ({"harvester": harvester(lambda p: p * (p < 1e-3))}, "falls"),
    ],
)
def test_a_faulty_piece_is_named_with_its_fault(keys, words):
    with pytest.raises(fd.InputError, match=f"Mine: .*{words}"):
        fd.solve(SMALL.replace(**keys).sample(1))


def test_an_objective_that_padding_would_bring_to_zero_is_refused():
    sizes = [SMALL.replace(users=users).sample(1) for users in (3, 4)]
    with pytest.raises(fd.InputError, match=r"Harmonic: .* terms\.weights is 0"):
        fd.solve(fd.Problem.cat(sizes).replace(objective=Harmonic()))


@pytest.mark.parametrize(("key", "make"), [("objective", objective), ("harvester", harvester)])
def test_an_exception_keeps_its_type_and_traceback(key, make):
    def mistaken(_):
        return 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        fd.solve(SMALL.replace(**{key: make(mistaken)}).sample(1))
    assert caught.traceback[-1].name == "mistaken"


MODULE = """
import fdfans_torch as fd

class Half(fd.Harvester):
    def power(self, received):
        return received / 2

class Roots(fd.Objective):
    def value(self, terms, rates, spent):
        return rates.sqrt().sum(-1)
"""


def test_a_run_names_its_classes_and_its_results_open_without_them(run, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my_pieces.py").write_text(MODULE)
    words = "scenario.harvester=my_pieces:Half", "scenario.objective=my_pieces:Roots"
    status, out, _ = run(*words, "instances=2", "scheme=fd_fixed", "plots=false", "output_dir=out")
    assert status == 0 and "none is proven" in out
    del sys.modules["my_pieces"]
    Path("my_pieces.py").write_text("raise SystemExit('This module must not be imported.')")
    problem, solution = fd.load("out/results.npz")
    torch.testing.assert_close(solution.value, solution.rates.sqrt().sum(-1))
    torch.testing.assert_close(fd.evaluate(problem, solution.allocation).rates, solution.rates)
    fd.save("again.npz", problem, solution)
    with np.load("again.npz", allow_pickle=False) as stored:
        assert stored["objective"] == "my_pieces:Roots"
        assert stored["value"].tolist() == solution.value.tolist()
    with pytest.raises(fd.InputError, match="only a name"):
        fd.solve(problem)
    assert "my_pieces" not in sys.modules
