"""Mathematics between dollars, by Matplotlib's own typesetter, which needs no TeX."""

from base64 import b64encode
from html import escape
from io import BytesIO
from xml.etree import ElementTree

from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser, math_to_image

from fdfans_torch.io.reports.appearance import text_and_mathematics
from fdfans_torch.plots.style import house_style
from fdfans_torch.support.errors import InputError

_PAGE_POINTS = 11


def require_sound(label: str) -> None:
    """Refuse a label whose mathematics is broken. Matplotlib sets each line by itself."""
    for line in label.split("\n"):
        if len(pieces := text_and_mathematics(line, math=True)) % 2 == 0:
            raise InputError(f"the label '{line}' has a $ without a partner. A dollar is \\$.")
        try:
            if len(pieces) > 1:
                with house_style():
                    MathTextParser("path").parse(line)
        except (ValueError, RecursionError) as error:
            cause = str(error).strip().split("\n")[-1].split("Exception: ")[-1].split("  (at")[0]
            raise InputError(f"the label '{line}' has broken mathematics: {cause}.") from None


def as_html(label: str) -> str:
    """The label with a picture for each formula."""
    pieces = text_and_mathematics(label, math=True)
    return "".join(_image(piece) if at % 2 else escape(piece) for at, piece in enumerate(pieces))


def _image(formula: str) -> str:
    with house_style({"text.parse_math": True, "savefig.transparent": True}):
        font, file = FontProperties(size=_PAGE_POINTS), BytesIO()
        depth = math_to_image(f"${formula}$", file, font, format="svg")
    height = float(ElementTree.fromstring(file.getvalue()).attrib["height"].removesuffix("pt"))
    size = f"height: {height / _PAGE_POINTS:.2f}em; vertical-align: {-depth / _PAGE_POINTS:.2f}em"
    return (
        f'<img alt="{escape(formula)}" style="{size}" '
        f'src="data:image/svg+xml;base64,{b64encode(file.getvalue()).decode()}">'
    )
