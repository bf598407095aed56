import sys
from dataclasses import dataclass, field

from fdfans_torch.cli.app import run_command
from fdfans_torch.runs.solve_settings import SolveSettings


@dataclass(frozen=True, kw_only=True)
class MoreSettings(SolveSettings):
    options: dict = field(default_factory=dict)


def test_new_field_is_a_key_and_a_mapping_takes_any_keys(monkeypatch):
    words = ["options.steps=3", "+options.a.b=[1,2]", "options={rate:0.5}", "scenario.weights=[1]"]
    monkeypatch.setattr(sys, "argv", ["solve.py", *words])
    seen = []
    run_command("solve", MoreSettings, lambda settings, output: seen.append(settings))
    assert seen[0].options == {"steps": 3, "a": {"b": [1, 2]}, "rate": 0.5}
    assert seen[0].scenario.weights == (1,)
