"""`.mat` files of version 7.3, which are HDF5 with every array's axes reversed."""

import math
from collections.abc import Collection
from typing import Any, BinaryIO

import h5py  # type: ignore[import-untyped]
import numpy as np

from fdfans_torch.io.headers import Header, matched, require_headers
from fdfans_torch.io.inputs.matlab_plain import NOT_A_LINE, NOT_PLAIN, text_array
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.limits import MOST_CHARACTERS, require_unpacked

_INTEGERS = (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_CLASSES = {"", "double", "single", "logical", "char", "cell", "canonical empty", *_INTEGERS}
# Any other filter would make HDF5 look for a plug-in to run.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_ELSEWHERE = "is a link, or is stored outside the file. Save the array itself."


def read_datasets(
    file: BinaryIO, names: Collection[str]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The named variables in MATLAB's shapes, and the names of all."""
    with h5py.File(file, "r") as root:
        stored = [name for name in root if not name.startswith("#")]
        datasets = {}
        for name, spelling in matched(stored, names).items():
            if not isinstance(root.get(spelling, getlink=True), h5py.HardLink):
                raise InputError(f"{name} {_ELSEWHERE}")
            datasets[name] = _plain(name, root[spelling])
        require_headers(
            {name: Header(data.shape[::-1], data.dtype.itemsize) for name, data in datasets.items()}
        )
        return {name: _values(name, data) for name, data in datasets.items()}, stored


def _class(data: Any) -> str:
    kind = data.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _plain(name: str, data: Any) -> Any:
    """The dataset, if reading it touches nothing but this file."""
    if not isinstance(data, h5py.Dataset) or _class(data) not in _CLASSES:
        raise InputError(f"{name} {NOT_PLAIN}")
    layout = data.id.get_create_plist()
    if layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL:
        raise InputError(f"{name} {_ELSEWHERE}")
    if any(layout.get_filter(index)[0] not in _FILTERS for index in range(layout.get_nfilters())):
        raise InputError(f"{name} is compressed in a way that MATLAB does not use.")
    parts = [data.dtype[part] for part in data.dtype.names or ()] or [data.dtype]
    if any(part.kind not in "fiub" for part in parts) and not _is_cell(data):
        raise InputError(f"{name} {NOT_PLAIN}")
    require_unpacked(math.prod(data.chunks or ()) * data.dtype.itemsize)
    if data.size and not data.id.get_storage_size():
        raise InputError(f"damaged: {name} has a shape but no values.")
    return data


def _is_cell(data: Any) -> bool:
    return h5py.check_ref_dtype(data.dtype) is h5py.Reference


def _values(name: str, data: Any) -> np.ndarray:
    if data.attrs.get("MATLAB_empty", 0):  # then it holds its shape in place of values
        return np.zeros((0, 0))
    values = np.asarray(data[()]).T
    if _is_cell(data):
        return text_array([_cell(name, data.file[at]) for at in values.flat], values.shape)
    if _class(data) == "char":
        rows = [_text(row).rstrip(" ") for row in values.reshape(-1, values.shape[-1])]
        return np.array(rows, dtype=str).reshape(values.shape[:-1])
    if values.dtype.names:
        joined = values["real"].astype(complex)
        joined.imag = values["imag"]
        return joined
    return values


def _cell(name: str, data: Any) -> str:
    if _plain(name, data).attrs.get("MATLAB_empty", 0):
        return ""
    if _class(data) != "char":
        raise InputError(f"{name} {NOT_PLAIN}")
    if data.size > MOST_CHARACTERS or data.size != data.shape[0]:
        raise InputError(f"each cell of {name} {NOT_A_LINE}")
    return _text(data[()])


def _text(units: np.ndarray) -> str:
    return units.astype("<u2").tobytes().decode("utf-16-le", "replace")
