import html
from pathlib import Path

import pytest
from matplotlib.image import imread
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fdfans_torch as fd
from fdfans_torch.plots import curves
from fdfans_torch.studies import work

ROOT = Path(__file__).parents[2]
POWERS = "sweep: {scenario.p_avg_dbm: [0, 20]}\n"
TWO = POWERS + "curves: {full: {scheme: fd_fixed}, apart: {scheme: fd_fixed_apart}}\n"


def sample(seed=0, **changes):
    return fd.Scenario(**{"nx": 4, "nz": 2, "users": 3} | changes).sample(3, seed=seed)


@pytest.fixture
def batches(monkeypatch):
    """The number of instances in each call of the solver."""
    sizes, real = [], work.solve_batches

    def counting(problem, *arguments, **options):
        sizes.append(len(problem))
        return real(problem, *arguments, **options)

    monkeypatch.setattr(work, "solve_batches", counting)
    return sizes


def test_numbers_are_those_of_separate_solves_from_shared_batches(run, table, batches):
    figures = "figures: {mine: {}, fair: {metric: jain_index, sweep: {scenario.papr: [2.0]}}}"
    assert run(TWO + figures, "output_dir=out", "seed=4")[0] == 0
    assert batches == [6, 6]
    problem, row = sample(4, p_avg_dbm=0), table()["apart", "0"]
    full, apart = (fd.solve(problem, scheme=name).wsr for name in ("fd_fixed", "fd_fixed_apart"))
    paired = stats.ttest_rel(apart, full).confidence_interval()
    assert float(row["mean"]) == pytest.approx(float(apart.mean()), rel=1e-9)
    assert float(row["ci95"]) == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(apart), rel=1e-4)
    gap, spread = float(row["difference"]), float(row["difference_ci95"])
    assert (gap - spread, gap + spread) == pytest.approx(paired, rel=1e-3)
    assert fd.load(Path("out") / row["results"])[1].wsr == pytest.approx(apart)


def test_the_same_command_goes_on_after_an_interruption(run, batches, monkeypatch):
    counting = work.solve_batches

    def interrupted(*arguments, **options):
        if batches:
            raise KeyboardInterrupt
        return counting(*arguments, **options)

    monkeypatch.setattr(work, "solve_batches", interrupted)
    assert run(TWO)[0] == 130
    monkeypatch.setattr(work, "solve_batches", counting)
    assert "holds 2 of them" in run(TWO)[1]
    assert batches == [6, 6]
    assert len(list(Path("outputs").iterdir())) == 1
    assert "Solved 0 points" in run(TWO, "resume=true")[1]
    assert "Solved 4 points" in run(TWO)[1]


def test_resume_solves_only_what_is_new_changed_or_damaged(run, table):
    run(TWO, "output_dir=out")
    before, again = table(), ("output_dir=out", "resume=true")
    assert "resume=true" in run(TWO, "output_dir=out")[2]
    (Path("out") / before["full", "0"]["results"]).write_bytes(b"PK")
    assert "Solved 3 points" in run(TWO.replace("20]", "10, 20]"), *again)[1]
    assert "Solved 4 points" in run(TWO, *again, "scenario.noise_dbm=-90")[1]
    assert float(table()["full", "0"]["mean"]) < float(before["full", "0"]["mean"])
    Path("out/notes.csv").write_text("kept")
    assert "already holds notes.csv" in run(TWO + "figures: {notes: {}}", *again)[2]


def test_an_own_method_is_counted_and_solved_again_once_edited(run):
    code = "def far(problem, at, context):\n    return at.replace(positions=at.positions + 1)\n"
    study = "curves: {mine: {scheme: ungrouped, solver.positions: 'far_away:far'}}"
    for text in (code, code + "# edited\n"):
        Path("far_away.py").write_text(text)
        out = run(study, "output_dir=out", "resume=true")[1]
        assert "of 3 proposals, 3 were infeasible and 0 worse" in out
        assert "Solved 1 point" in out


