"""A study's file as checked figures, curves and points. docs/studies.md describes the keys."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite, nan
from pathlib import Path
from typing import Any

from fdfans_torch.io.reports.appearance import STYLES, Appearance, Look
from fdfans_torch.io.reports.chart import Axis
from fdfans_torch.objectives.own import Objective
from fdfans_torch.physics.harvesters.own import Harvester
from fdfans_torch.studies.appearance import (
    appearance_of,
    axis_of,
    chosen_look,
    looks_of,
    require_mathematics,
)
from fdfans_torch.studies.files import find_study, plain, read_yaml
from fdfans_torch.studies.labels import AXES, COSTS, COURSES, METRICS, SCORED, metric_label, unit_of
from fdfans_torch.studies.own import function_of
from fdfans_torch.studies.point import Point, anchored, dotted
from fdfans_torch.support.errors import InputError, require_choice, require_number
from fdfans_torch.support.files import naming
from fdfans_torch.support.user_code import bare_name, is_import_path, method_name

# Each key of a figure, and the type of its value.
_FIGURE: dict[str, type] = {
    **dict.fromkeys(("legend", "error_bars", "inset"), object),  # which may also be off
    "metric": object,  # or a function
    **dict.fromkeys(("sweep", "curves", "set"), dict),
    **dict.fromkeys(("title", "note", "reference", "x_label", "y_label", "style"), str),
    **dict.fromkeys(("subtract", "x_log", "y_log", "math"), bool),
    **dict.fromkeys(("x", "x_limits", "y_limits"), list),
}
_STUDY = _FIGURE | {"figures": dict, "include": list, "like": str}
_KINDS = {dict: "lines of `name: value`", str: "text", bool: "true, false", list: "a list"}


@dataclass(frozen=True)
class Curve:
    """One point for each swept value. With `results` they are read, and `values` need none."""

    label: str
    changes: dict[str, Any]
    points: list[Point]
    results: list[Path]
    look: dict[str, str]  # what the study chose of it
    values: list[float] | None = None  # plain numbers, with NaN for a gap


@dataclass(frozen=True)
class Figure:
    """Curves over the same instances."""

    name: str
    title: str
    note: str
    metric: str
    x: list[float | str]
    x_axis: Axis
    y_axis: Axis
    sweep: dict[str, list[Any]]
    changes: dict[str, Any]
    curves: list[Curve]
    reference: str  # the label that paired differences are taken from
    subtract: bool  # draw those differences
    appearance: Appearance
    unit: str  # of the metric
    function: Callable[..., Any] | None  # of a metric of the user's own


@dataclass(frozen=True)
class Study:
    """The figures of one page."""

    title: str
    figures: list[Figure]
    math: bool  # in the title
    looks: dict[str, Look]  # by label


def read_study(source: str | Mapping[str, Any], base: Point) -> Study:
    """The study with this name or path, or with these keys. Its changes apply to `base`."""
    if isinstance(source, str):
        path, values = find_study(source, Path()), None
    else:
        path, values = Path("study"), plain(source)
    study = _study(path, base, (), values)
    names = [figure.name.casefold() for figure in study.figures]
    names += [f"{name}_table" for name in names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path}: two figures would share the files called {twice[0]!r}.")
    return study


def _study(path: Path, base: Point, within: tuple[Path, ...], given: Any = None) -> Study:
    with naming(path):
        values, figures = _content(path, within, given), []
        for name in values.get("include", []):
            other = find_study(name, path.parent)
            figures += _study(other, base, (*within, path.resolve())).figures
        shared = {key: values[key] for key in values.keys() & _FIGURE.keys()}
        for name, own in values.get("figures", {}).items():
            with naming(f"figure {name!r}"):
                if not re.fullmatch(r"\w[\w .+-]{0,99}", name):
                    raise InputError("its name is a file's. Allowed: letters, digits, _ and -.")
                own = _checked(own, _FIGURE)
                own["set"] = dotted(shared.get("set", {})) | dotted(own.get("set", {}))
                figures.append(_figure(name, shared | {"title": name} | own, base, path.parent))
        if "figures" not in values:
            if "curves" in values or not figures:
                figures.append(_figure(path.stem, shared, base, path.parent))
            elif unused := sorted(shared.keys() - {"title"}):
                raise InputError(f"{unused[0]} does not reach included studies, only curves here.")
        if not figures:
            raise InputError("it has no figures.")
        title, math = values.get("title", path.stem), values.get("math", False)
        if math:
            require_mathematics([title])
        chosen = [{curve.label: curve.look for curve in figure.curves} for figure in figures]
        return Study(title, figures, math, looks_of(chosen))


def _content(path: Path, within: tuple[Path, ...], given: Any = None) -> dict[str, Any]:
    if path.resolve() in within:
        raise InputError("it includes itself, or is like itself.")
    values = _checked(read_yaml(path) if given is None else given, _STUDY)
    if "like" not in values:
        return values
    other = find_study(values.pop("like"), path.parent)
    with naming(other):
        model = _content(other, (*within, path.resolve()))
    if model.get("style", STYLES[0]) not in STYLES:
        model["style"] = str(other.parent.resolve() / Path(model["style"]).expanduser())
    return {key: model[key] for key in model.keys() - {"title", "note", "inset"}} | values


def _checked(values: Any, kinds: Mapping[str, type]) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError("expected lines of `key: value`, with curves and a sweep among them.")
    for key, value in values.items():
        require_choice("A key", key, kinds)
        if not isinstance(value, kinds[key]):
            raise InputError(f"{key} cannot be {value!r}. Allowed: {_KINDS[kinds[key]]}.")
    return dict(values)


def _figure(name: str, values: Mapping[str, Any], base: Point, folder: Path) -> Figure:
    metric, sweep = values.get("metric", "wsr"), dotted(values.get("sweep", {}))
    function = function_of("metric", metric) if callable(metric) or is_import_path(metric) else None
    if function:
        metric = method_name(metric)
    else:
        require_choice("metric", metric, [*METRICS, "package.module:function"])
    if metric in COURSES and sweep:
        raise InputError(f"metric {metric} is drawn against the iteration, and takes no sweep.")
    x, changes = _positions(sweep, values.get("x")), dotted(values.get("set", {}))
    if values.get("x_log") and not all(not isinstance(at, str) and at > 0 for at in x):
        raise InputError("x_log needs swept numbers above 0.")
    if not values.get("curves"):
        raise InputError("it needs curves, as in `curves: {Fixed: {scheme: fd_fixed}}`.")
    steps = [{key: row[index] for key, row in sweep.items()} for index in range(len(x))]
    curves = []
    for label, own in values["curves"].items():
        with naming(f"curve {label!r}"):
            curves.append(_curve(label, own, changes, steps, base, folder))
            if curves[-1].results and not function:
                require_choice("With a results file, metric", metric, SCORED)
            is_solved = curves[-1].values is None and curves[-1].points[0].design is None
            if not is_solved and metric in (*COURSES, *COSTS):
                raise InputError(f"metric {metric} needs a solver's rounds, and it has none.")
    reference, subtract = values.get("reference", curves[0].label), values.get("subtract", False)
    if not any(curve.points for curve in curves):
        raise InputError("it needs a curve that is solved, beside those of plain numbers.")
    require_choice("reference", reference, values["curves"])
    if subtract and len(curves) < 2:
        raise InputError("subtract needs a second curve beside the reference.")
    swept = next(iter(sweep), "")
    x_label = values.get("x_label", COURSES.get(metric) or AXES.get(swept, swept))
    objectives = (point.scenario.objective for curve in curves for point in curve.points)
    if function:
        named = bare_name(metric).replace("_", " ").replace("<lambda>", "metric")
    else:
        named = metric_label(metric, objectives)
    y_label = values.get("y_label", named + f"\nminus {reference}" * subtract)
    axes = axis_of("x", x_label, values), axis_of("y", y_label, values)
    texts = name, values.get("title", name), values.get("note", "")
    drawn = [label for label in values["curves"] if not subtract or label != reference]
    appearance = appearance_of(values, [0] if metric in COURSES else x, drawn, folder)
    if appearance.math:
        require_mathematics([*texts[1:], x_label, y_label, *values["curves"], *map(str, x)])
    return Figure(
        *texts,
        metric,
        x,
        *axes,
        sweep,
        changes,
        curves,
        reference,
        subtract,
        appearance,
        unit_of(named),
        function,
    )


def _positions(sweep: Mapping[str, Any], given: list[Any] | None) -> list[float | str]:
    """Where each swept value is drawn: numbers, or else names in a row."""
    rows = {**sweep, **({} if given is None else {"x": given})}
    for key, row in rows.items():
        if not isinstance(row, list) or not row:
            raise InputError(f"{key} cannot be swept over {row!r}. Allowed: a list, as in [0, 10].")
    if len({len(row) for row in rows.values()}) > 1:
        raise InputError(f"{' and '.join(rows)} change together, so need equally many values.")
    row = given or next(iter(sweep.values()), [""])
    if all(type(value) in (int, float) and isfinite(float(value)) for value in row):
        return list(row)
    return [as_typed(value) for value in row]


def as_typed(value: Any) -> str:
    """A value as YAML spells it."""
    if callable(value) or isinstance(value, Objective | Harvester):
        return method_name(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _curve(
    label: str,
    own: Any,
    shared: Mapping[str, Any],
    steps: Sequence[Mapping[str, Any]],
    base: Point,
    folder: Path,
) -> Curve:
    own = {"values": own} if isinstance(own, list) else own
    if not isinstance(own, dict | None):
        raise InputError(f"cannot be {own!r}. Allowed: changes, as in {{scheme: fd_fixed}}.")
    own = dict(own or {})
    look = chosen_look(own)
    if "values" in own:
        return Curve(label, {}, [], [], look, _plain_numbers(own, len(steps)))
    if (design := own.pop("design", None)) is not None:
        function_of("design", design)
        if "results" in own:
            raise InputError("it has both a design and results. Give each a curve of its own.")
    given = own.pop("results", None) if "results" in own else []
    if not isinstance(held := own.pop("hold", {}), dict):
        raise InputError(f"hold cannot be {held!r}. Allowed: swept keys, each with one value.")
    held = dotted(held)
    if unswept := sorted(held.keys() - steps[0].keys()):
        raise InputError(f"it holds {unswept[0]}, which is not swept.")
    files, changes = given if isinstance(given, list) else [given], dotted(own)
    if not all(isinstance(file, str) for file in files) or len(files) not in (0, 1, len(steps)):
        raise InputError(f"results takes the path of one file, or a list of {len(steps)}.")
    if both := sorted(changes.keys() & steps[0].keys()):
        raise InputError(f"it sets {both[0]}, which is swept. For a baseline, put it under hold.")
    points = [
        base.changed(anchored({**shared, **changes, **step, **held}, folder)) for step in steps
    ]
    results = [folder / Path(file).expanduser() for file in files]
    points = [replace(point, design=design) for point in points]
    return Curve(
        label, changes | held | ({"design": design} if design else {}), points, results, look
    )


def _plain_numbers(own: Mapping[str, Any], count: int) -> list[float]:
    if others := sorted(own.keys() - {"values"}):
        raise InputError(f"it has values, so {others[0]} would not be used.")
    values = own["values"]
    if not isinstance(values, list) or len(values) != count:
        raise InputError(f"values needs a list of {count}: a number or null for each swept value.")
    for value in values:
        if value is not None:
            require_number("A value", value)
    return [nan if value is None else float(value) for value in values]
