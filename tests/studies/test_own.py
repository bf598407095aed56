"""A study's own metrics, designs and plain numbers."""

import math
import sys
from pathlib import Path

import pytest
import torch

import fdfans_torch as fd

SMALL = fd.Scenario.preset("multipath", nx=4, nz=2, users=3)


def means(study, **settings):
    table = fd.run_study(study, scenario=SMALL, instances=3, **settings)["study"]
    return list(table["mean"])


def shifted(problem, context):
    tx = problem.group < 2
    return fd.Layout(problem.rest_positions + 0.004, tx, ~tx)


def test_a_function_is_a_metric():
    study = {"curves": {"a": {}}, "metric": lambda problem, solution: solution.rates.amax(-1)}
    expected = fd.solve(SMALL.sample(3)).rates.amax(-1).mean()
    assert means(study) == [pytest.approx(float(expected))]


def test_a_design_is_scored_as_it_is_even_where_rest_is_better():
    problem = SMALL.sample(3)
    own = fd.allocate(problem, shifted(problem, None)).wsr
    assert (own < fd.solve(problem, scheme="fd_fixed").wsr).any()
    assert means({"curves": {"a": {"design": shifted}}}) == [pytest.approx(float(own.mean()))]


def test_plain_numbers_stand_beside_a_solved_curve():
    curves = {"a": {"scheme": "fd_fixed"}, "b": {"values": [1.5, None]}}
    found = means({"sweep": {"scenario.p_avg_dbm": [0, 10]}, "curves": curves})
    assert found[2] == 1.5 and math.isnan(found[3]) and found[0] < found[1]


DESIGN = """
import fdfans_torch as fd

def far(problem, context):
    tx = problem.group < 2
    return fd.Layout(problem.rest_positions + (problem.instance_id == 1)[:, None, None], tx, ~tx)
"""


def test_an_infeasible_design_is_counted_and_left_out(run, table):
    Path("my_design.py").write_text(DESIGN)
    status, out, _ = run("curves: {a: {design: 'my_design:far'}}", "output_dir=out")
    del sys.modules["my_design"]
    assert status == 0 and "1 of 3 layouts are infeasible" in " ".join(out.split())
    assert table()["a", ""]["count"] == "2"


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"metric": lambda problem, solution: solution.rates}, "metric .* not the shape"),
        ({"metric": lambda problem, solution: solution.wsr * torch.nan}, "metric .* NaN"),
        ({"curves": {"a": {"design": lambda problem, context: None}}}, "design .*fd.Layout"),
        ({"curves": {"a": {}, "b": {"values": [1, 2]}}}, "a list of 1"),
        ({"curves": {"a": {}, "b": {"values": ["high"]}}}, "A value"),
    ],
)
def test_a_faulty_piece_is_named(study, words):
    with pytest.raises(fd.InputError, match=words):
        means({"curves": {"a": {"scheme": "fd_fixed"}}} | study)
