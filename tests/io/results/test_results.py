from pathlib import Path

import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch import InputError, Scenario, check, evaluate
from fdfans_torch.io.results.results_file import load, save
from fdfans_torch.numerics.batch import Batch
from fdfans_torch.solving.solve import solve


def assert_same(found, wanted):
    for name, value in vars(wanted).items():
        other = getattr(found, name)
        if isinstance(value, Batch):
            assert_same(other, value)
        elif isinstance(value, torch.Tensor):
            torch.testing.assert_close(other, value, rtol=0, atol=0, msg=name)
        else:
            assert np.array_equal(other, value), name


@pytest.fixture
def saved(site, tmp_path):
    save(tmp_path / "results.npz", *site[1:])
    return tmp_path / "results.npz"


def rewrite(path, **changes):
    with np.load(path) as file:
        arrays = dict(file) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})


def test_round_trip_is_exact(site, saved):
    for found, wanted in zip(load(saved), site[1:], strict=True):
        assert_same(found, wanted)


def test_file_holds_plain_arrays(saved):
    with np.load(saved, allow_pickle=False) as file:
        types = {file[name].dtype.name for name in file if file[name].dtype.kind != "U"}
    assert types == {"float64", "complex128", "int64", "bool"}


def test_optional_arrays_may_be_missing_and_unknown_ones_are_ignored(site, saved):
    counts = [f"proposals_{name}" for name in vars(site[2].proposals)]
    rewrite(
        saved, notes=np.array([{}]), **dict.fromkeys(["pitch", "wavefront", "rest_wsr", *counts])
    )
    problem, solution = load(saved)
    assert (problem.array.nx, problem.array.nz, problem.array.groups) == (3, 2, 2)
    assert solution.rest_wsr.isnan().all()
    torch.testing.assert_close(evaluate(problem, solution.allocation).wsr, site[2].wsr)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4, "wsr": None}, "format_version is 4"),
        ({"wsr": None}, "lacks wsr"),
        ({"time": np.zeros((3, 3))}, r"time must have the shape \[3, 4\]"),
        ({"status": np.array([{}] * 3)}, "status holds Python objects"),
        ({"group": np.arange(6) % 2}, "consecutive groups"),
        ({"provenance": "{"}, "provenance"),
    ],
)
def test_bad_file_is_refused_by_name(saved, changes, message):
    rewrite(saved, **changes)
    with pytest.raises(InputError, match=f"results.npz: .*{message}"):
        load(saved)


@pytest.mark.parametrize("share", [0, 0.5])
def test_truncated_file_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="cut short"):
        load(saved)


def test_failed_write_keeps_the_earlier_file(site, saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(InputError, match="No space left"):
        save(saved, *site[1:])
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_solution_of_another_problem_is_refused(site, tmp_path):
    with pytest.raises(InputError, match="instances and users"):
        save(tmp_path / "results.npz", site[1][:2], site[2])


@pytest.mark.parametrize("scheme", ["fd_fans", "fd_fixed"])
def test_float32_is_stored_feasible_in_float64(scheme, tmp_path):
    rough = Scenario(users=3).sample(3).to(torch.float32)
    found = solve(rough, scheme=scheme)
    save(tmp_path / "results.npz", rough, found)
    problem, solution = load(tmp_path / "results.npz")
    assert check(problem, solution.allocation, scheme=scheme).feasible.all()
    assert torch.equal(solution.wsr, evaluate(problem, solution.allocation).wsr)
    assert torch.equal(solution.wsr, solution.history[:, -1])
    torch.testing.assert_close(solution.wsr.float(), found.wsr, rtol=1e-5, atol=0)


def test_a_spreadsheet_is_told_where_it_belongs():
    with pytest.raises(fd.InputError, match=r"site.xlsx: not a results file\. .* as input=\.$"):
        fd.load(Path(__file__).parents[3] / "examples" / "site.xlsx")
