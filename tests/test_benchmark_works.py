import pytest
import torch

import fdfans_torch as fd
from benchmarks import works
from benchmarks.measure import Settings


@pytest.mark.parametrize(
    ("wins", "found"), [({4, 8, 16}, 4), ({1, 8, 16}, 8), ({16}, 16), ({2}, None), (set(), None)]
)
def test_one_lucky_timing_is_no_crossover(wins, found):
    assert works.crossover(wins.__contains__, 20) == found


def test_another_device_gets_its_rate_and_its_crossover(monkeypatch):
    def seconds(problem, device):
        return 1 + len(problem) / 4 if device.index is None else 5.0

    small = fd.Scenario(nx=2, nz=2, groups=2, users=2)
    monkeypatch.setattr(works, "WORKS", {"small": lambda: small})
    monkeypatch.setattr(works, "_SOLVER", fd.Solver(positions="none", roles="none"))
    monkeypatch.setattr(works, "_seconds", seconds)
    # With an index, the CPU stands in for a second device.
    line = works.section(Settings(torch.device("cpu", 0))).text.splitlines()[-1]
    cells = [cell.strip() for cell in line.split("|")]
    assert cells[3:5] == ["4,096", "819.2"] and cells[6] == "32 (4,096 terms)"
