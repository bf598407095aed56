from itertools import cycle
from pathlib import Path

import pytest
import torch

import fdfans_torch as fd
from fdfans_torch.model.constraints import layout_feasible
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.warm_start.prices.aim import Aim
from fdfans_torch.warm_start.prices.features import Features
from fdfans_torch.warm_start.prices.network import PriceNetwork
from fdfans_torch.warm_start.setting import Setting
from fdfans_torch.warm_start.weights import Trained, new_proposer

SCENARIO = fd.Scenario.preset("factory", nx=4, nz=3, groups=6, users=4, box_side_m=0.02)
pytestmark = pytest.mark.filterwarnings("ignore:The warm start .* (was trained for|has no network)")


def shares(problem):
    trained = Trained.load(Path(__file__).parents[1] / "fixtures/format_2/warm_start.pt")
    return trained.proposer.shares(problem, Aim.at_peak_gains(problem, SCHEMES["fd_fans"]))


def test_order_common_phase_and_padding_make_no_difference():
    problem = SCENARIO.sample(3)
    users, paths = [2, 0, 3, 1], [3, 0, 2, 1]
    phase = torch.polar(torch.ones(4, 1).double(), torch.arange(4.0).double()[:, None])
    shuffled = problem.replace(
        source_positions=problem.source_positions[:, users][:, :, paths],
        source_gains=(problem.source_gains * phase)[:, users][:, :, paths],
    )
    torch.testing.assert_close(shares(shuffled), shares(problem)[:, users], atol=1e-5, rtol=0)
    padded = shares(fd.Problem.cat([problem, SCENARIO.replace(users=7, scatterers=6).sample(1)]))
    torch.testing.assert_close(padded[:3, :4], shares(problem), atol=1e-5, rtol=0)
    assert not padded[:3, 4:].any()


@pytest.mark.parametrize(
    "change", [{"weights": [1, 1, 1, 1.3]}, {"p_avg_dbm": -10}, {"si_residual_db": -45}]
)
def test_the_shares_answer_to_weights_power_and_self_interference(change):
    assert (
        shares(SCENARIO.replace(**change).sample(3)) - shares(SCENARIO.sample(3))
    ).abs().max() > 0.01


@pytest.fixture(params=["prices", "layouts"])
def saved(tmp_path, request):
    def save(fill=None):
        proposer = new_proposer(request.param, SCENARIO.array, width=8)
        for parameter in proposer.network.parameters() if fill is not None else ():
            parameter.data.fill_(fill)
        Trained(proposer, SCENARIO, Setting.of(SCENARIO.sample(1))).save(tmp_path / "net.pt")
        return tmp_path / "net.pt"

    return save


@pytest.mark.parametrize(
    ("scheme", "fill"),
    [*zip((name for name in SCHEMES if SCHEMES[name].moves), cycle((torch.nan, None, 1e30)))],
)
def test_any_weights_give_feasible_starts_and_no_loss(saved, scheme, fill):
    problem = fd.Problem.cat(
        [SCENARIO.replace(users=6).sample(2), SCENARIO.replace(scatterers=0).sample(1)]
    )
    starts = fd.WarmStart.load(saved(fill))(problem, scheme=scheme)
    assert all(layout_feasible(problem, start, SCHEMES[scheme]).all() for start in starts)
    solution = fd.solve(problem, scheme=scheme, start=starts)
    assert fd.check(problem, solution.allocation, scheme=scheme).feasible.all()
    assert (solution.wsr >= solution.rest_wsr - 0.01 * (scheme == "far_field")).all()


@pytest.mark.parametrize("preset", ["multipath", "tiled", "factory"])
def test_without_a_shipped_network_the_hand_rule_lifts_the_local_solver(preset):
    problem, local = fd.Scenario.preset(preset).sample(4, seed=8), fd.Solver.preset("local")
    with pytest.warns(UserWarning, match="no network for this array: only scenario=multiuser"):
        starts = fd.WarmStart.load("pretrained")(problem)
    warm = fd.solve(problem, local, start=starts).wsr.mean()
    assert warm > fd.solve(problem, local).wsr.mean() + 0.5
    assert warm > 0.99 * fd.solve(problem).wsr.mean()


@pytest.mark.parametrize("solver", ["default", "local", "paper"])
@pytest.mark.parametrize("preset", ["paper", "coupled"])
def test_line_of_sight_loses_nothing(preset, solver):
    problem, solver = fd.Scenario.preset(preset).sample(4), fd.Solver.preset(solver)
    warm = fd.solve(problem, solver, start=fd.WarmStart.load("pretrained")(problem))
    assert warm.wsr.mean() >= fd.solve(problem, solver).wsr.mean() - 1e-7


def test_another_array_is_refused(saved):
    with pytest.raises(fd.InputError, match=r"net.pt is for 4×3 antennas .* not for 8×8"):
        fd.WarmStart.load(saved())(fd.Scenario().sample(1))


def test_the_hand_rule_brings_beams():
    start, steered = fd.WarmStart.load("pretrained"), {"objective": "max_min", "beam": "steered"}
    for scenario in (fd.Scenario.preset("hall"), fd.Scenario.preset("multipath", **steered)):
        problem = scenario.sample(2)
        (layout,) = start(problem)
        assert layout_feasible(problem, layout, SCHEMES["fd_fans"]).all()
        assert (layout.beam_shares.sum(-1) > 0.99).all()


@pytest.mark.parametrize(
    "change", [{"objective": "max_min"}, {"beam": "isotropic"}, {"harvester": "logistic"}]
)
def test_the_network_is_told_what_it_solves(change):
    aim = Aim.at_peak_gains(SCENARIO.sample(1), SCHEMES["fd_fans"])
    usual, other = (
        Features.of(each.sample(1), aim) for each in (SCENARIO, SCENARIO.replace(**change))
    )
    assert (usual.users - other.users).abs().max() > 0.1


def rewritten(**changes):
    return lambda path: torch.save(torch.load(path, weights_only=True) | changes, path)


def flipped(path):
    content = bytearray(path.read_bytes())
    content[content.index(torch.load(path)["weights"]["users.0.weight"].numpy().tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: path.unlink(), "cannot be read"),
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "damaged"),
        (flipped, "damaged"),
        (lambda path: torch.save(PriceNetwork(), path), "not a file of tensors and plain values"),
        (lambda path: torch.save([1], path), "not a warm start"),
        (rewritten(format_version=4), "format_version is 4"),
        (rewritten(setting={"users": 4}), "do not fit"),
        (rewritten(sizes={"width": 1}), "width cannot be 1"),
        (rewritten(sizes={"width": 10**6}), "do not fit"),
    ],
)
def test_a_bad_file_gets_one_message(saved, harm, cause):
    path = saved()
    harm(path)
    with pytest.raises(fd.InputError, match=f"net.pt: .*{cause}"):
        fd.WarmStart.load(path)


def test_a_network_trained_under_tdma_starts_shared_slots_with_a_warning(saved):
    problem = SCENARIO.replace(access="zf", users=5).sample(1)
    with pytest.warns(UserWarning, match="trained for access=tdma, not zf; 4 users, not 5"):
        starts = fd.WarmStart.load(saved())(problem)
    assert layout_feasible(problem, starts[0], SCHEMES["fd_fans"]).all()
