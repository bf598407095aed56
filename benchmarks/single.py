"""One instance at a time through `fd.solve`, uncompiled, against IPOPT."""

from functools import partial

from benchmarks import report
from benchmarks.measure import Row, Settings, measure
from benchmarks.rows import whole_problem

ROWS = {
    name: Row(partial(whole_problem, name, singly=True), count, count, speedup=3)
    for name, count in (("paper", 16), ("coupled", 8), ("multipath", 8))
}
_METHOD = (
    "Each side solves the same instances, one to a call, after a warm-up. Ours is "
    "`fd.solve`, and its time is the mean over the instances in the median of {} passes. The "
    "peer's is the mean of one pass, without building its model. WSRs are means in bit/s/Hz.\n"
)


def section(settings: Settings) -> report.Section:
    outcomes = {
        name: measure(row.sized(settings), settings.device, settings.repeats)
        for name, row in ROWS.items()
    }
    return report.contests(_METHOD.format(settings.repeats), outcomes)
