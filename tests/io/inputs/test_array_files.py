"""`.npz` and `.mat` files as programs write them, and as accidents leave them."""

import io
import random
import struct
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye

from fdfans_torch import InputError, Scenario, load
from fdfans_torch.io.inputs.input_file import read_input

SITE = {
    "source_positions": np.arange(1.0, 25).reshape(2, 4, 1, 3),
    "source_gains": (np.arange(8) + 0.5j).reshape(2, 4),  # MATLAB drops a last axis of 1
    "weights": np.array([[1.0], [2], [3], [4]]),
    "user_mask": np.array([[1, 1, 1, 1], [1, 1, 1, 0]], bool),
    "user_names": np.array([["=a", "Süd 门", "", "007"]], object),
    "instance_id": np.array([[5.0, 9]]),
    "wavelength": np.array([[0.003]]),
}


def dataset(file, name, values):
    """A variable as MATLAB lays it out in HDF5."""
    kind = "double"
    if isinstance(values, str) and not values:
        file[name], kind = np.zeros(2, np.uint64), "char"
        file[name].attrs["MATLAB_empty"] = 1
    elif isinstance(values, str) or values.dtype.kind == "U":
        rows = [np.frombuffer(row.encode("utf-16-le"), "<u2") for row in np.atleast_1d(values)]
        file[name], kind = np.array(rows).T, "char"
    elif values.dtype == object:
        cells = [dataset(file, f"#refs#/{at}", text).ref for at, text in enumerate(values.flat)]
        file[name], kind = np.array(cells, h5py.ref_dtype).reshape(values.shape).T, "cell"
    elif values.dtype == complex:
        file[name] = values.T.copy().view([("real", float), ("imag", float)])
    elif values.dtype == bool:
        file[name], kind = values.T.astype(np.uint8), "logical"
    else:
        file.create_dataset(name, data=values.T, compression="gzip")
    file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return file[name]


def save_73(path, arrays, change=lambda file: None):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            dataset(file, name, values)
        change(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")


def save_npz(path, arrays, write=np.savez):
    plain = {
        key: each.astype(str) if each.dtype == object else each for key, each in arrays.items()
    }
    with path.open("wb") as file:
        write(file, **plain)


WRITERS = {
    "npz": save_npz,
    "packed npz": lambda path, arrays: save_npz(path, arrays, np.savez_compressed),
    "mat 6": lambda path, arrays: savemat(path, arrays, appendmat=False),
    "mat 7": lambda path, arrays: savemat(path, arrays, appendmat=False, do_compression=True),
    "mat 7.3": save_73,
}
each_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def read(path):
    return read_input(path, Scenario()).sites


@each_writer
@pytest.mark.parametrize("name", ["site=é.MAT", "site.NPZ", "site.csv"])
def test_every_format_gives_the_same_instances_whatever_its_name(write, name, tmp_path):
    write(tmp_path / name, SITE | {"Gain": np.ones((1, 1))})
    given = read_input(tmp_path / name, Scenario())
    problem = given.sites
    assert given.notes == ["Ignored arrays: 'Gain'."]
    assert np.array_equal(problem.source_positions, SITE["source_positions"])
    assert np.array_equal(problem.source_gains[..., 0], SITE["source_gains"] * SITE["user_mask"])
    assert problem.weights.tolist() == [[1, 2, 3, 4], [1, 2, 3, 0]]
    assert problem.user_names.tolist() == SITE["user_names"].tolist() * 2
    assert problem.instance_id.tolist() == [5, 9]


@pytest.mark.parametrize("kind", ["mat 7", "mat 7.3"])
def test_names_in_a_char_matrix_lose_their_padding(kind, tmp_path):
    arrays = {"User_Positions": np.ones((2, 3)), "user_names": np.array(["pump", "é   "])}
    WRITERS[kind](tmp_path / "site.mat", arrays)
    assert read(tmp_path / "site.mat").user_names.tolist() == [["pump", "é"]]


@each_writer
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"user_positions": np.ones((3, 3))}, "a row or a column"),
        ({"user_positions": np.ones((3, 5))}, r"not \[3, 5\].*transpose"),
        ({"user_positions": np.ones((2, 2, 3)), "weights": np.ones((2, 1))}, "each user or for"),
        ({"user_positions": np.ones((1, 2001, 3))}, "2,001 users.*2,000"),
        ({"source_positions": np.ones((1, 1, 2001, 3))}, "2,001 paths"),
        ({"user_positions": np.array([[1, np.inf, 1]])}, "finite coordinates"),
        ({"pos": np.ones((2, 3))}, "needs either user_positions.*It has 'pos'"),
    ],
)
def test_doubtful_arrays_are_named(write, arrays, message, tmp_path):
    write(tmp_path / "site.mat", arrays)
    with pytest.raises(InputError, match=f"site.mat: .*{message}"):
        read(tmp_path / "site.mat")


