"""The power that arrives over the site, where that is enough to wake a user, and who runs."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from torch import Tensor

from fdfans_torch.io.reports.readable import (
    decibels_short,
    peak_received_power,
    placed,
    site_positions,
    strongest_gain,
)
from fdfans_torch.io.reports.verdict import REASONS, RELIABLE_PERCENT, Verdict
from fdfans_torch.io.results.results_file import as_stored
from fdfans_torch.model.allocation import Allocation, Solution
from fdfans_torch.model.estimate import without_errors
from fdfans_torch.model.problem import PER_USER, Problem, site_ids
from fdfans_torch.model.traits import with_plain_uplink
from fdfans_torch.numerics.batch import indices
from fdfans_torch.physics.beams import BEAMS
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.plots.site import MOST_LABELS, draw_station, place_labels
from fdfans_torch.plots.style import VERMILION, Picture, shortened
from fdfans_torch.scenarios.keys import station_of
from fdfans_torch.scenarios.scenario import Scenario

_POINTS = 160  # along a side
_WEIGHTS_AT_ONCE = 2**19
_MARGIN = 0.15  # of the site's extent
_MOST_SPAN_DB = 50
_MARKERS = ("X", "v", "D")  # of the `REASONS`
_COLOURS = "YlGnBu_r"


def power_at(problem: Problem, allocation: Allocation, points: Tensor) -> Tensor:
    """The most watts [n] that reach points [n, 3] of the array's frame, in one instance.

    Scatterers belong to users, so a point has only a line of sight, as strong as their median one.
    """
    direct = problem.source_gains[..., 0].abs()[placed(problem)]
    amplitude = direct[direct > 0].nanmedian()
    highest = allocation.power.where(allocation.time > 0, 0.0).max()
    alone = with_plain_uplink(without_errors(problem)).replace(
        source_positions=problem.source_positions[:, :1, :1],
        source_gains=amplitude.view(1, 1, 1),
        antenna_gains=None,
        **dict.fromkeys(PER_USER, 0.0),
        **{"user_mask": True, "user_names": ""},
    )
    weights = problem.array.size if allocation.beams is None else allocation.beams.numel()
    parts = []
    for part in points.split(max(1, _WEIGHTS_AT_ONCE // weights)):
        copies = part.new_zeros(len(part), dtype=torch.int64)
        probes = alone[copies].replace(source_positions=part[:, None, None])
        parts.append(strongest_gain(probes, allocation.layout[copies])[:, 0])
    return highest * torch.cat(parts)


def coverage_figure(
    problem: Problem, solution: Solution, scenario: Scenario, verdict: Verdict | None = None
) -> Figure:
    """The first instance from above, in the level plane at its users' median height.

    Who runs is marked by any `verdict`, or else over the problem's draws of that site.
    """
    draws = indices(site_ids(problem) == site_ids(problem)[0]) if problem.site_id is not None else 0
    problem, solution = as_stored(problem[draws].replace(wavefront="exact"), solution[draws])
    verdict = (verdict or Verdict.of([(problem, solution)]))[0]
    problem, allocation = problem[0], solution.allocation[0]
    places = site_positions(problem, scenario)[0].numpy()
    present = np.isfinite(places).all(1)
    marked = np.vstack((places[present], scenario.station_position_m))
    height = float(np.median(marked[:-1, 2] if present.any() else marked[:, 2]))
    middle = (marked.min(0) + marked.max(0))[:2] / 2
    half = (0.5 + _MARGIN) * np.ptp(marked, axis=0).max() or 1.0
    x, y = (centre + np.linspace(-half, half, _POINTS) for centre in middle)
    grid = np.stack(np.broadcast_arrays(x, y[:, None], height), -1).reshape(-1, 3)
    points = torch.from_numpy(station_of(scenario).from_site(grid))
    levels = _in_dbm(power_at(problem, allocation, points)).reshape(_POINTS, _POINTS)
    peaks = _in_dbm(peak_received_power(problem, allocation)[0])
    scale = _scale(levels, peaks[present])

    figure = Picture(figsize=(8.4, 7.6))
    axes = figure.subplots()
    image = axes.pcolormesh(x, y, levels, cmap=_COLOURS, norm=scale)
    figure.colorbar(image, label="peak received power (dBm)", extend="both", shrink=0.8)
    failing, reasons = present & verdict.failing[0].numpy(), verdict.reason[0].numpy()
    title = f"{int(verdict.runs.sum())} of {int(problem.user_mask.sum())} users run"
    title += f" in at least {RELIABLE_PERCENT} % of {verdict.draws} draws" * (verdict.draws > 1)
    title += f": {solution.scheme}, beam {problem.beam}"
    title += " (optimistic)" * (not BEAMS[problem.beam].can_be_built)
    if floor := problem.harvester.sensitivity:
        _draw_contour(axes, x, y, levels, watts_to_dbm(floor))
    kinds = [failing & (reasons == number) for number in range(len(REASONS))]
    for label, chosen, marker in (
        ("runs", present & ~failing, "o"),
        *zip(REASONS, kinds, _MARKERS, strict=True),
    ):
        if chosen.any():
            colours = image.to_rgba(peaks[chosen].filled(scale.vmin))
            axes.plot([], [], marker, color="white", mec="black", ms=8, label=label)
            axes.scatter(
                places[chosen, 0],
                places[chosen, 1],
                70,
                colours,
                marker=marker,
                ec="black",
                zorder=3,
            )
    draw_station(axes, scenario)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    scope = (
        f"The map is instance {int(problem.instance_id)}'s line of sight, at z = {height:.3g} m."
    )
    if not problem.source_gains[..., 0].any():
        scope = "No user has a line of sight, so there is no map."
    figure.suptitle(f"{title}\n{scope} Users have their own height and scatterers.")
    figure.legend(loc="outside lower center", ncols=3)
    order = [user for user in np.argsort(~failing, kind="stable") if present[user]][:MOST_LABELS]
    notes = {user: _lack(verdict, user) if failing[user] else _level(peaks, user) for user in order}
    labels = [
        (places[user, :2], f"{_name(problem, user)}\n{note}", failing[user])
        for user, note in notes.items()
    ]
    place_labels(figure, labels, marked[:, :2], backed=True)
    return figure


def _in_dbm(watts: Tensor) -> np.ma.MaskedArray:
    """Masked where nothing arrives, or the instance failed."""
    return np.ma.masked_invalid((10 * watts.log10() + 30).numpy())


def _scale(levels: np.ma.MaskedArray, peaks: np.ma.MaskedArray) -> Normalize:
    """Leaves out the nulls and the station's surroundings, but no user within the span."""
    usual = np.percentile(levels.compressed(), (3, 99)) if levels.count() else ()
    ends = [*usual, *peaks.compressed()] or [0.0]
    return Normalize(min(max(min(ends), max(ends) - _MOST_SPAN_DB), max(ends) - 1), max(ends))


def _draw_contour(
    axes: Axes, x: np.ndarray, y: np.ndarray, levels: np.ma.MaskedArray, floor_dbm: float
) -> None:
    label = f"sensitivity, {floor_dbm:.1f} dBm"
    if levels.count() and levels.min() < floor_dbm < levels.max():
        axes.contour(x, y, levels, [floor_dbm], colors=VERMILION, linestyles="-", linewidths=1.3)
    else:
        reached = levels.filled(-np.inf).max() > floor_dbm
        label += f": the whole map is {'above' if reached else 'below'} it"
    axes.plot([], [], color=VERMILION, label=label)


def _name(problem: Problem, user: int) -> str:
    return shortened(str(problem.user_names[0, user])) or str(user + 1)


def _lack(verdict: Verdict, user: int) -> str:
    if verdict.left_out[0, user]:
        return "could run alone"
    shortfall = verdict.shortfall[0, user]
    return decibels_short(float(shortfall)) if shortfall.isfinite() else "receives nothing"


def _level(peaks: np.ma.MaskedArray, user: int) -> str:
    return "nothing" if np.ma.is_masked(peaks[user]) else f"{peaks[user]:.1f} dBm"
