"""One batch in which as many users as possible are to run, before the objective counts.

Where the usual answer lets all run, it stands. Elsewhere the users are chosen by `admission.py`.
"""

from fdfans_torch.model.allocation import ADMISSION, Solution
from fdfans_torch.model.running import running
from fdfans_torch.numerics.batch import indices, rejoined
from fdfans_torch.solving.layout_sources import LayoutSource
from fdfans_torch.solving.one_batch import solve_batch
from fdfans_torch.solving.task import AdmittedTask, Task


def _with_admission(task: Task, source: LayoutSource) -> Solution:
    best, record = source.admitted(task, task.assumed(task.enforcing()))
    record = record.replace(layout=best.layout, plans={**record.plans, ADMISSION: True})
    return solve_batch(AdmittedTask(**vars(task), admitted=best.users), record)


def serve_most(task: Task, source: LayoutSource) -> Solution:
    """As `solve_batch`. With a user out of reach, the usual answer is not even tried."""
    wanted, parts = task.wanted(task.design or task.problem), []
    left = (wanted & (task.enforcing().required_rates == 0)).any(1)
    if len(index := indices(~left)):
        found, aim = solve_batch(task[index], source[index]), task[index].enforcing()
        rates = task[index].known_rates(found)
        left[index] = (wanted[index] & ~running(aim, rates)).any(1) & found.value.isfinite()
        parts.append(found[~left[index]])
    if len(index := indices(left)):
        parts.append(_with_admission(task[index], source[index]))
    return rejoined(parts, left)
