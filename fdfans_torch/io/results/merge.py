"""A long run's parts as results files, and joining them an array of one part at a time."""

import json
import time
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from fdfans_torch.io.npz import FORMAT_VERSION, read_npz
from fdfans_torch.io.results.arrays import BEAM_ARRAYS, PER_INSTANCE_ARRAYS
from fdfans_torch.io.results.results_file import load, save
from fdfans_torch.model.allocation import Solution, joined_provenance
from fdfans_torch.model.problem import Problem
from fdfans_torch.support.files import replacing

# A part's own record of how long it took, which the whole does not keep.
SECONDS = "solve_seconds"
# Arrays whose second axis differs from part to part, and how `np.pad` fills it.
_RAGGED: dict[str, Literal["edge", "constant"]] = {"history": "edge"}
_RAGGED |= dict.fromkeys(BEAM_ARRAYS, "constant")


def solve_part(
    path: Path,
    problem: Problem,
    solve: Callable[[Problem], Solution],
    compare: Callable[[Problem, Solution], Solution],
) -> None:
    """Solve a problem into a results file, which also says how long `solve` alone took."""
    started = time.perf_counter()
    solution = solve(problem)
    provenance = {**solution.provenance, SECONDS: time.perf_counter() - started}
    path.parent.mkdir(parents=True, exist_ok=True)
    save(path, problem, compare(problem, solution.replace(provenance=provenance)))


def _read(path: Path, name: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]


def merge_results(parts: Sequence[Path], path: Path) -> None:
    """Write the instances of the parts, which share their users, paths and array, as one file."""
    for part in parts:
        # A run that goes on after an upgrade has parts that lack the newer arrays.
        if _read(part, "format_version") < FORMAT_VERSION:
            save(part, *load(part))
    _, names = read_npz(parts[0], ())
    count = sum(len(_read(part, "instance_id")) for part in parts)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as merged:
        for name in names:
            with merged.open(f"{name}.npy", "w", force_zip64=True) as entry:
                first = _read(parts[0], name)
                if name == "provenance":
                    record = joined_provenance([json.loads(str(_read(at, name))) for at in parts])
                    record.pop(SECONDS, None)
                    first = np.array(json.dumps(record))
                if name not in PER_INSTANCE_ARRAYS:
                    np.lib.format.write_array(entry, first, allow_pickle=False)
                    continue
                # Texts, histories and beams are as long as the longest.
                dtype, shape = first.dtype, first.shape[1:]
                for part in parts if name in _RAGGED or dtype.kind == "U" else ():
                    values = _read(part, name)
                    dtype, shape = (
                        np.promote_types(dtype, values.dtype),
                        max(shape, values.shape[1:]),
                    )
                header = {"descr": dtype.str, "fortran_order": False, "shape": (count, *shape)}
                np.lib.format.write_array_header_1_0(entry, header)
                for part in parts:
                    values = _read(part, name).astype(dtype, copy=False)
                    if name in _RAGGED:
                        lacking = np.subtract((len(values), *shape), values.shape)
                        values = np.pad(values, [(0, more) for more in lacking], _RAGGED[name])
                    entry.write(values.tobytes())
