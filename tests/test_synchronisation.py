"""No inner iteration makes the host wait for the device, or takes a shape from its data."""

import itertools
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import fdfans_torch as fd
from benchmarks.syncs import counting
from fdfans_torch.methods.search.exchange import exchange_step
from fdfans_torch.numerics.iterate import iterate


@pytest.mark.parametrize(
    ("work", "kind"),
    [
        (lambda values: values.nonzero(), "nonzero"),
        (lambda values: values.sum().item(), "item"),
        (lambda values: bool((values > 0).any()), "item"),
        (lambda values: values[values > 0], "boolean index"),
        (lambda values: values.index_put_((values > 2,), values[:1]), "boolean index"),
        (lambda values: values.masked_select(values > 0), "masked_select"),
        (lambda values: values.equal(values), "equal"),
        (lambda values: values.tolist(), "copy to host"),
        (lambda values: values.cpu().numpy(), "copy to host"),
        (lambda values: values.new_tensor([1.0, 2.0]), "copy from host"),
        (lambda values: values[values.argsort()].where(values > 0, 1.0), None),
    ],
)
def test_each_way_of_waiting_is_counted(work, kind):
    values = torch.arange(4.0)
    with counting() as tally:
        work(values)
    assert tally.waits == ({kind: 1} if kind else {})
    assert tally.operations >= 1


def replace_everywhere(monkeypatch, function, stand_in):
    for name, module in list(sys.modules.items()):
        if name.startswith("fdfans_torch.") and vars(module).get(function.__name__) is function:
            monkeypatch.setattr(module, function.__name__, stand_in)


def watch_steps(monkeypatch, watch):
    """Run the first step of every loop, and of the exchange, within `watch(its module's name)`."""

    def watched(step):
        def run(*arguments):
            if next(turns):  # watching is slow
                return step(*arguments)
            with watch(getattr(step, "func", step).__module__.rpartition(".")[2]):
                return step(*arguments)

        turns = itertools.count()
        return run

    def watched_iterate(step, *arguments, **options):
        return iterate(watched(step), *arguments, **options)

    replace_everywhere(monkeypatch, iterate, watched_iterate)
    replace_everywhere(monkeypatch, exchange_step, watched(exchange_step))


LARGER = {"nx": 6, "nz": 5, "groups": 2, "users": 5, "box_side_m": 0.02, "p_avg_dbm": 30}
STEERED = {"beam": "steered", "si_residual_db": None, "instances": 1, "users": 2, "groups": 2}
PLAN = {"passes": 1, "role_steps": 2, "polish_steps": 2, "tolerance": 0}


@pytest.mark.parametrize(
    ("preset", "changes", "plan", "loops"),
    [
        ("paper", {}, {}, "active_set"),
        ("coupled", {"nx": 8, "nz": 4, "groups": 32}, {}, "regroup"),
        ("multipath", {"nz": 3, "groups": 2, "box_side_m": 0.003}, {"exact_moves": True}, ""),
        ("factory", LARGER, {"exact_moves": False}, "active_set"),
        ("multipath", {"port_step_wavelengths": 0.5, "users": 33}, {}, "active_set"),
        ("multipath", {"harvester": "logistic", "p_avg_dbm": 60}, {}, "stationary"),
        ("multipath", {"access": "sic", "users": 3, "sending_power_w": 1e-6}, {}, "stationary"),
        ("paper", STEERED | {"objective": "max_min"}, {}, "common_rate"),
        ("factory", STEERED | {"objective": "proportional"}, {}, "interior_point"),
        ("paper", STEERED | {"beam": "phased", "phase_bits": 2}, {}, "phase_steps"),
    ],
)
def test_steps_never_wait(small, monkeypatch, preset, changes, plan, loops):
    operations, waits = Counter(), Counter()

    @contextmanager
    def watch(name):
        with counting() as tally:
            yield
        waits.update({(name, kind): count for kind, count in tally.waits.items()})
        operations[name] += tally.operations

    watch_steps(monkeypatch, watch)
    fd.solve(small(preset, **changes), fd.Solver(compile=False, rounds=1, plan=PLAN | plan))
    assert not waits
    assert all(operations[name] for name in ("exchange", "quasi_newton", *loops.split()))


class Trace(TorchDispatchMode):
    """Each operation, with the shapes of its results."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        self.calls.append(
            (function, [getattr(each, "shape", each) for each in tree_leaves(result)])
        )
        return result


@pytest.mark.parametrize(
    ("changes", "exact_moves", "schedule"),
    [
        ({}, False, "active_set"),
        ({"users": 33}, True, "active_set"),
        ({"objective": "max_min", "beam": "steered", "users": 2}, False, "interior_point"),
    ],
)
def test_a_step_runs_the_same_operations_on_other_data(monkeypatch, changes, exact_moves, schedule):
    keys = {"nx": 4, "nz": 2, "groups": 4, "users": 4, "box_side_m": 0.012} | changes
    scenario, traces = fd.Scenario.preset("factory", **keys), []
    solver = fd.Solver(compile=False, rounds=1, plan=PLAN | {"exact_moves": exact_moves})

    def watch(name):
        return nullcontext() if name in traces[-1] else traces[-1].setdefault(name, Trace())

    fd.solve(scenario.sample(1, seed=2), solver)  # fills the caches, as before a graph's capture
    for seed in (0, 1):
        traces.append({})
        with monkeypatch.context() as patch:
            watch_steps(patch, watch)
            fd.solve(scenario.sample(1, seed=seed), solver)
    for name in ("exchange", "quasi_newton", "regroup", schedule):
        assert traces[0][name].calls == traces[1][name].calls != [], name
