"""Where an antenna is worth most: the users' gains, each weighted by its price."""

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from torch import Tensor

from fdfans_torch.model.allocation import Layout, Solution
from fdfans_torch.model.estimate import without_errors
from fdfans_torch.model.gains import channel_at, gains_at
from fdfans_torch.model.link import goal_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.model.traits import has_peaks
from fdfans_torch.plots.layout import draw_antennas
from fdfans_torch.plots.prices import role_prices
from fdfans_torch.plots.room import outline_room
from fdfans_torch.plots.style import MILLIMETRES, ORANGE, Picture

_POINTS = 128  # along a panel's side
_CLOSE_UP = 8  # wavelengths across
_COARSEST = 1 / 3  # wavelengths a pixel, beyond which fringes would alias
_PIECE_POINTS = 1024
_LEAST_SPAN = 1e-6  # of the field, so that rounding is drawn flat


def _field(problem: Problem, prices: Tensor, centre: Tensor, half: Tensor) -> Tensor:
    """The worth [z, x] at the pixels of a window ([2] each, metres).

    That is Σ price·|h|² for real prices [K], and Σ_r |Σ_k c·h|² for a complex mixture [R, K].
    """

    def worth(points: Tensor) -> Tensor:
        if prices.is_complex():
            return (prices @ channel_at(problem, points[None])[0]).abs().square().sum(0)
        return prices @ gains_at(problem, points[None])[0]

    steps = (2 * torch.arange(_POINTS, device=half.device).to(half) + 1) / _POINTS - 1
    points = centre + half * torch.cartesian_prod(steps, steps).flip(-1)
    return torch.cat([*map(worth, points.split(_PIECE_POINTS))]).view(_POINTS, _POINTS)


def _mean_field(problem: Problem, prices: Tensor, centre: Tensor, half: Tensor) -> Tensor:
    """As `_field`, but its mean over the fringes: there the powers of all paths add up."""
    prices = prices.abs().square().sum(0) if prices.is_complex() else prices
    paths = zip(problem.source_positions.split(1, 2), problem.source_gains.split(1, 2), strict=True)
    parts = (problem.replace(source_positions=at, source_gains=gains) for at, gains in paths)
    return torch.stack([_field(part, prices, centre, half) for part in parts]).sum(0)


def field_figure(problem: Problem, solution: Solution) -> Figure:
    """The first instance: a row for each role, with the whole area and a close-up."""
    problem, solution = problem[0].to(torch.float64), solution[0].to(torch.float64)
    problem, layout = without_errors(problem).replace(wavefront="exact"), solution.allocation.layout
    prices, array = [each[0] for each in role_prices(problem, solution)], problem.array
    margin = max(array.min_spacing, problem.wavelength / 2)
    half = problem.p_avg.new_tensor(array.sides()) / 2 + margin
    close = half.clamp(max=_CLOSE_UP * problem.wavelength / 2)
    zoomed = bool(half.max() > 1.5 * close.max())
    figure = Picture(figsize=(8.4 if zoomed else 5.2, 7.4))
    rows = figure.subplots(2, 1 + zoomed, squeeze=False)
    coarse = 2 * float(half.max()) / _POINTS > _COARSEST * problem.wavelength
    blurred = coarse and has_peaks(problem)
    field = _mean_field if blurred else _field
    whole, unit = torch.stack([field(problem, each, 0 * half, half) for each in prices]), 1.0
    # Only a WSR's own weights give the multipliers a unit. Others are known up to a factor.
    absolute = goal_of(problem).is_weighted_sum
    if not absolute and (top := whole.nan_to_num(0.0, 0.0, 0.0).max()) > 0:
        unit = float(top)
    note = ", averaged over its fringes" if blurred else ""
    for index, (name, role) in enumerate((("TX", layout.tx[0]), ("RX", layout.rx[0]))):
        views = [(f"{name} field{note}", whole[index] / unit, 0 * half, half, 4.5)]
        if zoomed:
            centre = _busiest(layout.positions[0][role], close).clamp(close - half, half - close)
            near = _field(problem, prices[index], centre, close) / unit
            views.append(("Close-up of the frame", near, centre, close, 7.0))
            corner, sides = ((part * MILLIMETRES).tolist() for part in (centre - close, 2 * close))
            rows[index, 0].add_patch(
                Rectangle(tuple(corner), *sides, fill=False, ec=ORANGE, zorder=3)
            )
        values = torch.stack([view[1] for view in views]).nan_to_num(0.0, 0.0, 0.0)
        low, high = float(values.min()), float(values.max())
        high = max(high, low * (1 + _LEAST_SPAN)) or 1.0
        for axes, (title, *window, size) in zip(rows[index], views, strict=True):
            _draw_panel(axes, layout, size, *window)
            if find_scheme(solution.scheme).moves and array.box_side:
                outline_room(axes, array)
            axes.images[0].set_clim(low, high)
            axes.set(title=title, xlabel="x (mm)", ylabel="z (mm)")
        label = f"worth of one {name} antenna ({'bit/s/Hz' if absolute else 'relative'})"
        figure.colorbar(rows[index, 0].images[0], ax=rows[index], label=label, shrink=0.9)
    title = f"User-weighted field of instance {int(problem.instance_id)}, {solution.scheme}"
    if prices[1].is_complex():
        title += f"\nRX: to first order, as {problem.access} combines the chosen slots"
    figure.suptitle(title)
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _busiest(positions: Tensor, half: Tensor) -> Tensor:
    """The middle [2] of the most antennas [n, 2] that lie within `half` [2] of one of them."""
    neighbours = ((positions[:, None] - positions).abs() < half).all(-1)
    return positions[neighbours[neighbours.sum(-1).argmax()]].mean(0)


def _draw_panel(
    axes: Axes, layout: Layout, size: float, field: Tensor, centre: Tensor, half: Tensor
) -> None:
    (left, bottom), (right, top) = (
        (corner * MILLIMETRES).tolist() for corner in (centre - half, centre + half)
    )
    axes.imshow(field.cpu().numpy(), "gray", origin="lower", extent=(left, right, bottom, top))
    draw_antennas(axes, layout, size)
    for line in axes.lines:
        line.set(markeredgecolor="white", markeredgewidth=0.4)
    axes.set(xlim=(left, right), ylim=(bottom, top))
