"""A network of layouts against the cold solver and its controls, on instances that are new."""

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.warm_start import report as findings
from fdfans_torch.warm_start.data import from_teacher
from fdfans_torch.warm_start.start import PRETRAINED
from fdfans_torch.warm_start.trials import COLD, TRAINED, UNTRAINED
from fdfans_torch.warm_start.weights import Trained, new_proposer

_USERS = {4: 500, 3: 250, 6: 100}  # and their instances
_SEED = 77
_METHOD = (
    "Shares of the cold `default` solver's mean value, and times an instance with the start's own. "
    "The lead is the trained network's, in standard errors of the paired difference.\n"
)


def _column(trained: Trained, users: int, settings: Settings) -> dict[str, str]:
    scenario, solver = trained.scenario.replace(users=users), fd.Solver(compile=False)
    test = scenario.sample(settings.count(_USERS[users]), seed=_SEED).to(settings.device)
    solved = [(test[:1], fd.solve(test[:1], solver))]
    torch.manual_seed(0)
    untrained, data = (
        new_proposer("layouts", scenario.array),
        from_teacher(solved, solved, test, lambda: test),
    )
    rules = {TRAINED: trained.proposer.starts, UNTRAINED: untrained.starts}
    rules |= untrained.controls(data, find_scheme("fd_fans"))
    planned = {"test": findings.comparisons(test, rules, solver, scenario, "fd_fans")["test"]}
    cells = {}
    for name, row in findings.measure(planned, "fd_fans", 0, 1e9, lambda _: None)["test"].items():
        cells[name] = f"{100 * row['share_of_cold']:.1f} %, {report.duration(row['seconds'])}"
        if name not in (COLD, TRAINED, findings.SHORTENED):
            lead = row["trained_over_this"]
            cells[name] += f", lead {1.96 * lead['mean'] / lead['ci95']:.1f}"
    return cells


def section(settings: Settings) -> report.Section:
    trained = Trained.load(PRETRAINED / "multiuser.pt")
    columns = [_column(trained, users, settings) for users in _USERS]
    titles = (
        f"{users} users, {settings.count(count)} instances" for users, count in _USERS.items()
    )
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    return report.Section(f"{_METHOD}\n{report.aligned(('start', *titles), rows)}")
