"""The lattice's maps, their peaks, the exchange's step and the choice of roles."""

import itertools

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.search.exchange import exchange_step
from fdfans_torch.methods.search.peaks import BARRED, best_peaks
from fdfans_torch.methods.search.places import Places
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.regroup import regroup
from fdfans_torch.methods.search.worth import Worth
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.gains import gains_at
from fdfans_torch.model.problem import peak_gains
from fdfans_torch.model.schemes import SCHEMES

GEOMETRIES = [
    {},
    {"box_side_m": 0.001},
    {"box_side_m": 0.006},
    {"nx": 5, "nz": 4, "groups": 10},
    {"nx": 1, "nz": 12, "groups": 2},
    {"pitch_m": "tiled", "box_side_m": 0.004},
    {"pitch_m": 0.1, "box_side_m": 0.01},
    {"pitch_m": 0.0105, "box_side_m": 0.01},
    {"pitch_m": 0.004, "min_spacing_m": 0.0037},
    {"pitch_m": 0.0002, "min_spacing_m": 0.0001},
    {"scatterers": 11},
]
PLANS = [SearchPlan(), SearchPlan(exact_moves=True)]


def factory(instances=2, **changes):
    keys = {"nx": 4, "nz": 3, "groups": 6, "users": 3, "box_side_m": 0.02} | changes
    return fd.Scenario.preset("factory", **keys).sample(instances, seed=2)


def value_at(model, point):
    return model.value_at(point.replace(channel=model.field.at(point.x, point.z)))


def is_feasible(problem, point):
    return layout_feasible(problem, point.layout(problem.wavelength), SCHEMES["fd_fans"]).all()


@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("wavefront", ["exact", "fresnel", "planar"])
def test_the_map_is_that_of_the_channel(wavefront, phases):
    problem = factory(pitch_m="tiled", box_side_m=0.009, nx=2, groups=2)
    problem = problem.replace(wavefront=wavefront)
    lattice, channels, *_ = Places.of(problem.replace(beam="steered" if phases else "ideal"), 0.25)
    prices = torch.tensor([[1.0, 0.0, 3.0], [2.0, 5.0, 1.0]], dtype=torch.float64)
    prices = prices[:, None] / prices.sum(1)[:, None, None]
    each = prices[:, None, None]
    maps = channels.maps(
        Worth(each.expand(-1, 1, 1, 2, -1), *[0j * each[..., : int(phases), :]] * 2)
    )
    points = torch.cartesian_prod(lattice.z.points, lattice.x.points).flip(-1)
    gains = gains_at(problem, points * problem.wavelength) / peak_gains(problem)[..., None]
    assert (maps - prices @ gains).abs().max() < (0.01 if wavefront == "exact" else 1e-4)


@pytest.mark.parametrize("step", [0.5, 0.25, 0.1])
@pytest.mark.parametrize("geometry", [GEOMETRIES[0], GEOMETRIES[3], GEOMETRIES[8]], ids=str)
def test_peaks_keep_the_spacing_from_each_other_and_from_all_antennas(anchored, geometry, step):
    problem = factory(4, **geometry)
    model, point = anchored(problem, precision=torch.float32)
    places = Places.of(problem, step)
    worth = model.worth(model.prices(point))
    leaks = torch.zeros(4, 2, point.x.shape[1])
    peaks = best_peaks(model, worth, leaks, point, places, 16)
    assert (peaks.worth.diff() <= 0).all()
    offered = torch.stack(places.lattice.coordinates(peaks.numbers), -1)
    for instance, role in itertools.product(range(4), range(2)):
        free = offered[instance, role, peaks.worth[instance, role] > -BARRED / 2]
        antennas = torch.stack((point.x[instance], point.z[instance]), -1)
        assert len(free) > 1
        assert torch.pdist(torch.cat((free, antennas))).min() > places.region.spacing - 1e-9


@pytest.mark.parametrize("plan", PLANS, ids=["plain", "exact"])
@pytest.mark.parametrize(
    "keys", [*GEOMETRIES, {"beam": "steered"}, {"objective": "max_min"}], ids=str
)
def test_an_exchange_step_stays_feasible_and_never_lowers_the_model(anchored, keys, plan):
    problem = factory(4, **keys)
    model, point = anchored(problem, precision=torch.float32)
    places, values = Places.of(problem, 0.25), [value_at(model, point)]
    for _ in range(4):
        point = exchange_step(model, point, places, plan)
        values.append(model.value_at(point))
        assert is_feasible(problem, point)
    assert (torch.stack(values).diff(dim=0) >= -1e-12).all()
    torch.testing.assert_close(point.channel, model.field.at(point.x, point.z), rtol=0, atol=0.05)
    assert "box_side_m" in keys or "pitch_m" in keys or (value_at(model, point) > values[0]).all()


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
def test_an_exchange_step_is_feasible_whatever_its_prices(anchored, geometry):
    problem = factory(4, **geometry)
    model, point = anchored(problem, precision=torch.float32)
    weights = torch.tensor([[1.0], [0.0], [torch.nan], [-1e300]], dtype=torch.float64).expand(4, 3)
    model = model.replace(utility=model.utility.replace(weights=weights))
    places = Places.of(problem, 0.25)
    for plan in PLANS:
        assert is_feasible(problem, exchange_step(model, point, places, plan))


def values_of_all_splits(model, point, groups):
    """[splits, B], and the splits."""
    chosen = itertools.combinations(range(groups), groups // 2)
    splits = torch.tensor([[group in tx for group in range(groups)] for tx in chosen]).double()
    masks = splits.repeat_interleave(point.tx.shape[1] // groups, 1)[:, None]
    masks = masks.expand(-1, len(point), -1)
    return torch.stack([value_at(model, point.replace(tx=tx, rx=1 - tx)) for tx in masks]), splits


@pytest.mark.parametrize("preset", ["multipath", "factory"])
@pytest.mark.parametrize("groups", [2, 4])
def test_regrouping_finds_the_best_split_of_few_groups(small, anchored, preset, groups):
    model, point = anchored(small(preset, 8, groups=groups, si_residual_db=-60))
    found = regroup(model, point, groups, 10)
    values, _ = values_of_all_splits(model, point, groups)
    torch.testing.assert_close(value_at(model, found), values.amax(0))


@pytest.mark.parametrize("preset", ["multipath", "factory"])
def test_no_swap_improves_a_split_after_regrouping(small, anchored, preset):
    model, point = anchored(small(preset, 8, groups=8, si_residual_db=-60))
    found = regroup(model, point, 8, 20)
    values, splits = values_of_all_splits(model, point, 8)
    swapped = splits @ found.tx.T == 3
    assert (found.tx.sum(1) == 4).all() and (found.tx != point.tx).any()
    assert (value_at(model, found) >= values.where(swapped, -torch.inf).amax(0) - 1e-9).all()
