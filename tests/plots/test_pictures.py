import pytest
import torch
from matplotlib.image import imread

from fdfans_torch import Scenario
from fdfans_torch.plots.convergence import convergence_figure
from fdfans_torch.plots.layout import layout_figure
from fdfans_torch.plots.pictures import write_pictures
from fdfans_torch.plots.schedule import schedule_figure
from fdfans_torch.solving.solve import solve


@pytest.fixture(scope="module")
def run():
    problem = Scenario(nx=4, nz=2, users=3).sample(2)
    return problem, solve(problem)


def test_layout_shows_each_role_where_it_is(run):
    drawn = {line.get_label(): line.get_xydata() for line in layout_figure(*run).axes[-1].lines}
    found = run[1].allocation[0]
    for label, role in (("transmits", found.tx), ("receives", found.rx)):
        torch.testing.assert_close(torch.tensor(drawn[label]), found.positions[role] * 1e3)


def test_a_small_array_in_a_wide_area_is_shown_close_up(run):
    whole, *panels = layout_figure(*run).axes
    for axes in panels:
        x = torch.cat([torch.tensor(line.get_xdata()) for line in axes.lines])
        low, high = axes.get_xlim()
        assert low < x.min() and x.max() < high < low + 4 * (x.max() - x.min())
        assert high - low < whole.get_xlim()[1]


def test_schedule_shows_times_and_rates(run):
    _, time, rate = ([bar.get_height() for bar in a.patches] for a in schedule_figure(*run).axes)
    assert time == pytest.approx((100 * run[1].allocation.time[0, 1:]).tolist())
    assert rate == pytest.approx((1e6 * run[1].rates[0]).tolist())


def test_convergence_ends_at_the_mean_wsr(run):
    curve = convergence_figure(*run).axes[0].lines[0].get_ydata()
    assert curve[-1] == pytest.approx(float(run[1].wsr.mean()))


@pytest.mark.filterwarnings("error")
def test_odd_names_and_an_idle_instance_are_drawn(run, tmp_path):
    problem = run[0][0].replace(user_names=[r"$\nonsense_{$", "门", "x" * 200], weights=0)
    with pytest.warns(UserWarning, match="font lacks 门,") as caught:
        pictures = write_pictures(tmp_path, problem, solve(problem, scheme="fd_fixed"), Scenario())
    assert len(caught) == 1
    assert {path.stem for path in tmp_path.iterdir()} == {
        "site",
        "coverage",
        "layout",
        "field",
        "schedule",
        "convergence",
    }
    assert all(imread(path).std() > 0 for path in pictures.values())
