"""No inner iteration makes the host wait for the device."""

import itertools
import sys
from collections import Counter

import pytest
import torch

import fdfans_torch as fd
from benchmarks.syncs import counting
from fdfans_torch.methods.positions.scan import place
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


@pytest.mark.parametrize(
    ("preset", "changes", "places"),
    [
        ("paper", {}, False),
        ("coupled", {"nx": 8, "nz": 4, "groups": 32}, False),  # too many splits to list
        ("multipath", {"nz": 3, "groups": 2, "box_side_m": 0.003}, False),  # the careful search
        (
            "factory",
            {"nx": 6, "nz": 5, "groups": 2, "users": 5, "box_side_m": 0.02, "p_avg_dbm": 30},
            True,
        ),
        (
            "paper",
            {
                "beam": "steered",
                "objective": "max_min",
                "si_residual_db": None,
                "instances": 1,
                "users": 2,
                "groups": 2,
            },
            False,
        ),
    ],
)
def test_steps_and_placing_never_wait(small, monkeypatch, preset, changes, places):
    problem, operations, waits = small(preset, **changes), Counter(), Counter()

    def watched(function, name):
        def run(*arguments, **options):
            # Counting is slow, so of each loop's calls only the first is watched.
            if next(turns):
                return function(*arguments, **options)
            with counting() as tally:
                result = function(*arguments, **options)
            waits.update({(function, kind): n for kind, n in tally.waits.items()})
            operations[name] += tally.operations
            return result

        turns = itertools.count() if name == "step" else itertools.repeat(0)
        return run

    def watched_iterate(step, *arguments, **options):
        return iterate(watched(step, "step"), *arguments, **options)

    replace_everywhere(monkeypatch, iterate, watched_iterate)
    replace_everywhere(monkeypatch, place, watched(place, "place"))
    fd.solve(problem, fd.Solver(compile=False, rounds=1))
    assert not waits
    assert operations["step"] and (operations["place"] or not places)
