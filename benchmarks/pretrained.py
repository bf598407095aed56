"""The shipped networks against the cold solver and the controls, on instances that are new."""

import dataclasses
import itertools

import torch

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings
from fdfans_torch.io.reports.chart import Estimate
from fdfans_torch.warm_start.features import shares_of
from fdfans_torch.warm_start.network import PriceNetwork
from fdfans_torch.warm_start.start import PRETRAINED
from fdfans_torch.warm_start.trials import Trial, Way, compare
from fdfans_torch.warm_start.weights import Trained

_NETWORKS = ("multipath", "tiled", "factory", "steered", "hall")
_INSTANCES, _CORNER_INSTANCES = 500, 100
_USERS, _POWERS_DBM = (4, 20), (0, 30)
_METHOD = (
    "On {} instances of each network's scenario, and {} for other users and powers. The first rows "
    "hold the share of the cold `default` solver's mean value, and the speed against it. Leads are "
    "after `local`, in bit/s/Hz with paired 95 % intervals. Times are uncompiled and include the "
    "start.\n"
)


def _lead(trials: dict[str, Trial], control: str) -> str:
    gap = Estimate.of(trials["trained"].value - trials[control].value)
    return f"{gap.mean:+.4f} ± {gap.ci95:.4f}".replace("-", "−")


def _column(name: str, settings: Settings) -> dict[str, str]:
    trained, solver = Trained.load(PRETRAINED / f"{name}.pt"), fd.Solver(compile=False)
    torch.manual_seed(0)
    untrained = dataclasses.replace(trained, network=PriceNetwork().eval())
    pair = {
        "trained": Way.started(solver, trained.shares),
        "untrained": Way.started(solver, untrained.shares),
    }
    others = {
        "hand": Way.started(solver, lambda problem, aim: shares_of(problem, aim.prices)),
        "brief": Way(solver.replace(plan={"own_starts": False, "passes": 0}), trained.shares),
        "added": Way(solver, trained.shares),
        "cold": Way(solver),
        "local": Way(fd.Solver.preset("local", compile=False)),
        "fast": Way(fd.Solver.preset("fast", compile=False)),
    }

    def tried(ways: dict[str, Way], count: int, **changes: int) -> dict[str, Trial]:
        problem = trained.scenario.replace(**changes).sample(settings.count(count))
        return compare(problem.to(settings.device), ways, "fd_fans", 1e9, lambda _: None)

    def against_cold(way: str) -> str:
        share = found[way].merit.sum() / found["cold"].merit.sum()
        return f"{100 * share:.2f} %, {found['cold'].seconds / found[way].seconds:.1f}×"

    found = tried(pair | others, _INSTANCES)
    cells = {
        "the start, and then `local`": against_cold("trained"),
        "the start, and then a brief polish": against_cold("brief"),
        "the start, and then `default`": against_cold("added"),
        "`local` alone": against_cold("local"),
        "`fast` alone": against_cold("fast"),
        "lead over the hand rule": _lead(found, "hand"),
        "lead over an untrained network": _lead(found, "untrained"),
    }
    for users, power in itertools.product(_USERS, _POWERS_DBM):
        corner = tried(pair, _CORNER_INSTANCES, users=users, p_avg_dbm=power)
        cells[f"the same, {users} users at {power} dBm"] = _lead(corner, "untrained")
    return cells


def section(settings: Settings) -> report.Section:
    columns = [_column(name, settings) for name in _NETWORKS]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    method = _METHOD.format(*map(settings.count, (_INSTANCES, _CORNER_INSTANCES)))
    return report.Section(f"{method}\n{report.aligned(('network', *_NETWORKS), rows)}")
