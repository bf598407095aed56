"""The styles of a study's figures, and the colours that a study may name."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.colors import to_hex

from fdfans_torch.support.errors import InputError

_COLUMN: dict[str, Any] = {
    "axes.grid": True,
    "figure.figsize": (3.5, 2.75),  # inches, without a legend below
    "font.size": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 0.9,
    "lines.markeredgewidth": 0.7,
    "savefig.dpi": 300,
}
_STYLES: dict[str, dict[str, Any]] = {
    "default": {},
    "ieee": {
        "axes.formatter.use_mathtext": True,
        "axes.linewidth": 0.6,
        "axes.spines.right": True,
        "axes.spines.top": True,
        "font.family": ["STIXGeneral", "DejaVu Serif", "DejaVu Sans"],
        "font.size": 9,
        "legend.edgecolor": "black",
        "legend.fancybox": False,
        "legend.fontsize": 7.5,
        "legend.frameon": True,
        "legend.framealpha": 1,
        "mathtext.fontset": "stix",
        "patch.linewidth": 0.5,
        "xtick.direction": "in",
        "xtick.top": True,
        "ytick.direction": "in",
        "ytick.right": True,
    },
}


def settings_of(style: str | Path) -> dict[str, Any]:
    """Matplotlib's settings for a named style or a style file.

    Nothing passes through TeX. Ticks may be mathematics, and each label says whether it is.
    """
    own = _from_file(style) if isinstance(style, Path) else _STYLES[style]
    return _COLUMN | own | {"text.usetex": False, "text.parse_math": True}


def _from_file(path: Path) -> dict[str, Any]:
    """Matplotlib only logs a line that it cannot use, so its log is turned into the error."""

    def refuse(record: logging.LogRecord) -> bool:
        raise InputError(f"style: {record.getMessage().strip().splitlines()[0]}")

    log = logging.getLogger("matplotlib")
    log.addFilter(refuse)
    try:
        found: Any = matplotlib.rc_params_from_file(path, use_default_template=False)
    except UnicodeError:
        raise InputError(f"style: {path} is not UTF-8 text.") from None
    finally:
        log.removeFilter(refuse)
    return dict(found)


@contextmanager
def one_font_warning() -> Iterator[None]:
    """Matplotlib logs a font that it cannot find each time that it measures or draws a text."""
    complaints: dict[str, None] = {}

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            complaints[record.getMessage().removeprefix("findfont: ").rstrip(".")] = None
        return record.levelno < logging.WARNING

    log = logging.getLogger("matplotlib.font_manager")
    log.addFilter(collect)
    try:
        yield
    finally:
        log.removeFilter(collect)
    if complaints:
        warnings.warn(
            "A font of the style is not installed, so another is drawn in its place. "
            f"{'. '.join(complaints)}.",
            stacklevel=3,
        )


def hexadecimal(color: Any) -> str:
    """Any colour that Matplotlib knows, as #RRGGBB."""
    try:
        return to_hex(color).upper()
    except (TypeError, ValueError):
        raise InputError(
            f"color cannot be {color!r}. Allowed: a name such as red, or '#0072B2' in quotes."
        ) from None
