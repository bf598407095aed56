from pathlib import Path

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES

SCENARIO = fd.Scenario.preset("multipath", nx=6, nz=5, groups=2, box_side_m=0.02, users=5)
WORDS = ["scenario=multipath", "scenario.nx=6", "scenario.nz=5", "scenario.groups=2"]
WORDS += ["scenario.box_side_m=0.02", "scenario.users=5", "plots=false"]
IDLE = fd.Solver(positions="none", roles="none")


def saved(path, problem):
    fd.save(path, problem, solution := fd.solve(problem))
    return solution


def test_the_command_starts_from_an_earlier_run_in_any_batches(run):
    earlier = saved("earlier.npz", SCENARIO.sample(3))
    words = [*WORDS, "warm_start=earlier.npz", "scenario.p_avg_dbm=21"]
    assert run(*words, "instances=3", "batch_size=2", "output_dir=out")[0] == 0
    problem, solution = fd.load("out/results.npz")
    wanted = fd.allocate(problem, earlier.allocation.layout).value
    assert solution.history[:, 0].tolist() == pytest.approx(wanted.tolist())
    for more, cause in (
        (["instances=4"], "holds 3 instances, and this run has 4"),
        (["instances=3", "first_instance=1"], "has no instance 3"),
        (["instances=3", "scenario.nz=6"], "is for 6×5 antennas"),
    ):
        assert cause in run(*words, *more)[2]
    assert not Path("outputs").exists()


def test_a_layout_is_dropped_where_the_channel_has_changed_too_much(tmp_path):
    problem = SCENARIO.sample(2)
    saved(tmp_path / "earlier.npz", problem)
    elsewhere = SCENARIO.sample(1, first=1, seed=9)
    changed = fd.Problem.cat([elsewhere, problem[0]])
    solution = fd.solve(changed, start=fd.WarmStart.load(tmp_path / "earlier.npz")(changed))
    assert solution.proposals.dropped_starts.tolist() == [1, 0]
    # The rest layout takes a dropped start's place, beside the search's own starts.
    from_rest = fd.solve(elsewhere, start=SCHEMES["fd_fans"].home(elsewhere))
    torch.testing.assert_close(solution.value[0], from_rest.value[0])
    assert solution.value[0] >= fd.solve(elsewhere).value[0] - 1e-6


def test_beams_carry_over_and_are_left_out_where_there_are_none(tmp_path):
    problem = SCENARIO.replace(beam="steered").sample(1)
    earlier = saved(tmp_path / "earlier.npz", problem)
    start = fd.WarmStart.load(tmp_path / "earlier.npz")
    assert torch.equal(start(problem)[0].beams, earlier.allocation.beams)
    plain = problem.replace(beam="ideal")
    with pytest.warns(UserWarning, match="was solved with beam=steered, not ideal"):
        starts = start(plain)
    assert not fd.solve(plain, IDLE, start=starts).proposals.dropped_starts.any()


def test_positions_that_were_never_searched_do_not_silently_replace_the_search(tmp_path):
    problem, path = SCENARIO.sample(1), tmp_path / "earlier.npz"
    for how in ({"scheme": "fd_fixed"}, {"solver": IDLE}):
        fd.save(path, problem, fd.solve(problem, **how))
        with pytest.raises(fd.InputError, match="did not move the antennas"):
            fd.WarmStart.load(path)
    fd.save(path, problem, fd.solve(problem, fd.Solver.preset("local", rounds=1)))
    started = fd.solve(problem, start=fd.WarmStart.load(path)(problem))
    assert started.value >= fd.solve(problem).value - 1e-6
