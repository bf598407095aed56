"""The keys of a study that say how it looks, checked before anything is solved."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fdfans_torch.io.reports.appearance import (
    BELOW,
    ERROR_BARS,
    INSIDE,
    MARKERS,
    OFF,
    PLACES,
    STYLES,
    Appearance,
    Inset,
    Look,
    Range,
)
from fdfans_torch.io.reports.chart import Axis
from fdfans_torch.support.errors import InputError, require_choice, require_number, unknown_choice

# What curves get in turn. The colours are dark enough to print in grey, and the markers' sizes
# differ so that those of curves which coincide lie within each other.
_IN_TURN: dict[str, Sequence[Any]] = {
    "color": (
        *("#000000", "#0072B2", "#D55E00", "#009E73", "#AA4488"),
        *("#A87400", "#666666", "#2E92B8", "#663300", "#332288"),
    ),
    "marker": list(MARKERS)[:-1],
    "size": (7.5, 4.0, 6.0, 4.8, 4.4, 6.8, 2.6, 5.6, 3.4, 5.2, 3.0),
    "dashes": (
        *((), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (2.5, 2.5)),
        *((3, 5), (9, 3), (1, 3.5), (4, 1), (4, 1.5, 1, 1.5, 1, 1.5)),
    ),
}


def axis_of(name: str, label: str, values: Mapping[str, Any]) -> Axis:
    """`name` is x or y."""
    log, key = values.get(f"{name}_log", False), f"{name}_limits"
    return Axis(label, log, _range(key, values.get(key, [None, None]), log))


def _range(name: str, ends: Any, log: bool, *, open_ended: bool = True) -> Range:
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError(f"{name} cannot be {ends!r}. Allowed: two numbers, as in [0, 10].")
    for end in ends:
        if end is not None or not open_ended:
            require_number(f"An end of {name}", end, *[0] * log, above=log)
    if None not in ends and ends[0] >= ends[1]:
        raise InputError(f"{name} cannot be {ends!r}. Allowed: the lower end first.")
    return ends[0], ends[1]


def appearance_of(
    values: Mapping[str, Any], x: Sequence[float | str], drawn: Collection[str], folder: Path
) -> Appearance:
    """`drawn` are the curves' labels. A style file's path starts from `folder`."""
    style = values.get("style", "default")
    if style not in STYLES:
        if not (path := folder / Path(style).expanduser()).is_file():
            raise unknown_choice("style", style, [*STYLES, "the path of a Matplotlib style file"])
        from fdfans_torch.plots.curve_style import settings_of

        settings_of(style := path)
    # YAML reads `off` as false.
    legend = values.get("legend", INSIDE if style == "ieee" else BELOW) or OFF
    bars = values.get("error_bars", "plain") or OFF
    require_choice("legend", legend, (INSIDE, BELOW, OFF, *PLACES))
    require_choice("error_bars", bars, ERROR_BARS)
    if bars == "paired" and len(values["curves"]) < 2:
        raise InputError("error_bars: paired needs a second curve beside the reference.")
    for key in ("x_limits", "inset"):
        if values.get(key) and isinstance(x[0], str):
            raise InputError(f"{key} needs numbers on the x axis.")
    inset = None if values.get("inset", False) is False else _inset(values, drawn)
    if inset and inset.place == legend != INSIDE:
        raise InputError(f"the legend and the inset are both at {legend}.")
    return Appearance(
        math=values.get("math", False), style=style, legend=legend, error_bars=bars, inset=inset
    )


def _inset(values: Mapping[str, Any], drawn: Collection[str]) -> Inset:
    given = values["inset"]
    if not isinstance(given, dict) or "x" not in given:
        raise InputError(f"inset cannot be {given!r}. Allowed: off, or as in {{x: [18, 20]}}.")
    for key in given:
        require_choice("A key of inset", key, ("x", "y", "curves", "place"))
    curves, place = given.get("curves", []), given.get("place", INSIDE)
    curves = [str(label) for label in (curves if isinstance(curves, list) else [curves])]
    for label in curves:
        require_choice("A curve of inset", label, drawn)
    require_choice("inset.place", place, (INSIDE, *PLACES))
    x: Any = _range("inset.x", given["x"], values.get("x_log", False), open_ended=False)
    y = _range("inset.y", given.get("y", [None, None]), values.get("y_log", False))
    return Inset(x, y, tuple(curves), place)


def require_mathematics(labels: Iterable[str]) -> None:
    """Refuse what Matplotlib could not typeset."""
    from fdfans_torch.plots.mathematics import require_sound

    for label in labels:
        require_sound(label)


def chosen_look(own: dict[str, Any]) -> dict[str, str]:
    """Take a curve's colour and marker out of its changes."""
    look: dict[str, str] = {key: own.pop(key) for key in ("color", "marker") if key in own}
    if "marker" in look:
        require_choice("marker", look["marker"], MARKERS)
    if "color" in look:
        from fdfans_torch.plots.curve_style import hexadecimal

        look["color"] = hexadecimal(look["color"])
    return look


def looks_of(figures: Sequence[Mapping[str, Mapping[str, str]]]) -> dict[str, Look]:
    """One look for each label, from each figure's labels with what was chosen for them.

    What was not chosen is the first that the fewest of the label's neighbours in any figure have.
    """
    looks: dict[str, dict[str, Any]] = {label: {} for figure in figures for label in figure}
    for label, chosen in (curve for figure in figures for curve in figure.items()):
        for key, value in chosen.items():
            if (other := looks[label].setdefault(key, value)) != value:
                raise InputError(
                    f"curve {label!r} has the {key} {other} in one figure and {value} in another. "
                    "One label has one look."
                )
    for label, look in looks.items():
        neighbours = {other for figure in figures if label in figure for other in figure}
        for key, choices in _IN_TURN.items():
            taken = Counter(looks[other].get(key) for other in neighbours)
            look.setdefault(key, min(choices, key=taken.__getitem__))
    return {label: Look(**look) for label, look in looks.items()}
