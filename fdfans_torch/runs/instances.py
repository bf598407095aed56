"""The instances that a command's settings ask for."""

from collections.abc import Callable
from dataclasses import replace

from fdfans_torch.io.inputs.cautions import cautions, power_lowered
from fdfans_torch.io.inputs.input_file import read_input
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.radiation import within_eirp_limit
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.physics.units import watts_to_dbm
from fdfans_torch.runs.chunks import Instances
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.scenarios.keys import paths_of
from fdfans_torch.scenarios.scenario import Scenario
from fdfans_torch.support.errors import require_number
from fdfans_torch.support.limits import LARGEST_SEED
from fdfans_torch.support.words import counted

# Warnings about drawn instances come from this many numbers' worth of the first ones.
_INSPECTED_SOURCES = 100_000


def as_read(settings: SolveSettings, instances: Instances) -> SolveSettings:
    """The settings with what `auto` came to for the knowledge and the draws."""
    scenario = settings.scenario.replace(knowledge=instances.sample.knowledge)
    draws = 1 if settings.input is None else instances.count // len(instances.sample)
    return replace(
        settings, scenario=scenario, draws=draws if settings.draws == "auto" else settings.draws
    )


def instances_of(settings: SolveSettings) -> tuple[Instances, list[str]]:
    """The instances, and the warnings about them."""
    scenario, seed, first = settings.scenario, settings.solver.seed, settings.first_instance
    if settings.input is None:
        require_number("first_instance", first, 0, LARGEST_SEED - settings.instances, whole=True)

        def drawn(start: int, stop: int) -> Problem:
            return scenario.sample(stop - start, seed=seed, first=first + start)

        few = max(1, _INSPECTED_SOURCES // (scenario.users * paths_of(scenario)))
        sample = drawn(0, min(settings.instances, few))
        warnings = cautions(scenario, sample, ())
        if settings.draws not in ("auto", 1):
            warnings.append(f"draws={settings.draws} is not used without an input. Set instances.")
        return _pinned(settings.instances, drawn, sample), warnings
    given = read_input(settings.input, scenario, seed=seed, first=first, draws=settings.draws)
    warnings = given.warnings()
    if settings.instances not in (SolveSettings.instances, len(given)):
        held = counted(len(given), "instance")
        warnings.append(f"instances={settings.instances} is not used: the input has {held}.")
    if first and "instance_id" in given.supplied:
        warnings.append(f"first_instance={first} is not used: the input has its own ids.")
    return replace(
        _pinned(len(given), given.part, given.sites), from_table=given.is_table
    ), warnings


def limit_warnings(scenario: Scenario, sample: Problem, scheme: str) -> list[str]:
    """For a study, whose points have no report of their own."""
    left = within_eirp_limit(sample[:1], find_scheme(scheme))
    levels = (watts_to_dbm(float(watts)) for watts in (left.p_avg, left.p_peak))
    lowered = power_lowered(scenario, *levels)
    return [f"With scenario.eirp_limit_dbm, {lowered}."] if lowered else []


def _pinned(count: int, part: Callable[[int, int], Problem], sample: Problem) -> Instances:
    """All chunks keep the first harvester, even if its table is edited while they are solved."""
    return Instances(count, lambda *span: part(*span).replace(harvester=sample.harvester), sample)
