"""The named arrays of an `.npz` file, ours or a user's."""

import math
from collections.abc import Collection, Mapping
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np

from fdfans_torch.io.headers import Header, matched, require_headers
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import FilePath, reading
from fdfans_torch.support.values import typed

FORMAT_VERSION = 3


def read_npz(path: FilePath, names: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Those of the named arrays that a file holds, and all its names. No other is unpacked."""
    with reading(path, "an .npz file") as file, np.load(file, allow_pickle=False) as archive:
        stored = [name[:-4] for name in archive.zip.namelist() if name.endswith(".npy")]
        # The version comes first: a newer format may store the rest in any way.
        for wanted in (["format_version"], names):
            found = matched(stored, wanted)
            require_headers({name: npy_header(archive.zip, found[name]) for name in found})
            arrays = {name: archive[f"{found[name]}.npy"] for name in found}
            require_known_format(arrays)
        return arrays, stored


def npy_header(archive: ZipFile, name: str) -> Header:
    """An array's header. `np.load` allocates whatever that claims, and does not show it first."""
    entry, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):  # others unpack without a bound
        raise InputError(f"{name} is compressed in a way that NumPy does not use.")
    with archive.open(entry) as member:
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        size = member.tell() + math.prod(shape) * dtype.itemsize
    if dtype.hasobject:
        raise InputError(f"{name} holds Python objects. Save it as a plain array.")
    if size != entry.file_size:  # with bytes to spare, reading would stop before the checksum
        raise InputError(f"damaged: {name} claims the shape {list(shape)}, unlike its content.")
    return Header(shape, dtype.itemsize)


def format_of(arrays: Mapping[str, np.ndarray]) -> int:
    """A file's `format_version`. One without it is the user's own, and has 0."""
    return int(typed("format_version", arrays.get("format_version", np.array(0)), int, ()))


def require_known_format(arrays: Mapping[str, np.ndarray]) -> None:
    """Refuse a file of a later release."""
    if (version := format_of(arrays)) > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade fdfans-torch."
        )
