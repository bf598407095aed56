"""The network that proposes positions and groups itself, and a user's own."""

import json
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fdfans_torch as fd
from fdfans_torch.cli.monitor import Monitor
from fdfans_torch.model.knowledge import as_seen
from fdfans_torch.model.schemes import SCHEMES
from fdfans_torch.warm_start import report
from fdfans_torch.warm_start.layouts.features import user_features
from fdfans_torch.warm_start.layouts.losses import Solved, Unsolved, imitation_loss, value_loss
from fdfans_torch.warm_start.layouts.network import LayoutNetwork
from fdfans_torch.warm_start.layouts.proposals import hoped_model, in_boxes, senders
from fdfans_torch.warm_start.proposer import Request
from fdfans_torch.warm_start.weights import new_proposer

ROOT = Path(__file__).parents[2]
MULTIUSER, SCHEME, LOCAL = (
    fd.Scenario.preset("multiuser"),
    SCHEMES["fd_fans"],
    fd.Solver.preset("local"),
)
TINY = ["scenario=multiuser", "scenario.scatterers=0", "scenario.users=2", "instances=8"]
TINY += ["validation_instances=4", "unsolved_instances=64", "test_instances=2", "epochs=3"]
TINY += ["+solver.plan.scattered_starts=2"]
OWN = "examples.own_network:MeanOfUsers"


def chance(*shape):
    return 2 * torch.rand(shape, generator=torch.Generator().manual_seed(1)) - 1


def test_the_order_of_users_and_padding_make_no_difference():
    problem, network, order = (
        as_seen(MULTIUSER.sample(3), 0),
        LayoutNetwork(8, 2, 16, 4),
        [2, 0, 3, 1],
    )
    users, present = user_features(problem)
    padded = fd.Problem.cat([problem, as_seen(MULTIUSER.replace(users=7).sample(1), 0)])
    for other in (users[:, order], present[:, order]), [each[:3] for each in user_features(padded)]:
        torch.testing.assert_close(network(*other), network(users, present))
    assert (network(users.flip(0), present)[0] - network(users, present)[0]).abs().max() > 1e-3


def test_the_nearest_head_learns_whatever_the_order_of_like_antennas():
    like, places = MULTIUSER.sample(1), chance(1, 3, 8, 2).requires_grad_()
    logits = torch.tensor([9.0, -9.0]).expand(1, 3, 2)
    answer, tx = in_boxes(like, places[:, 1].detach()) + 1e-4, senders(like, logits[:, 1])
    order = [5, 2, 7, 0, 1, 6, 4, 3]
    usual, shuffled, other_roles = (
        imitation_loss(like, Solved(tx, tx, *each), places, logits)
        for each in ((answer, tx), (answer[:, order], tx[:, order]), (answer, ~tx))
    )
    assert shuffled.item() == pytest.approx(usual.item(), abs=1e-5) and other_roles > 10 * usual
    (slopes,) = torch.autograd.grad(shuffled, places)
    assert slopes[0].flatten(1).any(1).tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["fd_fans", "ungrouped", "hd_fans_full"])
def test_the_slopes_of_the_value_are_its_differences(name):
    problem, scheme = as_seen(MULTIUSER.sample(4), 0), SCHEMES[name]
    some = Unsolved(*user_features(problem), hoped_model(problem, scheme))
    places, logits = (0.9 * chance(4, 3, 8, 2)).double().requires_grad_(), chance(4, 3, 2)
    (slopes,) = torch.autograd.grad(value_loss(problem, scheme, some, places, logits), places)
    step = 1e-3 * slopes / slopes.norm()
    above, below = (
        value_loss(problem, scheme, some, places + each, logits) for each in (step, -step)
    )
    assert (above - below).item() == pytest.approx(2e-3 * slopes.norm().item(), rel=0.02)
    (swapped,) = torch.autograd.grad(value_loss(problem, scheme, some, places, -logits), places)
    assert torch.equal(swapped, slopes) != scheme.chooses_roles


@pytest.mark.filterwarnings("error")
def test_the_shipped_network_nears_the_cold_value_and_leads_an_untrained_one():
    problem = as_seen(MULTIUSER.sample(32, seed=8), 0)
    start, cold = fd.WarmStart.load("pretrained")(problem), fd.solve(problem).value
    torch.manual_seed(0)
    untrained = new_proposer("layouts", problem.array).starts(problem, Request(SCHEME))
    warm, other = (fd.solve(problem, LOCAL, start=each).value for each in (start, untrained))
    assert warm.mean() > 0.99 * cold.mean() and warm.mean() > 1.005 * other.mean()
    assert (fd.solve(problem[:8], start=start[0][:8]).value >= cold[:8] * (1 - 1e-9)).all()