@each_writer
def test_size_once_unpacked_is_limited(write, tmp_path, monkeypatch):
    monkeypatch.setattr("fdfans_torch.support.limits.MOST_UNPACKED_BYTES", 10_000)
    write(tmp_path / "site.mat", {"weights": np.zeros((100, 100), np.int8)})
    with pytest.raises(InputError, match="bytes once unpacked"):
        read(tmp_path / "site.mat")


@pytest.mark.parametrize("reader", [read, load])
def test_a_lying_npz_header_is_refused_before_allocating(reader, tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 1000)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "site.npz", "w") as archive:
        archive.writestr("weights.npy", header.getvalue() + bytes(8))
    with pytest.raises(InputError, match=r"weights claims the shape \[1000000000, 1000\]"):
        reader(tmp_path / "site.npz")


def test_a_lying_mat_header_is_refused_before_allocating(tmp_path):
    path = tmp_path / "site.mat"
    savemat(path, {"user_names": SITE["user_names"]})
    shapes = struct.pack("ii", 1, 4), struct.pack("ii", 10**6, 10**6)
    path.write_bytes(path.read_bytes().replace(*shapes, 1))
    with pytest.raises(InputError, match="bytes once unpacked"):
        read(path)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_a_string_array_is_ignored_or_refused_by_its_name(tmp_path):
    def save_with(name):
        path, flags = tmp_path / "site.mat", element(6, struct.pack("<II", 17, 0))
        savemat(path, {"user_positions": np.ones((2, 3))})
        words = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
        path.write_bytes(path.read_bytes() + element(14, flags + words + element(14, b"")))
        return path

    assert read_input(save_with(b"remark"), Scenario()).notes == ["Ignored arrays: 'remark'."]
    with pytest.raises(InputError, match=r"user_names must be .* cellstr"):
        read(save_with(b"user_names"))


def test_a_tag_of_no_known_type_does_not_crash_the_process(tmp_path):
    path, values = tmp_path / "site.mat", np.ones((2, 3))
    savemat(path, {"user_positions": values})
    path.write_bytes(path.read_bytes().replace(*(element(at, values.tobytes()) for at in (9, 0))))
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_an_npz_that_unpacks_without_a_bound_is_refused(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "site.npz", "w", zipfile.ZIP_BZIP2) as archive,
        archive.open("user_positions.npy", "w") as member,
    ):
        np.save(member, np.ones((2, 3)))
    with pytest.raises(InputError, match="compressed in a way"):
        read(tmp_path / "site.npz")


@pytest.mark.parametrize("values", [{"x": 1.0}, eye(3).tocsc(), np.array([[1.0, "a"]], object)])
def test_only_plain_variables_are_read(values, tmp_path):
    savemat(tmp_path / "site.mat", {"user_positions": values})
    with pytest.raises(InputError, match="user_positions must be a full array"):
        read(tmp_path / "site.mat")


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_nothing_outside_the_file_is_read(way, tmp_path):
    other, raw, name = tmp_path / "other.mat", tmp_path / "raw", "user_positions"
    save_73(other, {name: np.ones((2, 3))})
    raw.write_bytes(np.ones(6).tobytes())

    def point_outside(file):
        if way == "storage":
            file.create_dataset(name, (3, 2), float, external=[(raw, 0, 48)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 2), float)
            layout[:] = h5py.VirtualSource(other, name, (3, 2))
            file.create_virtual_dataset(name, layout)
        else:
            file["far"] = h5py.ExternalLink(other, name)
            file[name] = h5py.ExternalLink(other, name) if way == "link" else h5py.SoftLink("/far")

    save_73(tmp_path / "site.mat", {}, point_outside)
    with pytest.raises(InputError, match="stored outside the file"):
        read(tmp_path / "site.mat")


@pytest.mark.parametrize("name", ["site.npz", "site.mat", "site.csv"])
def test_what_is_no_file_is_named(name, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "empty" / name).touch()
    (tmp_path / name).mkdir()
    for folder, message in (("empty", "is empty"), (".", "a folder"), ("gone", "No such file")):
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read(tmp_path / folder / name)


@each_writer
def test_a_file_cut_short_is_named(write, tmp_path):
    path = tmp_path / "site.mat"
    write(path, SITE)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@each_writer
@pytest.mark.filterwarnings("error")
def test_damage_gives_instances_or_one_message(write, tmp_path, trials=250):
    path, chance, refused = tmp_path / "site.mat", random.Random(0), 0
    write(path, SITE)
    sound = path.read_bytes()
    for _ in range(trials):
        data = bytearray(sound)
        for _ in range(chance.choice((1, 1, 2, 8))):
            data[chance.randrange(len(data))] = chance.choice((0, 255, chance.randrange(256)))
        path.write_bytes(data[: chance.randrange(len(data))] if chance.random() < 0.1 else data)
        try:
            problem = read(path)
        except InputError as error:
            assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
            refused += 1
        else:
            assert problem.source_positions.isfinite().all() and (problem.weights >= 0).all()
    assert 0 < refused < trials
