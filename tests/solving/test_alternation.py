"""The loop's rules, with scripted methods."""

import torch

import fdfans_torch as fd
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.solving.alternation import Alternation
from fdfans_torch.solving.blocks import Blocks


def search_for(problem, method, **settings):
    solver = fd.Solver(positions=method, roles="none", **settings)
    return Alternation(Blocks.of(problem, SCHEMES["fd_fans"], solver))


def shifting(metres_by_instance):
    def method(problem, allocation, context):
        shift = torch.tensor(metres_by_instance, dtype=torch.float64)[problem.instance_id]
        return allocation.layout.replace(positions=allocation.positions + shift[:, None, None])

    return method


def test_takes_only_what_is_finite_feasible_and_no_worse(small):
    # All users stand towards +x and +z, so a positive shift gains.
    problem = small(instances=4, azimuth_deg=[30, 40], zenith_deg=[30, 40])
    search = search_for(problem, shifting([0.005, -0.005, 1.0, float("nan")]), rounds=1)
    rounds = search.run()
    assert (rounds.history.diff()[:, 0] > 0).tolist() == [True, False, False, False]
    assert search.proposals.worse.tolist() == [0, 1, 0, 0]
    assert search.proposals.infeasible.tolist() == [0, 0, 1, 1]
    assert fd.check(problem, search.incumbent.allocation(problem)).feasible.all()


def test_each_instance_stops_on_its_own(small):
    problem = small(azimuth_deg=[30, 40], zenith_deg=[30, 40])
    search = search_for(problem, shifting([0.0, 0.0025, 0.001]), rounds=4, tolerance=0)
    rounds = search.run()
    assert rounds.iterations.tolist() == search.proposals.made.tolist() == [1, 3, 4]
    assert rounds.converged.tolist() == [True, True, False]
    assert rounds.history[1, 2] == rounds.history[1, -1] > rounds.history[1, 1]
