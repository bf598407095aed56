"""The look that all pictures share. Colours are Okabe and Ito's, safe for colour-blind readers."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfFile, PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from PIL import Image

from fdfans_torch.support.files import replacing

BLUE = "#0072B2"
SKY = "#56B4E9"
ORANGE = "#E69F00"
VERMILION = "#D55E00"
GREEN = "#009E73"
GREY = "#666666"
PALE = "#EEEEEE"
MILLIMETRES = 1e3
_LONGEST_NAME = 24
_COMPRESSION = 3  # of zlib, whose usual 6 is slower
_MOST_LETTERS = 12  # in a warning

_SETTINGS: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.dpi": 150,
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": PALE,
    "legend.frameon": False,
    "text.parse_math": False,  # users' names come out as typed
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that is saved without Type 3 fonts.

    Journals refuse those, and Matplotlib writes them by default.
    """

    def savefig(self, fname: Any, **options: Any) -> None:
        # Pages share their file's fonts, whose type is read again when the user closes it.
        fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)

    def draw(self, renderer: RendererBase) -> None:
        """In a PDF whose fonts are Type 3 and not ours to choose, letters are outlines."""
        is_pdf = isinstance(getattr(renderer, "file", None), PdfFile)
        outlined = self.findobj(Text) if is_pdf and matplotlib.rcParams["pdf.fonttype"] == 3 else []
        with ExitStack() as restoring:
            for text in outlined:
                restoring.callback(text.set_path_effects, effects := text.get_path_effects())
                text.set_path_effects(effects or [Normal()])
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        with house_style():
            self.savefig(file := BytesIO(), format="png", dpi=100)
        return file.getvalue()


@contextmanager
def house_style(*more: dict[str, Any]) -> Iterator[None]:
    """Make and save figures inside this, whatever the user's own matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS, *more]), warnings.catch_warnings():
        # One for each letter and each file, where `warn_of_missing_letters` gives one for all.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def warn_of_missing_letters(*figures: Figure) -> None:
    """One warning for all letters that none of their text's fonts has."""
    missing: dict[str, None] = {}
    for text in (text for figure in figures for text in figure.findobj(Text)):
        if text.get_text().isascii():
            continue
        letters, wanted = text.get_text().replace("\n", ""), text.get_fontproperties().copy()
        for family in text.get_fontfamily():
            wanted.set_family(family)
            font = get_font(findfont(wanted))
            letters = "".join(each for each in letters if not font.get_char_index(ord(each)))
        missing |= dict.fromkeys(letters)
    if missing:
        listed = " ".join(list(missing)[:_MOST_LETTERS]) + " …" * (len(missing) > _MOST_LETTERS)
        warnings.warn(
            f"The pictures' font lacks {listed}, and draws a box for each. The tables have the "
            "text in full.",
            stacklevel=3,
        )


def shortened(name: str) -> str:
    """A user's name on one short line."""
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def pixels_of(figure: Figure) -> np.ndarray:
    """The figure as bytes [height, width, 3]."""
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def save_png(figure: Figure, path: Path) -> Path:
    """Draw the figure once, where `savefig` would twice, and save it."""
    with replacing(path) as file:
        image = Image.fromarray(pixels_of(figure))
        image.save(file, "png", dpi=(figure.dpi,) * 2, compress_level=_COMPRESSION)
    return path
