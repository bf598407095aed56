import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.io.npz import FORMAT_VERSION
from fdfans_torch.io.results.merge import merge_results
from fdfans_torch.studies.given import given_points
from fdfans_torch.warm_start.data import from_results

FIXTURES = Path(__file__).parents[2] / "fixtures"
SHARED = FIXTURES / "format_3" / "results.npz"
IDLE = fd.Solver(positions="none", roles="none")


def rewritten(source, path, **changes):
    arrays = dict(np.load(source)) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    return path


@pytest.mark.parametrize(
    ("access", "asked", "stored"),
    [("tdma", None, 1), ("zf", None, 2), ("zf", 2, 2), ("mmse", None, 3), ("sic", 2, 2)],
)
def test_the_limit_is_stored_resolved_and_loads_as_asked(small, tmp_path, access, asked, stored):
    problem = small(instances=1, nx=2, groups=2, users=3, access=access, users_per_slot=asked)
    fd.save(path := tmp_path / "results.npz", problem, fd.solve(problem, IDLE))
    arrays, (again, _) = np.load(path), fd.load(path)
    assert (arrays["users_per_slot"], "decoding_order" in arrays) == (stored, access == "sic")
    assert (again.access, again.users_per_slot) == (access, asked)


@pytest.mark.parametrize(("stored", "loaded"), [(2, 2), (4, None)])
def test_another_programs_limit_is_kept_where_it_binds(tmp_path, stored, loaded):
    path = rewritten(SHARED, tmp_path / "a.npz", users_per_slot=stored, users_per_slot_is_set=None)
    assert fd.load(path)[0].users_per_slot == loaded


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"element": "horn"}, "element cannot be 'horn'"),
        ({"element": "cosine", "element_exponent": -1}, "element_exponent cannot be -1"),
        ({"phase_bits": -2}, "phase_bits cannot be -2"),
        ({"travel_per_block": -0.1}, "travel_per_block cannot be -0.1"),
        ({"motor_power": -1}, "motor_power cannot be -1"),
        ({"knowledge": "all"}, "knowledge cannot be 'all'"),
        ({"prior": "[]"}, "prior is not the JSON object"),
        ({"access": "cdma"}, "access cannot be 'cdma'"),
        ({"users_per_slot": 0}, "users_per_slot cannot be 0"),
        ({"slot": np.full((2, 4), 5)}, "slot must lie between"),
        ({"slot": None}, "lacks slot"),
        ({"decoding_order": None}, "lacks decoding_order"),
    ],
)
def test_what_cannot_be_scored_is_refused(tmp_path, changes, message):
    with pytest.raises(fd.InputError, match=f"a.npz: .*{message}"):
        fd.load(rewritten(SHARED, tmp_path / "a.npz", **changes))


def test_an_allocation_without_slots_is_stored_with_each_users_own(site, tmp_path):
    _, problem, solution = site
    bare = solution.replace(allocation=solution.allocation.replace(slot=None))
    fd.save(tmp_path / "a.npz", problem, bare)
    assert np.load(tmp_path / "a.npz")["slot"].tolist() == [[1, 2, 3]] * 3


def test_float32_keeps_its_slots(tmp_path):
    problem, solution = fd.load(SHARED)
    fd.save(tmp_path / "a.npz", problem.to(torch.float32), solution.to(torch.float32))
    problem, again = fd.load(tmp_path / "a.npz")
    assert fd.check(problem, again.allocation).feasible.all()
    torch.testing.assert_close(again.rates, solution.rates, rtol=1e-3, atol=0)


@pytest.mark.parametrize("order", [1, -1])
def test_parts_from_before_and_after_an_upgrade_are_merged(tmp_path, order):
    old = Path(shutil.copy(FIXTURES / "format_1" / "results.npz", tmp_path / "old.npz"))
    problem, solution = fd.load(old)
    fd.save(tmp_path / "new.npz", problem, solution)
    merge_results([old, tmp_path / "new.npz"][::order], tmp_path / "all.npz")
    arrays = np.load(tmp_path / "all.npz")
    assert (arrays["format_version"], arrays["slot"].tolist()) == (FORMAT_VERSION, [[1, 2, 3]] * 4)
    assert fd.load(tmp_path / "all.npz")[1].wsr.tolist() == solution.wsr.tolist() * 2


def test_a_file_is_a_curve_of_any_study_whose_limit_it_keeps():
    problem, solution = fd.load(SHARED)
    ((_, scored),) = given_points([SHARED], [problem.replace(users_per_slot=None)], None)
    torch.testing.assert_close(scored.wsr, solution.wsr)
    for changes, cause in (({"users_per_slot": 1}, "slots"), ({"causal": False}, "in causal")):
        with pytest.raises(fd.InputError, match=cause):
            given_points([SHARED], [problem.replace(**changes)], None)


def test_training_data_must_have_the_scenarios_access():
    with pytest.raises(fd.InputError, match=r"solved with scenario\.access=sic"):
        from_results([str(SHARED)], fd.Scenario(nx=4, nz=2, groups=2, box_side_m=0.012))


def test_a_file_is_a_warm_start_that_warns_of_another_access():
    problem, solution = fd.load(SHARED)
    with pytest.warns(UserWarning, match="access=sic, not zf"):
        (layout,) = fd.WarmStart.load(SHARED)(problem.replace(access="zf"))
    assert torch.equal(layout.positions, solution.allocation.positions)
