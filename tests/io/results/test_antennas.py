import numpy as np
import pytest
import torch

import fdfans_torch as fd

SMALL = fd.Scenario(nx=2, nz=2, groups=2, users=2)
STILL = fd.Solver(positions="none", roles="none")
ONE = {"nx": 1, "nz": 1, "groups": 1}


@pytest.mark.parametrize(
    "keys",
    [
        {"box_side_wavelengths": [3, 3]},
        {"box_side_m": [0.007, 0.011]},
        {"box_side_wavelengths": [3, 0]},
        {"port_step_wavelengths": 0.3},
        {"region_wavelengths": [2.3, 1], "port_step_wavelengths": 0.5},
        ONE | {"region_wavelengths": 2},
    ],
    ids=str,
)
def test_a_placement_comes_back_also_from_its_boxes_alone(tmp_path, keys):
    problem, path = SMALL.replace(**keys).sample(1), tmp_path / "results.npz"
    fd.save(path, problem, fd.solve(problem, STILL, scheme="hd_fans_full"))
    assert fd.load(path)[0].array == problem.array
    arrays = dict(np.load(path))
    assert arrays["format_version"] == 3
    assert np.diff(arrays["boxes"], axis=1).max() == pytest.approx(arrays["box_side"])

    del arrays["placement"], arrays["box_aspect"], arrays["pitch"]
    np.savez(path, **arrays)
    found, cpu = fd.load(path)[0].array, torch.device("cpu")
    torch.testing.assert_close(found.room(cpu), problem.array.room(cpu), rtol=0, atol=1e-14)
    assert found.port_step == problem.array.port_step
