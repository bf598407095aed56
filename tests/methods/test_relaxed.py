"""The WSR's active-set method, against the interior point method for any goal."""

import pytest
import torch

from fdfans_torch.methods.access import Effort
from fdfans_torch.methods.time_power import general, weighted_sum
from fdfans_torch.methods.time_power.optimum import optimum_of, proven_bound
from fdfans_torch.methods.time_power.tdma import TDMA
from fdfans_torch.model.link import Link
from fdfans_torch.objectives.goal import Goal


def drawn(users, snr_db, inr, papr, *, weighted=False, alike=False, half_duplex=False):
    generator = torch.Generator().manual_seed(users)
    spread, weights = torch.rand(2, users, 200, generator=generator, dtype=torch.float64).mT
    gain, ones = 10 ** ((snr_db + 15 * spread) / 10), torch.ones_like(spread[:, 0])
    gain = gain[:, :1].repeat(1, users) if alike else gain
    goal = Goal.weighted_sum(weights if weighted else torch.ones_like(weights))
    return Link(gain, inr * ones, papr * ones, goal, half_duplex)


def surely(link):
    return proven_bound(link, optimum_of(link, 1e-10))


@pytest.mark.parametrize(
    "link",
    [
        drawn(10, 15, 0, 2),
        drawn(10, 15, 2.5, 2),
        drawn(3, 15, 2.5, 10),
        drawn(10, -25, 0, 2),  # the time at peak power is not used up
        drawn(10, 15, 0, 2, half_duplex=True),
        drawn(20, 15, 1, 4, weighted=True),
        drawn(5, 15, 1, 2, alike=True),  # all share the kink
        drawn(10, 0, 0.01, 1),  # every slot radiates
        drawn(50, 15, 1, 2),  # users are sorted, and not compared in pairs
    ],
)
def test_the_active_set_mostly_closes_the_gap_and_at_the_interior_points_minimum(link):
    quick, done = weighted_sum.solve(link, 1e-9, None, False)
    assert done.double().mean() > 0.9
    torch.testing.assert_close(quick.bound[done], surely(link)[done], rtol=2e-9, atol=0)


def test_the_interior_point_finishes_what_the_active_set_cannot():
    link = drawn(3, 15, 2, 1)
    assert 0 < weighted_sum.solve(link, 1e-9, None, False)[1].sum() < len(link)
    torch.testing.assert_close(TDMA.bound(link), surely(link), rtol=2e-9, atol=0)


@pytest.mark.parametrize("link", [drawn(10, 15, 2, 2), drawn(10, 15, 0.07, 2), drawn(3, 25, 1, 5)])
def test_the_active_sets_patterns_are_as_good_as_the_interior_points(link):
    found, other = TDMA.schedule(link), general.solve(link, 0, None, Effort.FULL)
    assert (link.merit(found.schedule) >= link.merit(other.schedule) * (1 - 1e-5)).all()
