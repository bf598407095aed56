"""The two methods that minimise the WSR's dual."""

import pytest
import torch

from fdfans_torch.methods.time_power import active_set, barrier
from fdfans_torch.methods.time_power.prices import DEAFENING, Users, opening_prices
from fdfans_torch.methods.time_power.relaxed import relax


def drawn(users, snr_db, inr, papr, *, weighted=False, alike=False):
    generator = torch.Generator().manual_seed(users)
    spread, weights = torch.rand(2, users, 200, generator=generator, dtype=torch.float64)
    gain, ones = 10 ** ((snr_db + 15 * spread) / 10), torch.ones_like(spread[0])
    gain = gain[:1].repeat(users, 1) if alike else gain
    weights = weights / weights.amax(0) if weighted else ones[None]
    return Users(gain, weights, inr * ones, papr * ones, ones)


def quickly(users):
    return active_set.minimise(users, 1e-9, *opening_prices(users))


@pytest.mark.parametrize(
    "users",
    [
        drawn(10, 15, 0, 2),
        drawn(10, 15, 2.5, 2),
        drawn(3, 15, 2.5, 10),
        drawn(10, -25, 0, 2),  # the time at peak power is not used up
        drawn(10, 15, DEAFENING, 2),
        drawn(20, 15, 1, 4, weighted=True),
        drawn(5, 15, 1, 2, alike=True),  # all share the kink
    ],
)
def test_the_active_set_mostly_closes_the_gap_and_at_the_barriers_minimum(users):
    quick, sure = quickly(users), barrier.minimise(users, 1e-9)
    assert sure.done.all() and quick.done.double().mean() > 0.9
    torch.testing.assert_close(quick.bound[quick.done], sure.bound[quick.done], rtol=2e-9, atol=0)


def test_the_barrier_finishes_what_the_active_set_cannot():
    users = drawn(3, 15, 2, 1)
    assert 0 < quickly(users).done.sum() < len(users.inr)
    found = relax(users)
    assert found.done.all()
    torch.testing.assert_close(found.bound, barrier.minimise(users, 1e-9).bound, rtol=2e-9, atol=0)
