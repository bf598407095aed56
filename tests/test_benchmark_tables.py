import pytest
import torch

import fdfans_torch as fd
from benchmarks import solvers
from benchmarks.measure import Settings


def test_the_table_of_solvers_shows_what_a_solve_gives(monkeypatch):
    monkeypatch.setattr(solvers, "_SCENARIOS", ("coupled",))
    monkeypatch.setattr(solvers, "_SOLVERS", ("local",))
    cells = (
        solvers.section(Settings(torch.device("cpu"), quick=True)).text.splitlines()[-1].split("|")
    )
    found = fd.solve(fd.Scenario.preset("coupled").sample(3), fd.Solver.preset("local"))
    wsr, gap = found.wsr.mean().item(), 1 - (found.wsr.sum() / found.upper_bound.sum()).item()
    assert float(cells[2].partition(",")[0]) == pytest.approx(wsr, abs=1e-3)
    assert float(cells[3].strip(" %")) == pytest.approx(100 * gap, abs=0.05)
