import gc
import sys
from importlib import import_module

import pytest
import torch
from hypothesis import settings

import fdfans_torch as fd

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# These tensors are small: more threads only get in each other's way.
torch.set_num_threads(1)
# Otherwise the collector goes over all of torch's objects again and again.
gc.set_threshold(50_000)


@pytest.fixture
def small():
    """Makes problems on a 4×2 array with four users."""

    def make(preset="paper", instances=3, **changes):
        keys = {"nx": 4, "nz": 2, "groups": 4, "users": 4, "box_side_m": 0.012} | changes
        return fd.Scenario.preset(preset, **keys).sample(instances, seed=5)

    return make


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words, command="solve"):
        monkeypatch.setattr(sys, "argv", [f"{command}.py", *words])
        try:
            import_module(f"fdfans_torch.cli.{command}").main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run
