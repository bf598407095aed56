"""How starts are scored: the guard against a step that loses, and limits that a point bends."""

import torch

from fdfans_torch.methods.region import Region
from fdfans_torch.methods.search.plan import Freedom
from fdfans_torch.methods.search.polish import overrating, polish
from fdfans_torch.methods.search.population import Population, TrustRegion
from fdfans_torch.model.schemes import SCHEMES


def population(problem, model, point, before):
    zeros, region = torch.zeros_like(point.x[:, 0]), Region.of(problem)
    scheme = SCHEMES["fd_fans"]
    free = Freedom(positions=True, roles=True, beams=False)
    rules = region, scheme, free, model.pool
    return Population(problem, model.field, point, before, zeros, zeros + 1, *rules)


def moved(model, point, x, z):
    return point.replace(x=x, z=z, channel=model.field.at(x, z))


def test_the_guard_keeps_the_better_point_and_damps_after_a_loss(small, anchored):
    problem = small("multipath", 12)
    model, home = anchored(problem)
    shifted = moved(model, home, home.x + 0.7, home.z)
    merits = [population(problem, model, at, at).scored(0.1)[1].merit for at in (shifted, home)]
    lost = merits[0] < merits[1]
    kept, found = TrustRegion(**vars(population(problem, model, shifted, home))).accepted(0.1)
    assert lost.any() and not lost.all()
    torch.testing.assert_close(found.merit, torch.maximum(*merits))
    torch.testing.assert_close(kept.point.x, home.x.where(lost[:, None], shifted.x))
    assert ((kept.damping > 1) == lost).all()


def test_the_overrating_of_a_soft_polish_predicts_the_loss_at_firm_limits(small, anchored):
    problem = small("multipath", 12, box_side_m=0.001)
    model, home = anchored(problem)
    region, values = Region.of(problem), []
    for softness in (0.001, 0.05):
        point = polish(model, home, region, softness, 300, 1e-12)
        values.append(model.value_at(moved(model, point, point.x, point.z)) / model.utility.span)
    predicted = overrating(model, point, region, softness).mean()
    assert 0.7 < (values[1] - values[0]).mean() / predicted < 1.4
