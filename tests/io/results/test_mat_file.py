import shutil
import struct
import subprocess

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

from fdfans_torch import InputError, Scenario, read, save
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.io.results import mat_file

NAMES = [["Küche", "门口", "plain"], ["a📡b", "", "é"]]


def test_results_convert_to_mat_and_are_an_input_again(site, tmp_path):
    scenario, problem, solution = site
    save(tmp_path / "results.npz", problem, solution)
    mat_file.write_mat(tmp_path / "results.npz", tmp_path / "results.mat")
    stored = loadmat(tmp_path / "results.mat")
    assert set(np.load(tmp_path / "results.npz")) <= set(stored)
    assert stored["wsr"][:, 0].tolist() == solution.wsr.tolist()
    assert [cell.item() for cell in stored["user_names"][0]] == problem.user_names[0].tolist()
    again = read_input(tmp_path / "results.mat", scenario)
    assert not again.notes
    assert torch.equal(again.sites.source_gains, problem.source_gains)


def test_results_too_large_for_mat_leave_no_file(site, tmp_path, monkeypatch):
    monkeypatch.setattr(mat_file, "_MOST_VARIABLE_BYTES", 100)
    save(tmp_path / "results.npz", *site[1:])
    with pytest.raises(InputError, match=r"2 GiB a variable.*results\.npz has all"):
        mat_file.write_mat(tmp_path / "results.npz", tmp_path / "results.mat")
    assert [path.name for path in tmp_path.iterdir()] == ["results.npz"]


@pytest.fixture
def named(tmp_path):
    """A `.mat` file of two instances whose users have `NAMES`."""
    arrays = {"user_names": NAMES, "note": "Größe", "user_positions": np.full((2, 3, 3), 5.0)}
    np.savez(tmp_path / "named.npz", **arrays)
    mat_file.write_mat(tmp_path / "named.npz", tmp_path / "named.mat")
    return tmp_path / "named.mat"


def test_letters_outside_ascii_take_one_unit_each(named):
    assert struct.pack("=II5H", 17, 10, *map(ord, "Küche")) in named.read_bytes()
    assert struct.pack("=II3I", 18, 12, *map(ord, "a📡b")) in named.read_bytes()
    stored = loadmat(named)
    assert [["".join(cell) for cell in row] for row in stored["user_names"]] == NAMES
    assert stored["note"].item() == "Größe"


@pytest.mark.filterwarnings("ignore:Ignored arrays")
def test_a_surrogate_pair_in_a_name_is_read(named):
    ours = struct.pack("=II3I", 18, 12, *map(ord, "a📡b"))
    theirs = struct.pack("=II6H", 17, 12, *map(ord, "a\ud83d\udce1bcd"))
    head, tail = named.read_bytes().split(ours)
    # The length stands before the cell's empty name, and counts units.
    named.write_bytes(head[:-12] + struct.pack("=i", 6) + head[-8:] + theirs + tail)
    assert read(named, Scenario()).user_names[1, 0] == "a📡bcd"


def test_octaves_char_matrix_of_bytes_is_read_by_rows(tmp_path):
    path, rows = tmp_path / "rows.mat", ("Küche".encode(), "门口".encode())
    savemat(path, {"user_positions": np.full((1, 2, 3), 5.0), "user_names": ["xxxxxx"] * 2})
    columns = bytes(byte for column in zip(*rows, strict=True) for byte in column)
    path.write_bytes(path.read_bytes().replace(b"x" * 12, columns))
    assert read(path, Scenario()).user_names.tolist() == [["Küche", "门口"]]


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_shows_the_names_and_saves_them_as_an_input(named):
    script = "load named.mat; printf('%s|', user_names'{:}, note); save -v7 again.mat user_*"
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    shown = subprocess.check_output(command, cwd=named.parent).decode(errors="replace")
    assert shown == "Küche|门口|plain|a📡b||é|Größe|"
    assert read(named.with_name("again.mat"), Scenario()).user_names.tolist() == NAMES
