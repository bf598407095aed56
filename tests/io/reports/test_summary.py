import json

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.cli.report import report
from fdfans_torch.io.reports.readable import required_rate_verdicts
from fdfans_torch.io.reports.summary import Tally

SCENARIO = fd.Scenario(nx=2, nz=2, users=3, si_residual_db=None)
NAMES = ["near", "007", "far"]


def solved(rates, *, efficiency=0.004, **keys):
    """An instance at rest for each required rate in bit/s."""
    problem = SCENARIO.replace(**keys).sample(len(rates))
    required = torch.tensor(rates, dtype=torch.float64)[:, None].expand(-1, 3)
    problem = problem.replace(
        required_rates=required, user_names=NAMES, conversion_efficiency=efficiency
    )
    return problem, fd.solve(problem, scheme="fd_fixed")


def summarised(problem, solution, size=100):
    tally = Tally()
    for first in range(0, len(problem), size):
        tally.add(problem[first : first + size], solution[first : first + size])
    return json.loads(json.dumps(tally.summary(), allow_nan=False)), tally


@pytest.mark.parametrize("size", [1, 3])
def test_least_power_is_in_dbm_over_the_feasible_instances(size):
    problem, solution = solved([100, 1e8, 200], objective="least_power")
    summary, tally = summarised(problem, solution, size)
    watts = (solution.allocation.time * solution.allocation.power).sum(-1)[::2]
    dbm = float((10 * watts.log10() + 30).mean())
    assert summary["shown"]["value"]["mean"] == pytest.approx(dbm)
    assert float(tally.shown_history.mean()[-1]) == pytest.approx(dbm)
    assert summary["mean_value"] == pytest.approx(float(solution.value.mean()))
    assert summary["feasible_share"] == pytest.approx(2 / 3)
    assert summary["least_rate_share"] == pytest.approx(float(solution.rates[1].min()) / 100)
    assert summary["least_rate_share"] <= summary["least_rate_share_bound"] < 1
    text = report(summary)
    assert "over 2 of 3 instances" in text and "proven impossible for 1 instance" in text
    assert not {"inf", "nan", "finite"} & set(text.split())


def test_no_feasible_instance_is_said_in_words():
    text = report(summarised(*solved([1e8], objective="least_power"))[0])
    assert "none, as the required rates are not met" in text


def test_zero_weights_prove_nothing():
    problem, solution = solved([100], enforce_rates=True, weights=0)
    missed = solution.replace(rates=solution.rates * 0, status=solution.status.astype("U10"))
    missed.status[:] = "infeasible"
    assert float(solution.upper_bound) == 0
    assert "not proven" in report(summarised(problem, missed)[0])


@pytest.mark.parametrize(
    ("objective", "rate"), [("max_min", 0), ("proportional", 0), ("least_power", 100)]
)
def test_a_user_out_of_reach_is_named(objective, rate):
    summary, _ = summarised(*solved([rate], objective=objective, efficiency=[0.004, 0, 0.004]))
    assert summary["out_of_reach"] == [{"instance": 0, "user": 2, "name": "007"}]
    assert (summary["mean_value"], summary["instances_proven_infeasible"]) == (0, bool(rate))
    assert "'007'" in report(summary)
    assert ("Everyone else can have" in report(summary)) == bool(rate)


def test_the_enforcing_key_is_named_only_where_it_could_help():
    def hints(rate, **keys):
        return "scenario.enforce_rates=true" in report(summarised(*solved([rate], **keys))[0])

    assert hints(1e8)
    assert not hints(1e8, enforce_rates=True)
    assert not hints(0)


def test_a_rate_is_met_within_the_solvers_tolerance():
    problem = SCENARIO.replace(required_rate_bps=1e6).sample(1)
    rates = torch.tensor([[1, 1 - 1e-12, 1 - 1e-6]], dtype=torch.float64)
    assert required_rate_verdicts(problem, rates)[0].tolist() == [[True, True, False]]


def test_enforcing_is_not_advised_for_a_user_whom_max_min_could_not_serve():
    problem, solution = solved([100], objective="max_min")
    time = solution.allocation.time * torch.tensor([1, 1, 0, 1])
    starved = solution.replace(
        allocation=solution.allocation.replace(time=time), value=0 * time[:, 0]
    )
    text = report(summarised(problem, starved)[0])
    assert "2 of 3 users" in text and "enforce_rates" not in text


@pytest.mark.parametrize("thorough", [False, True])
def test_the_thorough_solver_is_advised_only_to_who_has_not_tried_it(thorough):
    problem, solution = solved([100], enforce_rates=True)
    missed = solution.replace(
        rates=solution.rates * 0,
        status=np.array(["infeasible"]),
        provenance={"solver": {"thorough": thorough}},
    )
    assert ("solver=thorough" in report(summarised(problem, missed)[0])) != thorough
