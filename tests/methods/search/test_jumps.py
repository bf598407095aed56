import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.jumps import DRAWS, jumps
from fdfans_torch.methods.search.plan import SearchPlan
from fdfans_torch.methods.search.polish import overrating, polish
from fdfans_torch.numerics.keyed_random import uniform


@pytest.mark.parametrize("beam", ["ideal", "steered"])
def test_jumps_leave_the_optima_at_which_a_polish_ends(anchored, beam):
    keys = {"nx": 4, "nz": 3, "users": 4, "box_side_wavelengths": 1, "beam": beam}
    problem = fd.Scenario.preset("multipath", objective="proportional", **keys).sample(6, seed=3)
    (model, point), region = anchored(problem), Region.of(problem)

    def settled(point):
        point = polish(model, point, region, 0.01, 300, 1e-9)
        point = point.replace(channel=model.field.at(point.x, point.z))
        return point, model.value_at(point) - overrating(model, point, region, 0.01) / 2

    point, before = settled(point)
    chance = uniform(torch.arange(4), (0,), (6 * 16, *DRAWS))
    _, after = settled(jumps(model, point, region, SearchPlan(first_softness=0.05), chance))
    assert (after > before - 1e-3).all()
    assert (after - before).mean() > 0.03
