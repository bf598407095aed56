"""`results.mat`: a results file for MATLAB."""

import math

import numpy as np

from fdfans_torch.io.npz import npy_header
from fdfans_torch.io.results.mat_text import text_variable
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import FilePath, replacing

_MOST_VARIABLE_BYTES = 2**31  # that MATLAB reads from a file of version 7
_CELL_BYTES = 56  # of tags around each text in a cell array


def write_mat(npz_path: FilePath, mat_path: FilePath) -> None:
    """Convert a results file, one array at a time. Arrays of text become cell arrays."""
    from scipy.io import savemat  # type: ignore[import-untyped]

    with np.load(npz_path, allow_pickle=False) as archive, replacing(mat_path) as file:
        for name in archive:
            shape, entry_bytes = npy_header(archive.zip, name)
            tags = _CELL_BYTES if name in ("user_names", "status") else 0
            if (size := math.prod(shape) * (entry_bytes + tags)) >= _MOST_VARIABLE_BYTES:
                raise InputError(
                    f"Cannot write {mat_path}: {name} takes {size / 2**30:.1f} GiB, and a .mat "
                    f"file holds less than 2 GiB a variable. {npz_path} has all the results."
                )
        savemat(file, {})  # the header
        for name, values in archive.items():
            if values.dtype.kind == "U":
                file.write(text_variable(name, values))
            else:
                savemat(file, {name: values}, oned_as="column")  # appends to an open file
