import time

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.warm_start import report, trials
from fdfans_torch.warm_start.report_text import report_text
from fdfans_torch.warm_start.trials import COLD, TRAINED, UNTRAINED, Trial, Way

PROBLEM = fd.Scenario().sample(400)
NOISE = 1e-4 * torch.randn(8, 50, generator=torch.Generator().manual_seed(0))


def judged(monkeypatch, trained, untrained=(0.97, 1), cut=(0.96, 1)):
    """The report on a cold solver with a value of 1 in 3 s, and others' (value, seconds)."""
    planned = {"test": report.Comparison(PROBLEM, {})}
    names = [COLD, TRAINED, UNTRAINED, *(f"+solver.plan.stages={n}" for n in (3, 2, 1))]
    found = zip(names, [(1, 3), trained, untrained, (1, 2.5), cut, (0.5, 0.1)], NOISE, strict=False)
    made = {name: Trial(*[value + noise] * 4, seconds) for name, (value, seconds), noise in found}
    monkeypatch.setattr(report, "compare", lambda *_: made)
    return report.measure(planned, "fd_fans", 100, 0, print)


def test_training_is_repaid_only_if_it_is_faster_at_its_value_and_ahead_of_all(monkeypatch):
    findings = judged(monkeypatch, (0.999, 1))
    assert findings["payback_solves"] == 50 and findings["shortened"] == "+solver.plan.stages=3"
    assert "Training helped" in (text := report_text(findings)) and "2.50 times as fast as" in text


def test_the_shortened_solvers_run_from_the_whole_plan_down_to_a_few_starts():
    scenario = fd.Scenario.preset("multiuser")
    rules = dict.fromkeys((TRAINED, UNTRAINED))
    planned = report.comparisons(scenario.sample(1), rules, fd.Solver(), scenario, "fd_fans")
    plans = [way.solver.plan for way in planned["test"].ways.values()]
    assert {plan.get("scattered_starts") for plan in plans} == {None, 16, 8, 6, 4, 2}
    assert {plan.get("passes") for plan in plans} == {None, 1}
    assert list(planned)[1:3] == ["2 users", "8 users"]


@pytest.mark.parametrize(
    ("ways", "cause"),
    [
        ({"trained": (0.975, 1)}, "reaches only 97.50 %"),
        ({"trained": (1.01, 2.9)}, "saves no time"),
        ({"trained": (0.999, 1), "untrained": (0.999, 1)}, "better than: untrained network"),
        ({"trained": (0.999, 1), "cut": (0.9995, 1.1)}, "saves no time"),
    ],
)
def test_the_report_says_when_training_did_not_help(monkeypatch, ways, cause):
    findings = judged(monkeypatch, **ways)
    text = report_text(findings)
    assert findings["payback_solves"] is None and "repays" not in text
    assert "Training did not help" in text and cause in text


@pytest.mark.parametrize(("allowed", "instances"), [(0, 4), (100, 4 + 32 + 53), (1e4, 400)])
def test_testing_stops_within_its_time(monkeypatch, allowed, instances):
    clock = [0.0]

    def run(part, way, scheme):
        clock[0] += 3 + len(part)
        return trials._Run(*[part.p_avg] * 4, 3.0 + len(part))

    monkeypatch.setattr(trials, "_run", run)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    found = trials.compare(PROBLEM, {COLD: Way(fd.Solver())}, "fd_fans", allowed, lambda _: None)
    assert len(found[COLD].value) == instances and clock[0] <= max(allowed, 7)


def test_small_values_get_a_unit_that_suits_them(monkeypatch):
    findings = judged(monkeypatch, (0.999, 1))
    findings["test"][TRAINED] |= {"value": 1.72e-6, "over_cold": {"mean": -3e-8, "ci95": 2e-9}}
    text = report_text(findings)
    assert "1.72 bit/s/MHz" in text and "-30.0 ± 2.0 bit/s/GHz" in text and "e-0" not in text
