import pytest

import fdfans_torch as fd
from fdfans_torch.cli.solve import run
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.studies.definition import read_study
from fdfans_torch.studies.labels import COURSES
from fdfans_torch.studies.point import Point
from fdfans_torch.support.presets import preset_names

BASE = Point(fd.Scenario(), fd.Solver(), "fd_fans")
ONE = "curves: {a: {}}\n"


def test_every_shipped_study_reads_and_belongs_to_a_whole():
    def figures(name):
        return {figure.name for figure in read_study(name, BASE).figures}

    names = "paper", "beyond", "fairness", "realistic", "claims", "literature", "access", "moving"
    whole = {name: figures(name) for name in names}
    for name in set(preset_names("study")) - whole.keys():
        assert figures(name) <= whole[name.partition("_")[0]]


def test_only_convergence_leaves_the_chosen_solver():
    local = fd.Solver.preset("local")
    for figure in read_study("paper", Point(fd.Scenario(), local, "fd_fans")).figures:
        wanted = fd.Solver.preset("paper") if figure.metric in COURSES else local
        assert all(point.solver == wanted for curve in figure.curves for point in curve.points)


def test_the_fast_preset_is_taken_back_whole_and_a_users_own_rounds_are_not():
    def usual(solver):
        return Point(fd.Scenario(), solver, "fd_fans").changed({"solver": "default"}).solver

    assert usual(fd.Solver.preset("fast")) == fd.Solver()
    assert usual(fd.Solver(rounds=1, roles="none")) == fd.Solver(rounds=1)


def test_a_preset_replaces_the_last_one_and_keeps_other_keys():
    scenario = fd.Scenario.preset("factory", users=4, noise_dbm=-90)
    base = Point(scenario, fd.Solver.preset("paper", rounds=7), "fd_fans")
    point = base.changed({"scenario.papr": 3}, {"scenario": "coupled", "solver": "default"})
    assert point.scenario == fd.Scenario.preset("coupled", users=4, noise_dbm=-90, papr=3)
    assert point.solver == fd.Solver(rounds=7)


@pytest.mark.parametrize(
    "sweep", ["solver.plan.stages: [2, 3]", "solver.plan: [{stages: 2}, {stages: 3}]"]
)
def test_a_key_of_the_plan_changes_only_itself(tmp_path, sweep):
    curves = "curves: {a: {solver.plan.passes: 1}, b: {solver: {plan: {passes: 1}}}}"
    (path := tmp_path / "a.yaml").write_text(f"sweep: {{{sweep}}}\n{curves}")
    base = Point(fd.Scenario(), fd.Solver(plan={"offers": 8}), "fd_fans")
    for curve in read_study(str(path), base).figures[0].curves:
        plans = [point.solver.plan for point in curve.points]
        assert plans == [{"offers": 8, "passes": 1, "stages": stages} for stages in (2, 3)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"solver.plan.stage": 2}, "stages"), ({"solver.plan": 2}, "Allowed: a mapping")],
)
def test_a_wrong_plan_is_refused(changes, words):
    with pytest.raises(fd.InputError, match=words):
        BASE.changed(changes, {"solver.plan.passes": 1})


def test_labels_stay_text_and_exponents_are_numbers(tmp_path):
    path = tmp_path / "a.yaml"
    path.write_text("title: 1.10\ncurves:\n  no:\n  0.10: {scenario: {bandwidth_hz: 2e6}}")
    (figure,) = read_study(str(path), BASE).figures
    assert [figure.title, *(curve.label for curve in figure.curves)] == ["1.10", "no", "0.10"]
    assert figure.curves[1].points[0].scenario.bandwidth_hz == 2e6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "key: value"),
        ("curves: {a: [", "line 1: not valid YAML"),
        ("title: a", "needs curves"),
        ("curve: {a: {}}", "Did you mean 'curves'"),
        ("curves:\n  a: {}\n  a: {}", "line 3: 'a' comes twice"),
        ("curves: {a: fd_fixed}", "curve 'a': cannot be 'fd_fixed'"),
        ("curves: {a: {scheme: fixed}}", "Did you mean 'fd_fixed'"),
        ("curves: {a: {seed: 1}}", "whole study"),
        ("curves: {a: {solver.positions: 'absent:f'}}", "cannot import absent"),
        ("curves: {a: {results: absent.npz}}", "absent.npz: cannot be read"),
        ("curves: {a: {results: a.npz}}\nmetric: upper_gap", "With a results file"),
        ("curves: {a: {scenario.papr: 2}}\nsweep: {scenario.papr: [1]}", "which is swept"),
        (ONE + "metric: rate", "metric cannot be 'rate'"),
        (ONE + "sweep: {users: [2]}", "Did you mean 'scenario.users'"),
        (ONE + "sweep: {scenario.users: 2}", "Allowed: a list"),
        (ONE + "sweep: {scenario.users: [2, 0]}", "scenario.users cannot be 0"),
        (ONE + "sweep: {scenario.users: [2]}\nx: [1, 2]", "equally many"),
        (ONE + "sweep: {scenario.users: [2]}\nmetric: history", "takes no sweep"),
        (ONE + "sweep: {scenario.p_avg_dbm: [0, 5]}\nx_log: true", "above 0"),
        (ONE + "set: {scenario.weights: [1, 2]}", "2 values for 3 users"),
        (ONE + "reference: b", "reference cannot be 'b'"),
        (ONE + "figures: {a/b: {}}", "its name is a file's"),
        ("include: [mine.yaml]", "includes itself"),
        ("include: [paper_user]", "Did you mean 'paper_users'"),
        ("include: [paper_si, paper_si]", "two figures would share"),
    ],
)
def test_a_bad_study_gets_one_message_and_no_folder(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(text)
    settings = SolveSettings(scenario=fd.Scenario(users=3), study="mine.yaml", instances=2)
    with pytest.raises(fd.InputError, match=words) as refusal:
        run(settings, OutputFolder(tmp_path / "out"))
    assert "\n" not in str(refusal.value)
    assert not (tmp_path / "out").exists()
