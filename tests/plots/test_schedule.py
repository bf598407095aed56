from pathlib import Path

import pytest

import fdfans_torch as fd
from fdfans_torch.plots.names import PICTURES

SHARED = Path(__file__).parents[1] / "fixtures" / "format_3" / "results.npz"


def test_the_timeline_shows_who_shares_a_slot_in_which_order_and_who_is_silent():
    problem, solution = fd.load(SHARED)
    figure = fd.plot(problem, solution, "schedule")
    panels = {axes.get_label(): axes for axes in figure.axes}
    _, first, second, *_ = time = solution.allocation.time[0].tolist()
    bars = [number for bar in panels["slots"].patches for number in (bar.get_x(), bar.get_width())]
    assert bars == pytest.approx([time[0] + first, second] * 2 + [time[0], first])
    texts = {text.get_position()[1]: text.get_text() for text in panels["slots"].texts}
    assert texts == {0: "2", 1: "1", 2: "does not send"}
    heights = [bar.get_height() / 100 for bar in panels["time"].patches]
    assert heights == pytest.approx([second, second, 0, first])


@pytest.mark.parametrize("picture", PICTURES)
def test_every_picture_takes_shared_slots_and_padding(picture):
    assert fd.plot(*fd.load(SHARED), picture, instance=1).axes
