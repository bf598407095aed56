"""Text as a variable of a `.mat` file of version 5.

SciPy's `savemat` writes UTF-8 and gives its length in letters. Octave takes that length for bytes,
and cuts the text short. So text is written here, in UTF-16, as MATLAB and Octave write it.
"""

import struct
from functools import cache

import numpy as np

_INT8, _INT32, _UINT32, _MATRIX, _UTF8, _UTF16, _UTF32 = 1, 5, 6, 14, 16, 17, 18  # types of element
_CELL, _CHAR = 1, 4  # classes of array


def text_variable(name: str, texts: np.ndarray) -> bytes:
    """A row of letters for one text, and a cell array for an array of them."""
    if not texts.ndim:
        return _row(texts.item(), name)
    shape = texts.shape if texts.ndim > 1 else (len(texts), 1)
    cells = map(cache(_row), texts.ravel(order="F").tolist())  # most texts come many times
    return _matrix(name, _CELL, shape, b"".join(cells))


def _row(text: str, name: str = "") -> bytes:
    """Each letter takes one unit, since `loadmat` fails on the surrogate pairs of UTF-16."""
    units = np.array(list(map(ord, text)), dtype=np.uint32)
    if text.isascii():
        content = _element(_UTF8, text.encode())
    elif units.max() < 2**16:
        content = _element(_UTF16, units.astype(np.uint16).tobytes())
    else:
        content = _element(_UTF32, units.tobytes())
    return _matrix(name, _CHAR, (1, len(text)) if text else (0, 0), content)


def _matrix(name: str, kind: int, shape: tuple[int, ...], content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    axes = _element(_INT32, struct.pack(f"={len(shape)}i", *shape))
    return _element(_MATRIX, flags + axes + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    """In the machine's byte order, which is the one that `savemat` puts in the file's header."""
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