def test_a_results_file_is_checked_and_scored_again(run, table):
    study = "sweep: {scenario.users: [2, 3]}\ncurves: {a: {scheme: fd_fixed}, b: {results: b.npz}}"
    problem = fd.Problem.cat([sample(users=2), sample()])
    solution = fd.solve(problem, scheme="fd_fixed")
    fd.save("b.npz", problem, solution.replace(wsr=solution.wsr + 5, value=solution.value + 5))
    assert "found feasible for fd_fixed" in run(study, "output_dir=out")[1]
    assert [float(table()["b", x]["difference"]) for x in "23"] == pytest.approx([0, 0], abs=1e-6)
    assert "differ in source_positions" in run(study, "seed=1")[2]
    assert "differ in tau" in run(study, "scenario.si_residual_db=-61")[2]
    assert "the study needs 4" in run(study, "instances=2")[2]
    greedy = solution.allocation.replace(time=solution.allocation.time * 3)
    fd.save("b.npz", problem, solution.replace(allocation=greedy))
    assert "3 of 3 allocations are infeasible" in run(study)[2]
    assert not Path("outputs").exists()


def test_labels_come_out_as_typed_everywhere(run, table, monkeypatch):
    labels, drawn, draw = ["_a $x_1$ <b>&", "$\\oops$"], [], curves.curves_figure
    monkeypatch.setattr(curves, "curves_figure", lambda it: drawn.append(draw(it)) or drawn[-1])
    study = TWO.replace("full", f"'{labels[0]}'").replace("apart:", f"'{labels[1]}':")
    assert labels[0] in run(study + "title: <i>", "output_dir=out", "plots=true")[1]
    assert [text.get_text() for text in drawn[0][0].legends[0].get_texts()] == labels
    assert imread("out/mine.png").shape[1] == 3.5 * 300
    assert b"/MediaBox [ 0 0 252 " in Path("out/mine.pdf").read_bytes()
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert html.escape(labels[0]) in page
    assert "<b>" not in page and "<i>" not in page
    assert page.count("src=") == page.count('src="data:image/png') == 1
    events = EventAccumulator(str(next(Path("out/tensorboard").glob("02*")))).Reload()
    assert {event.step: event.value for event in events.Scalars("mine/wsr")} == pytest.approx(
        {x: float(table()[labels[1], str(x)]["mean"]) for x in (0, 20)}
    )


def test_courses_and_timings(run, table):
    study = """
    curves: {a: {solver: paper, scheme: fd_fixed, scenario.si_residual_db: -10}}
    figures:
      inner: {metric: algorithm_2_history}
      outer: {metric: history}
      inner_gain: {metric: algorithm_2_gain}
      outer_gain: {metric: history_gain}
      count:
        metric: round_operations
        sweep: {scenario.users: [8, 32]}
        curves: {a: {scheme: fd_fixed, solver.time_power: equal}}
      cost: {metric: round_ms, curves: {a: {scheme: fd_fixed}}}
    """
    assert run(study, "output_dir=out")[0] == 0
    inner, outer, inner_gain, outer_gain, count = (
        [float(row["mean"]) for row in table(f"out/{name}.csv").values()]
        for name in ("inner", "outer", "inner_gain", "outer_gain", "count")
    )
    assert inner[0] < inner[-1] == pytest.approx(outer[0])
    assert outer[0] <= outer[-1]
    assert inner_gain + outer_gain == pytest.approx(
        [x - xs[0] for xs in (inner, outer) for x in xs]
    )
    assert 2 < count[1] / count[0] < 8
    assert table("out/cost.csv")["a", ""]["count"] == str(work.REPEATS)


@pytest.mark.slow
def test_the_example_lies_between_fixed_antennas_and_fd_fans(run, table, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    example = ROOT / "examples" / "best_shift"
    assert len(example.with_suffix(".py").read_text().splitlines()) < 40
    words = "scenario.nx=8", "scenario.nz=4", "output_dir=out", "plots=true"
    assert " 0 were infeasible" in run("", f"study={example}.yaml", *words)[1]
    rows = table("out/best_shift.csv")
    fixed, own, best = (float(rows[n, "20"]["mean"]) for n in ("fd_fixed", "best shift", "fd_fans"))
    assert fixed < own < best
