"""The plan's keys, and what starts and effort promise."""

import dataclasses
import itertools
import math

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.methods.search import pipeline, rounds
from fdfans_torch.methods.search.plan import Freedom, SearchPlan
from fdfans_torch.methods.search.planning import thorough_plan
from fdfans_torch.methods.search.ranking import leaders

LOCAL, THOROUGH = fd.Solver.preset("local"), fd.Solver.preset("thorough")
NUMBERS = [field for field in dataclasses.fields(SearchPlan) if field.type is not bool]
LEAST = {field.name: field.metadata["range"][0] for field in NUMBERS}
SYSTEMS = [
    ("paper", {}),
    ("multipath", {}),
    ("factory", {"nz": 4}),
    ("multipath", {"nz": 4, "objective": "proportional", "beam": "isotropic"}),
    ("multipath", {"nz": 4, "beam": "steered"}),
]


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        ({"pases": 2}, "Did you mean 'passes'"),
        ({1: 2}, "A key of solver.plan"),
        ({"passes": -1}, "solver.plan.passes cannot be -1"),
        ({"passes": 1.5}, "solver.plan.passes cannot be 1.5"),
        ({"first_step": math.nan}, "solver.plan.first_step cannot be nan"),
        ({"finalists": "many"}, "solver.plan.finalists cannot be 'many'"),
        ({"own_starts": 1}, "solver.plan.own_starts cannot be 1"),
        ([2], "Allowed: a mapping"),
    ],
)
def test_a_wrong_plan_is_named(plan, cause):
    with pytest.raises(fd.InputError, match=cause):
        fd.Solver(plan=plan)


@pytest.mark.parametrize("end", [0, 1])
def test_a_plan_at_the_ends_of_its_ranges_has_a_thorough_form(small, end):
    plan = SearchPlan(**{field.name: field.metadata["range"][end] for field in NUMBERS})
    for beam, roles in itertools.product(("ideal", "steered"), (False, True)):
        free = Freedom(positions=True, roles=roles, beams=beam == "steered")
        assert thorough_plan(small("multipath", beam=beam), free, plan).starts >= 1


def test_a_key_overrides_only_itself_and_the_record_repeats_the_solve(small, tmp_path):
    problem = small("multipath")
    usual = fd.solve(problem).provenance["plan"]
    changed = {"passes": usual["passes"] + 1}
    solution = fd.solve(problem, fd.Solver(plan=changed))
    assert usual.keys() == vars(SearchPlan()).keys()
    assert solution.provenance["plan"] == usual | changed
    assert solution.provenance["solver"]["plan"] == changed
    fd.save(tmp_path / "results.npz", problem, solution)
    recorded = fd.load(tmp_path / "results.npz")[1].provenance["plan"]
    assert torch.equal(fd.solve(problem, fd.Solver(plan=recorded)).value, solution.value)


@pytest.mark.parametrize("beam", ["ideal", "steered"])
@pytest.mark.parametrize(
    "plan",
    [
        LEAST | {"first_step": 0.5, "last_step": 0.5},
        {"own_starts": False},
        {"passes": 0, "stages": 1, "stretched_starts": 3, "finalists": 2},
        {"passes": 1, "stretched_starts": 0, "scattered_starts": 1, "finalists": 50},
        {"passes": 2, "first_step": 2, "last_step": 1, "offers": 1024, "parted_starts": 4},
        {"first_beams": 5, "beams": 1, "stretched_starts": 1, "scattered_starts": 0},
    ],
    ids=["least", "no starts", "one stage", "few starts", "coarse", "fewer beams"],
)
def test_an_odd_plan_gives_a_feasible_result(small, plan, beam):
    problem = small("multipath", 2, users=2, beam=beam, si_residual_db=None)
    solution = fd.solve(problem, fd.Solver(plan=plan | {"sensitivity": 1}))
    assert fd.check(problem, solution.allocation).feasible.all()
    assert (solution.value >= solution.rest_value).all()


@pytest.mark.parametrize(("preset", "keys"), SYSTEMS, ids=str)
def test_neither_a_start_nor_more_effort_lowers_the_value(small, preset, keys):
    problem = small(preset, **keys)
    usual, thorough = fd.solve(problem), fd.solve(problem, THOROUGH)
    poor = fd.solve(problem, fd.Solver(positions="random", roles="none", beams="none"))
    assert (thorough.value >= usual.value).all()
    for start in (poor, thorough):
        found = fd.solve(problem, start=start.allocation.layout)
        assert (found.value >= usual.value * (1 - 1e-9)).all()
    found = fd.solve(problem, start=thorough.allocation)
    assert (found.value >= thorough.value * (1 - 1e-9)).all()


