import numpy as np
import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.plots.field import field_figure
from fdfans_torch.plots.prices import role_prices


def at_rest(problem):
    return problem, fd.solve(problem, fd.Solver(positions="none", roles="none"))


def worths(problem, solution, positions):
    """[B, 2, n] of a TX and of an RX antenna."""
    channel = problem.channel(positions)
    return torch.stack(
        [
            (prices @ channel).abs().square().sum(1)
            if prices.is_complex()
            else (prices[:, None] @ channel.abs().square())[:, 0]
            for prices in role_prices(problem, solution)
        ],
        1,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"access": "zf"},
        {"access": "mmse", "standby_power_w": 1e-6, "sending_power_w": 1e-6},
        {"access": "sic", "causal": True},
    ],
    ids=lambda keys: keys.get("access", "tdma"),
)
def test_the_field_at_an_antenna_is_the_slope_of_the_wsr_in_its_role(small, keys):
    problem, solution = at_rest(small("multipath", 1, **keys))
    assert solution.allocation.slot[0].bincount()[1:].max() > 1 or not keys
    found = solution.allocation
    tx, rx = (role.double().requires_grad_() for role in (found.tx, found.rx))
    slopes = torch.autograd.grad(fd.evaluate(problem, found.replace(tx=tx, rx=rx)).wsr, (tx, rx))
    field = worths(problem, solution, found.positions)
    torch.testing.assert_close(field, torch.stack(slopes, 1))


def test_under_a_harvester_the_tx_field_follows_its_slope(small):
    keys = {"harvester": "threshold", "sensitivity_dbm": -33, "si_residual_db": None}
    problem, solution = at_rest(small("multipath", 1, **keys))
    tx = solution.allocation.tx.double().requires_grad_()
    (slope,) = torch.autograd.grad(fd.evaluate(problem, solution.allocation.replace(tx=tx)).wsr, tx)
    field = worths(problem, solution, solution.allocation.positions)
    torch.testing.assert_close(field[:, 0], slope)


def test_under_chosen_beams_the_tx_antennas_are_worth_what_the_rx_antennas_are(small):
    """With a linear harvester the rates depend on the product of the two gains alone."""
    problem, solution = at_rest(small("multipath", 1, beam="steered", si_residual_db=None))
    found = solution.allocation
    down, up = worths(problem, solution, found.positions).unbind(1)
    assert float(down[found.tx].sum()) == pytest.approx(float(up[found.rx].sum()), rel=1e-2)


@pytest.mark.parametrize(
    ("preset", "box_side_m", "access"),
    [("multipath", 0, "tdma"), ("tiled", 0.05, "tdma"), ("multipath", 0, "zf")],
)
def test_pixels_and_antennas_are_where_they_belong(small, preset, box_side_m, access):
    problem, solution = at_rest(small(preset, 1, box_side_m=box_side_m, access=access))
    axes = [axes for axes in field_figure(problem, solution).axes if axes.images][-1]
    pixels, (left, right, bottom, top) = axes.images[0].get_array(), axes.images[0].get_extent()
    row, column = 10, 90
    x = left + (right - left) * (column + 0.5) / pixels.shape[1]
    z = bottom + (top - bottom) * (row + 0.5) / pixels.shape[0]
    field = worths(problem, solution, torch.tensor([[x, z]], dtype=torch.float64) / 1e3)
    assert pixels[row, column] == pytest.approx(float(field[0, 1]))
    found = solution.allocation
    np.testing.assert_allclose(axes.lines[1].get_xydata(), 1e3 * found.positions[found.rx])


@pytest.mark.parametrize(
    "changes", [{"weights": 0}, {"source_gains": torch.zeros(1, 4, 4)}, {"noise": float("nan")}]
)
def test_an_instance_without_a_rate_has_no_field(small, changes):
    figure = field_figure(*at_rest(small("multipath", 1).replace(**changes)))
    assert (figure.axes[0].images[0].get_array() == 0).all()
