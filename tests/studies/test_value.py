import re
from pathlib import Path

import pytest

import fdfans_torch as fd
from fdfans_torch.studies.definition import read_study
from fdfans_torch.studies.point import Point

LEAST = "set: {scheme: fd_fixed, scenario.objective: least_power}\ncurves: {a: {}}\n"


def test_least_power_is_drawn_in_dbm_beside_its_feasible_share(run, table):
    names = "value", "spent_power_dbm", "min_rate_bps", "feasible_share"
    figures = "".join(f"  {name}: {{metric: {name}}}\n" for name in names)
    sweep = "sweep: {scenario.required_rate_bps: [100, 100000000]}\n"
    status, out, _ = run(f"{LEAST}{sweep}figures:\n{figures}", "output_dir=out")
    assert status == 0 and "3 of 6 miss their required rates" in out
    value, spent, weakest, share = (
        [row["mean"] for row in table(f"out/{name}.csv").values()] for name in names
    )
    assert (float(value[0]), value[1]) == (pytest.approx(float(spent[0])), "")
    assert float(weakest[0]) == pytest.approx(100, rel=1e-5)
    assert list(map(float, share)) == [1, 0]


def test_a_results_file_is_scored_under_the_studys_objective(run, table):
    problem = fd.Scenario(nx=4, nz=2, users=3).sample(3)
    solution = fd.solve(problem, scheme="fd_fixed")
    fd.save("given.npz", problem, solution)
    text = "metric: value\nset: {scenario.objective: max_min}\ncurves: {a: {results: given.npz}}"
    assert run(text, "output_dir=out")[0] == 0
    assert float(table()["a", ""]["mean"]) == pytest.approx(float(solution.rates.amin(-1).mean()))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("metric: value\nsweep: {scenario.objective: [wsr, efficiency]}", "would mix units"),
        ("metric: algorithm_2_history\nset: {scenario.objective: max_min}", "Algorithm 2 knows"),
        ("set: {scenario.objective: least_power}", "needs a required rate"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_any_solving(run, tmp_path, text, words):
    status, _, err = run(text + "\ncurves: {a: {}}", "output_dir=out")
    assert status == 1 and words in err
    assert not (tmp_path / "out").exists()


def test_axes_follow_the_objective():
    study = read_study("fairness", Point(fd.Scenario(), fd.Solver(), "fd_fans"))
    assert study.figures[-1].y_axis.label == "least power (dBm)"


def test_a_small_value_gets_a_unit_that_suits_it(run, table):
    text = "metric: value\ncurves: {a: {}, b: {scenario.p_avg_dbm: 13}}"
    words = "scenario=paper_literal", "scenario.objective=max_min", "scenario.p_avg_dbm=10"
    status, out, _ = run(text, *words, "scheme=fd_fixed", "plots=true", "output_dir=out")
    page = Path("out/index.html").read_text(encoding="utf-8")
    cells = " ".join(re.findall(r"<td[^>]*>([^<]*)</td>", page))
    assert status == 0 and "value (bit/s/Hz)" in out
    for shown in (out, cells):
        means = [float(mean) for mean in re.findall(r"(\S+) ± \S+ bit/s/MHz", shown)]
        assert pytest.approx(1e6 * float(table()["a", ""]["mean"]), rel=0.1) in means
        assert len(means) == 3 and not re.search(r"\de[-+]\d", shown)


def test_the_share_of_users_who_run_is_a_metric(run, table):
    text = "metric: users_running_share\ncurves: {a: {scenario.standby_power_w: [0, 1, 1]}}"
    assert run(text, "scheme=fd_fixed", "output_dir=out")[0] == 0
    assert float(table()["a", ""]["mean"]) == pytest.approx(1 / 3)
