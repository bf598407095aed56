"""The most that a learned start could save: the solver is given parts of its own answer."""

import time

import fdfans_torch as fd
from benchmarks import report
from benchmarks.measure import Settings
from fdfans_torch.warm_start.data import Examples
from fdfans_torch.warm_start.features import shares_of
from fdfans_torch.warm_start.start import starts_by

_INSTANCES = 128
_SCENARIOS = {
    "`multipath`": fd.Scenario.preset("multipath"),
    "`max_min`": fd.Scenario.preset("multipath", objective="max_min"),
    "steered `max_min`": fd.Scenario.preset("multipath", objective="max_min", beam="steered"),
    "`hall`": fd.Scenario.preset("hall"),
}
_METHOD = (
    "Each cell is the share of the cold solver's mean value, and how many times faster `local` "
    "is from that start, on {} instances and uncompiled. Prices go through the decoder. "
    "Places within a quarter of a wavelength count as the same.\n"
)


def _column(problem: fd.Problem) -> dict[str, str]:
    solver, local = fd.Solver(compile=False), fd.Solver.preset("local", compile=False)
    answer = fd.solve(problem, solver)
    found, prices = answer.allocation, Examples.of([(problem, answer)]).target

    def decoded(rule):
        return lambda: starts_by(rule, problem, "fd_fans", solver)

    starts = {
        "none": lambda: None,
        "the hand rule's prices": decoded(lambda problem, aim: shares_of(problem, aim.prices)),
        "the answer's prices": decoded(lambda problem, _: prices[problem.instance_id]),
        "its positions and groups": lambda: fd.Layout(found.positions, found.tx, found.rx),
        "and its beams": lambda: found.layout,
        "and its schedule": lambda: found,
    }
    seconds, shares = dict.fromkeys(starts, float("inf")), {}
    for name in [*starts] * 2:
        started = time.perf_counter()
        start = starts[name]()
        value = fd.solve(problem, solver if start is None else local, start=start).value
        shares[name] = float(value.sum() / answer.value.sum())
        seconds[name] = min(seconds[name], time.perf_counter() - started)
    cold = seconds.pop("none")
    cells = {
        name: f"{100 * shares[name]:.2f} %, {cold / each:.1f}×" for name, each in seconds.items()
    }
    return cells | {"TX places that another `seed` finds too": _repeated(problem, found)}


def _repeated(problem: fd.Problem, found: fd.Allocation) -> str:
    """A network can learn an answer's positions only as far as the solver repeats them."""
    other = fd.solve(problem, fd.Solver(compile=False, seed=1)).allocation
    apart = (other.positions[:, :, None] - found.positions[:, None]).norm(dim=-1)
    near = ((apart < problem.wavelength / 4) & found.tx[:, None]).any(2) & other.tx
    return f"{100 * near.sum() / other.tx.sum():.0f} %"


def section(settings: Settings) -> report.Section:
    count = settings.count(_INSTANCES)
    columns = [_column(each.sample(count).to(settings.device)) for each in _SCENARIOS.values()]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    table = report.aligned(("start", *_SCENARIOS), rows)
    return report.Section(f"{_METHOD.format(count)}\n{table}", True)
