"""A run as TensorBoard events: curves, pictures and hyper-parameters."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image
from tensorboard.compat.proto.summary_pb2 import Summary  # type: ignore[import-untyped]
from torch.utils.tensorboard.summary import hparams
from torch.utils.tensorboard.writer import SummaryWriter

from fdfans_torch.io.reports.summary import Tally, flattened
from fdfans_torch.objectives import objective_named
from fdfans_torch.scenarios.declaration import declared
from fdfans_torch.scenarios.scenario import Scenario


def write_events(
    folder: Path,
    tally: Tally,
    summary: Mapping[str, Any],
    config: Mapping[str, Any],
    pictures: Mapping[str, Path],
) -> None:
    """`summary` is the tally's, and `pictures` are PNG files."""
    objective, history = objective_named(summary["objective"]), tally.history.mean()
    curves = {"mean_value": history, "mean_gain_over_start": history - history[0]}
    if summary["mean_upper_bound"] is not None:
        curves["mean_upper_gap"] = summary["mean_upper_bound"] - history
    figures = {
        f"summary/{name}": value
        for name, value in summary.items()
        if name.startswith(("mean_", "solve_")) and value is not None
    }
    for name in ("feasible_share", "users_running_share"):
        figures[f"summary/{name}"] = summary[name]
    if objective.is_weighted_sum and not summary["rates_enforced"]:
        curves["mean_wsr"] = history
    else:
        # A tag of its own keeps runs in different units out of one chart.
        tag = re.sub(r"\W+", "_", f"{objective.label} {objective.unit}").lower()
        curves[tag] = tally.shown_history.mean()
        if (mean := summary["shown"]["value"]["mean"]) is not None:
            figures[f"summary/{tag}"] = mean
    with SummaryWriter(str(folder)) as writer:
        for name, curve in curves.items():
            for step, value in enumerate(curve.tolist()):
                if math.isfinite(value):
                    writer.add_scalar(f"convergence/{name}", value, step)
        files: Any = writer.file_writer
        for name, path in pictures.items():
            files.add_summary(_image(name, path), 0)
        for name, value in figures.items():
            writer.add_scalar(name, value, 0)
        # Without the first record, which fixes the columns, TensorBoard takes those of all runs.
        for record in hparams(_sortable(config), figures)[1:]:
            files.add_summary(record, 0)


def _image(name: str, path: Path) -> Any:
    """The file's own bytes, where `add_image` would compress the picture again."""
    with Image.open(path) as image:
        size = {"width": image.width, "height": image.height}
    picture = Summary.Image(encoded_image_string=path.read_bytes(), colorspace=3, **size)
    return Summary(value=[Summary.Value(tag=name, image=picture)])


def _sortable(config: Mapping[str, Any]) -> dict[str, Any]:
    """TensorBoard cannot sort a column of numbers and texts, so a key that takes both gets two."""
    mixed = {
        f"scenario.{name}"
        for name, key in declared(Scenario).items()
        if key.number and key.form not in ("range", "vector")
    }
    columns = {}
    for key, value in flattened(config).items():
        apart = isinstance(value, str) and (key in mixed or key.startswith("solver.options."))
        columns[key + ".text" * apart] = value
    return columns
