import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.support.presets import preset_names


@pytest.mark.parametrize("preset", preset_names("scenario"))
def test_an_instance_depends_on_its_seed_and_number_alone(preset):
    scenario = fd.Scenario.preset(preset)
    many = scenario.sample(37, seed=3)
    one = scenario.replace(users=13, p_avg_dbm=0).sample(1, seed=3, first=34)
    assert torch.equal(many.source_positions[34], one.source_positions[0, : many.users])
    assert torch.equal(many.source_gains[34], one.source_gains[0, : many.users])
    assert not torch.isin(many.source_positions, scenario.sample(37, seed=4).source_positions).any()


def test_instances_stay_the_same_from_release_to_release():
    position = fd.Scenario().sample(1).source_positions[0, 0, 0]
    assert position.tolist() == pytest.approx(
        [0.11498051576290325, 3.870013970121783, 6.255876250813045], rel=1e-12
    )


def test_scatterers_stay_the_same_from_release_to_release():
    gain = fd.Scenario.preset("multipath").sample(1).source_gains[0, 0, 1].item()
    assert gain == pytest.approx((-0.008568615345848428 + 0.008598374381245858j), rel=1e-12)


def test_users_are_uniform_and_independent():
    x, y, z = fd.Scenario().sample(4000).source_positions.reshape(-1, 3).T
    distance = (x * x + y * y + z * z).sqrt()
    angles = y.atan2(x).rad2deg(), (z / distance).acos().rad2deg()
    shares = torch.stack([(distance - 5) / 5, *((angle - 30) / 90 for angle in angles)])
    even = torch.linspace(0, 1, shares.shape[1], dtype=torch.float64)
    assert (shares.sort().values - even).abs().max() < 0.01
    assert (shares.corrcoef() - torch.eye(3)).abs().max() < 0.02


def test_scatterers_share_the_power_of_line_of_sight():
    problem = fd.Scenario.preset("multipath", rician_k_db=3, pathloss_exponent=2.5).sample(3000)
    distance = problem.source_positions.norm(dim=-1)
    power = problem.source_gains.abs().square() * (distance[..., :1] / distance) ** 2.5 / 1e-3
    assert power.mean((0, 1)).tolist() == pytest.approx([2 / 3, 1 / 9, 1 / 9, 1 / 9], rel=0.03)
    assert problem.source_gains[..., 1:].sgn().mean().abs() < 0.01
    assert [float(end) for end in distance[..., 1:].aminmax()] == pytest.approx([1, 10], rel=1e-3)


def test_dependent_values_follow():
    problem = fd.Scenario(
        frequency_hz=29.9792458e9, bandwidth_hz=1e7, reference_loss_db="free_space"
    ).sample(1)
    assert problem.array.pitch == problem.array.min_spacing == pytest.approx(0.005)
    assert problem.noise.item() == pytest.approx(1e-12, rel=1e-9, abs=0)
    assert problem.source_gains[0, 0, 0].item() == pytest.approx(0.01 / (4 * torch.pi))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"user": 3}, "Did you mean 'users'"),
        ({"users": 2.5}, "scenario.users cannot be 2.5"),
        ({"papr": float("nan")}, "scenario.papr"),
        ({"groups": 6}, "Allowed: 2, 4, 8, 16, 32, 64"),
        ({"pitch_m": 0.001}, "break the minimum spacing"),
        ({"distance_m": [10, 5]}, "lower end comes first"),
        ({"weights": [1, 2]}, "2 values for 10 users"),
        ({"reference_loss_db": "free"}, "or free_space"),
        ({"wavelength_m": 0.01, "frequency_hz": 1e9}, "not both"),
    ],
)
def test_names_what_is_wrong(changes, cause):
    with pytest.raises(fd.InputError, match=cause):
        fd.Scenario.preset("paper", **changes).sample(1)