@pytest.mark.parametrize("key", ["objective", "harvester", "network"])
def test_no_name_in_a_file_is_imported(tmp_path, monkeypatch, key):
    (tmp_path / "marker.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    content = torch.load(ROOT / "tests/fixtures/format_3/warm_start.pt")
    (content if key == "network" else content["scenario"])[key] = "marker:Class"
    torch.save(content, tmp_path / "net.pt")
    with pytest.raises(fd.InputError, match="runs no code") if key == "network" else nullcontext():
        assert fd.WarmStart.load(tmp_path / "net.pt")(MULTIUSER.sample(1))[0].tx.sum() == 4


def test_other_groups_are_refused():
    shipped = fd.WarmStart.load(ROOT / "fdfans_torch/warm_start/pretrained/multiuser.pt")
    with pytest.raises(fd.InputError, match="is for 2 groups, not for 4"):
        shipped(MULTIUSER.replace(groups=4).sample(1))


@pytest.fixture
def train(run, monkeypatch):
    monkeypatch.setattr(report, "_FEWER_STARTS", ())
    monkeypatch.syspath_prepend(ROOT)
    return lambda *words: run(*TINY, "test_seconds=0", *words, command="train")


@pytest.mark.slow
def test_both_lessons_are_watched_and_a_resumed_run_equals_an_unbroken_one(train, monkeypatch):
    words = "network=layouts", "width=8", "heads=3"
    assert train(*words, "output_dir=whole")[::2] == (0, "")
    tested = json.loads(Path("whole/report.json").read_text())["test"]
    assert {"untrained network", "random starts", "best fixed array"} < set(tested)
    events = EventAccumulator("whole/tensorboard").Reload()
    assert [point.step for point in events.Scalars("loss/training on answers")] == [0]
    assert [point.step for point in events.Scalars("loss/training")] == [1, 2]
    assert events.Tags()["images"] == ["layouts"]

    monkeypatch.setattr(report, "measure", lambda *_: {})
    monkeypatch.setattr("fdfans_torch.cli.train.report_text", str)
    stops = [1, 2]

    def stopping(self, writer, epoch):
        if epoch in stops:
            stops.remove(epoch)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Monitor, "__call__", stopping)
    statuses = [
        train(*words, "plots=false", "resume=true", "output_dir=parts")[0] for _ in range(3)
    ]
    assert statuses == [130, 130, 0]
    whole, parts = (torch.load(f"{each}/warm_start.pt")["weights"] for each in ("whole", "parts"))
    torch.testing.assert_close(parts, whole, rtol=0, atol=0)


@pytest.mark.slow
def test_an_own_class_is_trained_and_is_imported_only_by_name(train, run, monkeypatch):
    assert train(f"network={OWN}", "plots=false", "output_dir=net")[0] == 0
    monkeypatch.delitem(sys.modules, "examples.own_network")
    words = *TINY[:3], "instances=2", "plots=false", "solver=local", "warm_start=net/warm_start.pt"
    status, _, err = run(*words)
    assert status and "runs no code that you did not name" in err and OWN in err
    assert "examples.own_network" not in sys.modules
    assert run(*words, f"network={OWN}", "output_dir=warm")[0] == 0
    with pytest.raises(fd.InputError, match=r"do not fit network=torch\.nn:Linear"):
        fd.WarmStart.load("net/warm_start.pt", network="torch.nn:Linear")


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("network=layout", "Did you mean 'layouts'"),
        ("network=layouts scenario.region_wavelengths=null scenario.box_side_m=0", "can move"),
        ("network=layouts scenario.knowledge=scenario", "learns on a typical channel"),
        ("heads=4", "Add network=layouts"),
        ("network=json:JSONDecoder", "subclass of torch.nn.Module"),
        ("network=wrong:Flat", "It must return places [1, heads, 8, 2] and logits [1, heads, 2]"),
    ],
)
def test_a_wrong_network_is_refused_before_anything_is_solved(train, word, cause):
    Path("wrong.py").write_text(
        "import torch\nclass Flat(torch.nn.Identity):\n    def forward(self, u, _): return u"
    )
    assert cause in train(*word.split())[2] and not Path("outputs").exists()
