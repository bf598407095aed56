"""Rectangles, tracks, a shared region and ports."""

import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.gains import gains_at
from fdfans_torch.model.link import unit_link
from fdfans_torch.model.schemes import SCHEMES

PLACEMENTS = [
    {"box_side_m": [0.012, 0]},
    {"box_side_wavelengths": [1, 3]},
    {"region_wavelengths": 4},
    {"region_wavelengths": [5, 2], "port_step_wavelengths": 0.5},
    {"box_side_wavelengths": 3, "port_step_wavelengths": 0.37},
    {"region_wavelengths": 6, "port_step_wavelengths": 1.1},
    {"box_side_wavelengths": 2, "port_step_wavelengths": 0.01},
    {"box_side_wavelengths": [0, 4], "port_step_wavelengths": 0.25},
]
SYSTEMS = [{}, {"objective": "max_min"}, {"beam": "steered"}]


@pytest.mark.parametrize("number", range(len(PLACEMENTS)))
def test_antennas_keep_their_places_and_gain(small, number):
    keys, scheme = PLACEMENTS[number], [*SCHEMES][(3 * number) % len(SCHEMES)]
    problem = small(
        "factory", 2, users=3, groups=2, si_residual_db=None, **keys, **SYSTEMS[number % 3]
    )
    solution = fd.solve(problem, fd.Solver(rounds=1), scheme=scheme)
    assert fd.check(problem, solution.allocation, scheme=scheme).feasible.all()
    assert not solution.proposals.infeasible.any()
    assert (solution.value <= solution.upper_bound).all()
    assert not SCHEMES[scheme].moves or (solution.value > solution.rest_value).all()

    positions, rest = (
        each / problem.wavelength
        for each in (solution.allocation.positions, problem.rest_positions)
    )
    sides = torch.tensor(keys.get("box_side_m", 0.0)) / problem.wavelength
    sides = sides + torch.tensor(
        keys.get("box_side_wavelengths", keys.get("region_wavelengths", 0))
    )
    centres = 0 if "region_wavelengths" in keys else rest
    assert ((positions - centres).abs() <= sides / 2 + 1e-6).all()
    if step := keys.get("port_step_wavelengths"):
        torch.testing.assert_close((positions - rest) / step, ((positions - rest) / step).round())


@pytest.mark.parametrize("method", ["gradient", "paper", "particle_swarm", "random"])
def test_other_methods_keep_to_the_ports(small, method):
    problem = small("multipath", region_wavelengths=4, port_step_wavelengths=0.25)
    options = {"iterations": 5} if method == "particle_swarm" else {}
    solution = fd.solve(
        problem, fd.Solver(positions=method, roles="none", rounds=1, options=options)
    )
    assert not solution.proposals.infeasible.any() and (solution.value > solution.rest_value).any()


def test_a_place_between_ports_is_infeasible(small):
    problem = small(port_step_wavelengths=0.5)
    allocation = fd.solve(problem, scheme="fd_fixed").allocation
    for steps, feasible in ((1.0, True), (0.9, False)):
        moved = allocation.replace(positions=allocation.positions + steps * problem.wavelength / 2)
        assert (fd.check(problem, moved).feasible == feasible).all()


def test_one_antenna_finds_the_highest_peak():
    scenario = fd.Scenario.preset("multipath", nx=1, nz=1, groups=1, users=1, region_wavelengths=3)
    problem = scenario.sample(4)
    positions = fd.solve(problem, scheme="hd_fans_full").allocation.positions
    side = torch.linspace(-1.5, 1.5, 100, dtype=torch.float64) * problem.wavelength
    highest = gains_at(problem, torch.cartesian_prod(side, side)).amax((1, 2))
    assert (gains_at(problem, positions).flatten() > 0.995 * highest).all()
    with pytest.raises(fd.InputError, match="hd_fans_full"):
        fd.solve(problem)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"region_wavelengths": [8, 2]}, "do not fit their region.*along z"),
        ({"region_wavelengths": 8, "box_side_wavelengths": 2}, "not both"),
        ({"box_side_m": [1, 2, 3]}, r"one number, or \[x,z\]"),
        ({"nx": 1, "nz": 1}, "one group"),
    ],
)
def test_a_placement_that_cannot_be_is_refused(keys, words):
    with pytest.raises(fd.InputError, match=words):
        fd.Scenario(**keys)


def best_of_all_ports(instance):
    """The best value over all TX and RX sets of a region's ports, which keep the spacing."""
    steps = torch.arange(-6.0, 7, dtype=torch.float64) * instance.array.port_step
    ports = torch.cartesian_prod(steps, steps) + instance.rest_positions[0]
    ports = ports[(ports.abs() <= instance.array.box_side / 2).all(1)]
    sets = torch.tensor([*itertools.combinations(range(len(ports)), instance.array.size // 2)])
    tx, rx = (sets[:, None, :, None] != sets[:, None]).all(3).all(2).triu().nonzero().T
    sums, unit = gains_at(instance, ports)[0].T[sets].sum(1), unit_link(instance)
    snr = unit.snr * sums[tx] * sums[rx]
    # Only the leaders by a figure that is close to the value are solved.
    fair = instance.objective == "max_min"
    figure = -(1 / (snr * instance.users).log1p()).sum(1) if fair else snr.sum(1)
    likely = snr[figure.topk(min(len(snr), 200)).indices]
    return fd.solve_time_power(likely, inr=unit.inr[0], objective=instance.objective).value.max()


@pytest.mark.parametrize(("nx", "objective"), [(2, "max_min"), (4, "wsr")])
def test_few_ports_are_searched_as_well_as_by_enumeration(nx, objective):
    keys = {"nx": nx, "nz": 1, "groups": 2, "users": 5, "si_residual_db": None, "p_avg_dbm": 30}
    keys["region_wavelengths"] = 2.1
    problem = fd.Scenario.preset(
        "multipath", port_step_wavelengths=0.5, objective=objective, **keys
    ).sample(8)
    best = torch.stack([best_of_all_ports(problem[index]) for index in range(len(problem))])
    torch.testing.assert_close(fd.solve(problem).value, best, rtol=1e-6, atol=0)


def test_many_antennas_on_ports_beat_the_fixed_array(small):
    problem = small("multipath", 4, nz=4, port_step_wavelengths=0.25)
    assert (fd.solve(problem).value > fd.solve(problem, scheme="fd_fixed").value).all()
