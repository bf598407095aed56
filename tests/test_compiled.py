"""Whole solves whose kernels are really built as C++, against the same solves uncompiled."""

import pytest
import torch

import fdfans_torch as fd

pytestmark = pytest.mark.slow

SMALL = {"nx": 4, "nz": 6, "groups": 4, "users": 4, "box_side_m": 0.012}
LARGER = {"nx": 6, "nz": 5, "groups": 2, "users": 5, "box_side_m": 0.02, "p_avg_dbm": 30}
CASES = {
    "paper": ("paper", SMALL),
    "factory": ("factory", SMALL),
    "larger factory": ("factory", LARGER),
}


@pytest.mark.parametrize("case", CASES)
def test_a_compiled_solve_meets_the_uncompiled_one(case):
    preset, keys = CASES[case]
    problem = fd.Scenario.preset(preset, **keys).sample(12, seed=5)
    compiled = fd.solve(problem, fd.Solver(compile=True))
    if compiled.provenance["solver"]["compile"] is False:
        pytest.skip("no C++ compiler")
    uncompiled = fd.solve(problem, fd.Solver(compile=False))
    assert fd.check(problem, compiled.allocation).feasible.all()
    for name in ("value", "wsr", "time_power_bound", "upper_bound"):
        found, wanted = getattr(compiled, name), getattr(uncompiled, name)
        torch.testing.assert_close(found, wanted, rtol=1e-7, atol=0)
