"""`.mat` files of versions 5 to 7.

SciPy's `loadmat` reads the values, but it trusts the tags: a damaged one can make it allocate
gigabytes or crash the process. Its `whosmat` does not look inside cells, and fails on any file
with a string array or a table in it. So the tags are walked here, and `loadmat` is handed only
the wanted variables, once they are checked. Cells of text are decoded here, since `loadmat` fails
on the surrogate pairs in which MATLAB and Octave write an emoji or a rare Chinese letter.
"""

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from fdfans_torch.io.headers import Header, matched, require_headers
from fdfans_torch.io.inputs.matlab_plain import NOT_A_LINE, NOT_PLAIN, text_array
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import MOST_CHARACTERS, require_unpacked

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # types of element
_CELL, _CHAR, _NUMERIC, _OPAQUE = 1, 4, range(6, 16), 17  # classes of array
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_COMPLEX_FLAG = 0x800
_START_BYTES = 1024  # hold a variable's class, shape and name, packed or not
_CELL_BYTES = 256  # of memory that each cell takes while it is read


class _Matrix(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]
    planes: int  # 2 if complex
    content: Iterator[tuple[int, memoryview]]


def read_variables(
    file: BinaryIO, header: bytes, names: Collection[str]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The named variables, and the names of all. `header` is the file's first 128 bytes."""
    from scipy.io import loadmat  # type: ignore[import-untyped]

    order, codec = ("<", "utf-16-le") if header.endswith(b"IM") else (">", "utf-16-be")
    found, stored, place, end = {}, [], len(header), file.seek(0, io.SEEK_END)
    while place < end:
        start, after = _variable(file, place, order, _START_BYTES)
        if after > end:
            raise EOFError
        matrix = _matrix(memoryview(start)[8:], order)
        found[matrix.name] = (matrix, place, 8 + struct.unpack_from(f"{order}I", start, 4)[0])
        stored += [matrix.name] if matrix.name else []
        place = after
    wanted = {name: found[spelling] for name, spelling in matched(stored, names).items()}
    require_unpacked(sum(size for *_, size in wanted.values()))
    require_headers(
        {
            name: Header(matrix.shape, _CELL_BYTES if matrix.kind == _CELL else 8 * matrix.planes)
            for name, (matrix, *_) in wanted.items()
        }
    )
    arrays = {}
    for name, (matrix, place, size) in wanted.items():
        data = _variable(file, place, order, size)[0]
        if len(data) != size:
            raise EOFError
        _check(name, _matrix(memoryview(data)[8:], order), order)
        parts = list(_matrix(memoryview(data)[8:], order).content)
        if matrix.kind == _CELL:
            values = text_array([_text(cell, order) for _, cell in parts], matrix.shape[::-1]).T
        elif parts[0][0] == _UTF8 and len(parts[0][1]) == math.prod(matrix.shape) > 0:
            # Octave's char matrix has a byte in each place, so only whole rows can be decoded.
            rows = np.frombuffer(parts[0][1], np.uint8).reshape(matrix.shape, order="F")
            texts = [
                str(row.tobytes(), "utf-8", "replace") for row in rows.reshape(-1, rows.shape[-1])
            ]
            values = text_array(texts, matrix.shape[:-1])
        else:
            values = loadmat(io.BytesIO(header + data), uint16_codec=codec)[matrix.name]
        # The rows of a char matrix are padded to one length.
        arrays[name] = np.char.rstrip(values, " ") if matrix.kind == _CHAR else values
    return arrays, stored


def _variable(file: BinaryIO, place: int, order: str, most: int) -> tuple[bytes, int]:
    """Up to `most` unpacked bytes of the variable at a place, and the place of the next."""
    file.seek(place)
    tag = file.read(8)
    kind, size = struct.unpack(f"{order}II", tag)
    if kind == _MATRIX:
        return tag + file.read(min(size, most - 8)), place + 8 + size
    if kind != _COMPRESSED:
        raise ValueError
    stream = zlib.decompressobj()
    # A spare byte of room lets a whole variable reach its checksum.
    data = stream.decompress(file.read(min(size, 2 * most + _START_BYTES)), most + 1)
    if most != _START_BYTES and not stream.eof:
        raise EOFError
    return data, place + 8 + size


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element."""
    place = 0
    while place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        start, after = place + 8, place + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share the room of their tag
            kind, size, start, after = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        if start + size > min(after, len(data)):
            raise EOFError
        yield kind, data[start : start + size]
        place = after


def _matrix(data: memoryview, order: str) -> _Matrix:
    parts = _elements(data, order)
    flags = struct.unpack(f"{order}II", next(parts)[1])[0]
    kind, shape = flags & 0xFF, ()
    if kind != _OPAQUE:
        shape = tuple(np.frombuffer(next(parts)[1], f"{order}i4").tolist())
    name = bytes(next(parts)[1]).decode("latin-1")
    return _Matrix(name, kind, shape, 2 if flags & _COMPLEX_FLAG else 1, parts)


def _text(cell: memoryview, order: str) -> str:
    """Of a cell that is checked."""
    if not cell or not math.prod((matrix := _matrix(cell, order)).shape):
        return ""
    kind, data = next(matrix.content)
    codec = _TEXT_TYPES[kind]
    if codec in ("utf-16", "utf-32"):
        codec += "-le" if order == "<" else "-be"
    return str(data, codec, "replace")


def _check(name: str, matrix: _Matrix, order: str, *, in_cell: bool = False) -> None:
    """Raise unless the content is plain, and is what the shape promises."""
    count, parts = math.prod(matrix.shape), list(matrix.content)
    if matrix.kind == _CHAR:
        sound = len(parts) == 1 and parts[0][0] in _TEXT_TYPES and len(parts[0][1]) >= count
        if in_cell and (count > MOST_CHARACTERS or count not in (0, matrix.shape[-1])):
            raise InputError(f"each cell of {name} {NOT_A_LINE}")
    elif matrix.kind in _NUMERIC and not (in_cell and count):
        sizes = [len(data) / _NUMBER_BYTES[kind] for kind, data in parts]
        sound = sizes == [count] * matrix.planes
    elif matrix.kind == _CELL and not in_cell:
        sound = [kind for kind, _ in parts] == [_MATRIX] * len(parts) and len(parts) == count
        for cell in {bytes(data) for _, data in parts if data}:
            _check(name, _matrix(memoryview(cell), order), order, in_cell=True)
    else:
        raise InputError(f"{name} {NOT_PLAIN}")
    if not sound or len(matrix.shape) < 2 or min(matrix.shape) < 0:
        raise ValueError
