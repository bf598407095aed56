"""What a variable may hold, in every version of `.mat`: numbers, letters, or cells of text."""

import numpy as np

from fdfans_torch.support.limits import MOST_CHARACTERS, require_unpacked

NOT_PLAIN = (
    "must be a full array of numbers or letters, or a cell array of text. Convert a string array "
    "with cellstr, a sparse one with full, and a table with table2array."
)
NOT_A_LINE = f"must be a line of up to {MOST_CHARACTERS} letters."


def text_array(texts: list[str], shape: tuple[int, ...]) -> np.ndarray:
    """The cells as one array, in which each takes the room of the longest."""
    require_unpacked(4 * len(texts) * max(map(len, texts), default=0))
    return np.array(texts, dtype=str).reshape(shape)
