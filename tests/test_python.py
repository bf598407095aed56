"""What a notebook does: the same as the command, from Python."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import fdfans_torch as fd
from fdfans_torch.plots.names import PICTURES

EXAMPLES = Path(__file__).parents[1] / "examples"
SCENARIO = fd.Scenario(nx=4, nz=2, users=2, scatterers=1)
WORDS = ("scenario.nx=4", "scenario.nz=2", "scenario.users=2", "scenario.scatterers=1")
USERS = np.array([[1.0, 4, 0], [-2, 3, 1]])


def assert_holds(path, columns):
    with Path(path).open(encoding="utf-8", newline="") as file:
        head, *rows = csv.reader(file)
    assert head == list(columns)
    for cells, column in zip(zip(*rows, strict=True), columns.values(), strict=True):
        if column.dtype.kind == "U":
            assert list(cells) == column.tolist()
        else:
            np.testing.assert_array_equal([float(cell or "nan") for cell in cells], column)


def test_read_solve_and_tables_give_what_the_command_writes(run):
    site = EXAMPLES / "site.xlsx"
    words = f"input={site}", "draws=2", "seed=3", "scheme=fd_fixed", "plots=false"
    warned = run(*WORDS, *words, "output_dir=out")[2]
    with pytest.warns(UserWarning) as caught:
        problem = fd.read(site, SCENARIO, seed=3, draws=2)
    assert [f"warning: {each.message}" for each in caught] == warned.splitlines()
    tables = fd.tables(problem, fd.solve(problem, fd.Solver(seed=3), scheme="fd_fixed"))
    assert_holds("out/users.csv", tables.users)
    assert_holds("out/instances.csv", tables.instances)


@pytest.mark.parametrize("kind", [np.array, torch.tensor, np.ndarray.tolist])
def test_arrays_give_the_problem_of_their_file(kind, tmp_path):
    arrays = {"user_positions": USERS, "weights": np.array([1.0, 2])}
    np.savez(tmp_path / "site.npz", **arrays, user_names=["=a", "b"])
    given = {name: kind(array) for name, array in arrays.items()}
    problem = SCENARIO.problem(**given, user_names=np.array(["=a", "b"], object), seed=2)
    for name, wanted in vars(fd.read(tmp_path / "site.npz", SCENARIO, seed=2)).items():
        assert np.all(np.asarray(getattr(problem, name) == wanted)), name
    users = fd.tables(problem, fd.solve(problem, scheme="fd_fixed")).users
    assert users["name"].tolist() == ["=a", "b"]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"user_position": USERS}, "Did you mean 'user_positions'"),
        ({"user_positions": [[1, 2, 3], [1, 2]]}, "equal length"),
        ({"user_positions": USERS, "weights": torch.tensor([1.0, -1])}, "cannot be -1"),
        ({"weights": 1}, "needs either"),
    ],
)
def test_wrong_arrays_are_refused(arrays, words):
    with pytest.raises(fd.InputError, match=words):
        SCENARIO.problem(**arrays)


def test_every_picture_of_any_instance(capsys):
    problem = SCENARIO.sample(3, first=7).to(torch.float32)
    problem.noise.requires_grad_()
    solver = fd.Solver(positions="none", batch_size=2)
    solution = fd.solve(problem, solver, differentiable=True, progress=True)
    assert "3/3" in capsys.readouterr().err
    for name in PICTURES:
        figure = fd.plot(problem, solution, name, instance=2)
        assert isinstance(figure, Figure)
        assert ("1 instance" if name == "convergence" else "instance 9") in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")
    for wrong in ({"picture": "layouts"}, {"instance": 3}):
        with pytest.raises(fd.InputError, match="cannot be"):
            fd.plot(problem, solution, **wrong)


def test_a_study_from_python_is_the_commands(run, capsys):
    study = {"sweep": {"scenario.p_avg_dbm": [0, 10]}, "curves": {"a": {"scheme": "fd_fixed"}}}
    Path("study.yaml").write_text(json.dumps(study))
    assert run(*WORDS, "study=study.yaml", "instances=3", "plots=false", "output_dir=out")[0] == 0
    study["sweep"]["scenario.p_avg_dbm"] = np.arange(0, 11, 10)
    for source in (study, Path("study.yaml")):
        assert_holds("out/study.csv", fd.run_study(source, scenario=SCENARIO, instances=3)["study"])
    assert sorted(path.name for path in Path().iterdir()) == ["out", "study.yaml"]
    assert capsys.readouterr() == ("", "")


def test_functions_of_one_name_are_different_curves_and_never_reused(tmp_path):
    def shift(metres):
        return lambda _, at, __: fd.Layout(at.positions + metres, at.tx, at.rx)

    def means(*shifts):
        curves = {metres: {"solver.positions": shift(metres)} for metres in shifts}
        solver = fd.Solver(positions=shift(0), roles="none", rounds=1)
        keys = {"instances": 8, "plots": False, "resume": True, "output_dir": tmp_path}
        found = fd.run_study({"curves": curves}, scenario=SCENARIO, solver=solver, **keys)
        return found["study"]["mean"].tolist()

    still, moved = means(0, 0.002)
    assert still < moved and means(0.002, 0) == [moved, still]


def test_the_tutorial_runs_and_stores_no_output(tmp_path, monkeypatch):
    cells = json.loads((EXAMPLES / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"] == [] and cell["execution_count"] is None
        exec("".join(cell["source"]), names)
    gains = np.diff(names["rates"])
    assert 0 < gains[-1] < gains[0] / 20
    assert (tmp_path / "figures" / "power.tex").is_file()
