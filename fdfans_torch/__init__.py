"""Full-duplex fluid-antenna wireless-powered networks, solved in batches.

The names in `__all__` are the public interface. Every module below this one is private, and so
is every name that begins with an underscore.
"""

from fdfans_torch.io.inputs.input_file import read
from fdfans_torch.io.reports.site_files import verdict
from fdfans_torch.io.reports.tables import tables
from fdfans_torch.io.results.results_file import load, save
from fdfans_torch.methods.context import Context
from fdfans_torch.methods.settings import Solver
from fdfans_torch.model.allocation import Allocation, Layout, Solution
from fdfans_torch.model.constraints import check
from fdfans_torch.model.metrics import evaluate
from fdfans_torch.model.problem import Problem
from fdfans_torch.objectives.own import Objective
from fdfans_torch.physics.harvesters.own import Harvester
from fdfans_torch.plots.plot import plot
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.solving.schedules import solve_time_power
from fdfans_torch.solving.solve import allocate, solve
from fdfans_torch.studies.running import run_study
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.version import __version__
from fdfans_torch.warm_start.start import WarmStart

__all__ = [
    "Allocation",
    "Context",
    "Harvester",
    "InputError",
    "Layout",
    "Objective",
    "Problem",
    "Scenario",
    "Solution",
    "Solver",
    "WarmStart",
    "__version__",
    "allocate",
    "check",
    "evaluate",
    "load",
    "plot",
    "read",
    "run_study",
    "save",
    "solve",
    "solve_time_power",
    "tables",
    "verdict",
]