@pytest.mark.parametrize(("preset", "keys"), SYSTEMS[2:], ids=str)
def test_a_search_in_pieces_gives_the_same_values(small, monkeypatch, preset, keys):
    problem = small(preset, **keys)
    together = fd.solve(problem)
    monkeypatch.setattr(pipeline, "instances_at_once", lambda *_: 2)
    torch.testing.assert_close(fd.solve(problem).value, together.value, rtol=1e-9, atol=0)


def test_the_local_solver_only_polishes(small, monkeypatch):
    problem = small("multipath", nz=4, box_side_m=0.03)
    best = fd.solve(problem)
    monkeypatch.delattr(rounds, "exchange")
    from_rest, polished = fd.solve(problem, LOCAL), fd.solve(problem, LOCAL, start=best.allocation)
    assert not polished.provenance["plan"]["own_starts"]
    assert (from_rest.value > from_rest.rest_value).all() and (from_rest.value < best.value).all()
    assert (polished.value >= best.value * (1 - 1e-12)).all()
    moves = (polished.allocation.positions - best.allocation.positions).norm(dim=-1)
    assert moves.median() < problem.wavelength / 4


@pytest.mark.parametrize("last", [0.04, 1e-4])
def test_the_limits_only_get_firmer_while_the_beams_are_formed(small, monkeypatch, last):
    softnesses, polish = [], rounds.polish

    def recorded(model, point, region, softness, *others):
        softnesses.append(softness)
        return polish(model, point, region, softness, *others)

    monkeypatch.setattr(rounds, "polish", recorded)
    plan = {"stages": 2, "last_softness": last, "sensitivity": 1.0}
    fd.solve(small("multipath", nz=4, beam="phased"), fd.Solver(plan=plan))
    assert len(softnesses) == 5
    assert softnesses == sorted(softnesses, reverse=True)


def test_halving_keeps_the_given_starts_and_the_best_distinct_own_ones():
    merits = torch.tensor([[1.0, 3.0, 3.0, 2.0, 0.0], [math.nan, 1.0, 5.0, 0.5, math.nan]])
    assert leaders(merits, 2, 2, 1).tolist() == [1, 3, 4, 7, 6, 9]


def test_rates_that_max_min_delivers_are_met_under_another_objective():
    keys = {"users": 4, "beam": "steered", "harvester": "logistic", "nx": 2, "nz": 2, "groups": 4}
    scenario = fd.Scenario.preset(
        "multipath", region_wavelengths=3, port_step_wavelengths=0.5, **keys
    )
    problem = scenario.sample(6, seed=101).replace(objective="max_min")
    rates = 0.95e6 * fd.solve(problem, scheme="asymmetric").value[:, None].expand(-1, 4)
    asked = problem.replace(objective="efficiency", enforce_rates=True, required_rates=rates)
    assert (fd.solve(asked, scheme="asymmetric").value > 0).all()


def test_the_local_solver_reaches_the_default_in_line_of_sight():
    problem = fd.Scenario().sample(4)
    torch.testing.assert_close(fd.solve(problem, LOCAL).value, fd.solve(problem).value)


def test_two_antennas_with_required_rates_reach_a_top_of_the_true_value():
    keys = {"nx": 2, "nz": 1, "groups": 2, "users": 3, "box_side_wavelengths": 1.5}
    keys |= {"objective": "efficiency", "enforce_rates": True, "required_rate_bps": 1e5}
    problem = fd.Scenario.preset("field_response", weights=[0.1, 1, 1], **keys).sample(4, seed=8)
    found = fd.solve(problem, fd.Solver(plan={"scattered_starts": 60}))
    layout, served = found.allocation.layout, found.value > 0
    steps = 0.01 * problem.wavelength * torch.cat((torch.eye(4), -torch.eye(4))).view(8, 1, 2, 2)
    copies = torch.arange(4).repeat(8)
    moved = layout[copies].replace(positions=(layout.positions + steps).flatten(0, 1))
    near = fd.allocate(problem[copies], moved)
    values = near.value.where(torch.as_tensor(near.status != "failed"), 0.0).view(8, 4)
    assert served.sum() >= 3
    # The search climbs a relaxation, whose top lies a little beside the true one.
    assert (values.amax(0) <= 1.01 * found.value)[served].all()


def test_aligned_starts_beat_as_many_random_ones():
    problem = fd.Scenario.preset("multipath", beam="steered", objective="max_min").sample(12)
    aligned, plain = (fd.solve(problem, fd.Solver(plan={"aligned_starts": n})) for n in (3, 0))
    assert aligned.value.mean() > 1.003 * plain.value.mean()
