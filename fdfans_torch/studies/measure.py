"""From a study's figures to its jobs, and from their answers to means and paired differences."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fdfans_torch.io.reports.appearance import Look
from fdfans_torch.io.reports.chart import Chart, Estimate, Series
from fdfans_torch.io.reports.figures import (
    feasible,
    improvement,
    instance_figures,
    moving_figures,
    objective_figures,
    shown,
    shown_figures,
)
from fdfans_torch.io.reports.rest import against, rest_scheme
from fdfans_torch.io.results.results_file import load
from fdfans_torch.methods.time_power.paper import convergence
from fdfans_torch.model.allocation import Solution
from fdfans_torch.model.link import goal_of, link_at
from fdfans_torch.model.metrics import metrics_of
from fdfans_torch.model.problem import Problem
from fdfans_torch.model.running import running
from fdfans_torch.model.schemes import find_scheme
from fdfans_torch.studies.definition import Curve, Figure, as_typed
from fdfans_torch.studies.given import given_points
from fdfans_torch.studies.labels import COSTS, COUNTED, COURSES, TIMED
from fdfans_torch.studies.own import own_metric
from fdfans_torch.studies.point import Point
from fdfans_torch.studies.work import REPEATS, Job, Work, own_methods, read_costs
from fdfans_torch.support.errors import InputError
from fdfans_torch.support.files import naming

Source = Job | tuple[Problem, Solution] | Tensor  # the last is a plain number [1]
_ALGORITHM_2 = ("algorithm_2_history", "algorithm_2_gain")


def plan(figure: Figure, work: Work) -> list[list[Source]]:
    """Where each point of each curve comes from. Results files are checked now."""
    sources: list[list[Source]] = []
    for curve in figure.curves:
        if curve.values is not None:
            sources.append(
                [torch.tensor([value], dtype=torch.float64, device="cpu") for value in curve.values]
            )
            continue
        with naming(f"figure {figure.name!r}, curve {curve.label!r}"):
            half_duplex = find_scheme(curve.points[0].scheme).half_duplex
            if figure.metric in _ALGORITHM_2 and half_duplex:
                raise InputError("Algorithm 2 is for full duplex only.")
            problems = [work.problem(point.scenario) for point in curve.points]
            if figure.metric in _ALGORITHM_2 and not goal_of(problems[0]).is_weighted_sum:
                raise InputError(
                    "Algorithm 2 knows only the weighted sum rate without enforced rates. "
                    "Use metric: history."
                )
            if curve.results:
                scheme = curve.changes.get("scheme")
                sources.append([*given_points(curve.results, problems, scheme)])
            else:
                sources.append([_job(figure.metric, point, work) for point in curve.points])
    return sources


def _job(metric: str, point: Point, work: Work) -> Job:
    """Ask for a point, and for its baseline if the metric is the gain over that."""
    job = work.add(point, cost=metric if metric in COSTS else None)
    if metric == "gain_over_rest" and (scheme := rest_scheme(point.scheme)):
        return replace(job, rest=work.add(replace(point, scheme=scheme, design=None)).file)
    return job


def chart(
    figure: Figure, sources: list[list[Source]], folder: Path, looks: Mapping[str, Look]
) -> Chart:
    """The numbers of a figure whose jobs are stored in the folder."""
    samples, remarks, x = {}, [], figure.x
    for curve, row in zip(figure.curves, sources, strict=True):
        counts: Counter[str] = Counter()
        samples[curve.label] = [_values(figure, source, folder, counts) for source in row]
        remarks += [(curve.label, text) for text in _remarks(curve, row[0], counts)]
    if figure.metric in COURSES:
        x = list(range(max(course.shape[1] for (course,) in samples.values())))
        samples = {
            label: [course[:, min(step, course.shape[1] - 1)] for step in range(len(x))]
            for label, (course,) in samples.items()
        }
    series = []
    for curve, row in zip(figure.curves, sources, strict=True):
        values = samples[curve.label]
        pairs = zip(values, samples[figure.reference], strict=True)
        paired = None
        if curve.label != figure.reference:
            paired = [Estimate.of(own - other) for own, other in pairs]
        files = [f"{folder.name}/{source.file}" for source in row if isinstance(source, Job)]
        files = files or [str(file) for file in curve.results] or [""]
        series.append(
            Series(
                label=curve.label,
                settings=_words(curve.changes),
                means=[Estimate.of(sample) for sample in values],
                differences=paired,
                files=files * (len(x) // len(files)),
                look=looks[curve.label],
            )
        )
    return Chart(
        name=figure.name,
        title=figure.title,
        note=f"{figure.note} {_method(figure)}".strip(),
        metric=figure.metric,
        settings=_words(figure.changes | figure.sweep),
        x=x,
        x_axis=figure.x_axis,
        y_axis=figure.y_axis,
        series=series,
        reference=figure.reference,
        subtract=figure.subtract,
        remarks=remarks,
        appearance=figure.appearance,
        unit=figure.unit,
    )


def _method(figure: Figure) -> str:
    if figure.metric == COUNTED:
        return "Elements that the arithmetic passes over, counted on the same batch."
    means = (
        f"of {REPEATS} timings of the same batch"
        if figure.metric == TIMED
        else "over the same instances"
    )
    bars = {
        "plain": ", with 95 % intervals",
        "paired": f". Bars are 95 % intervals of the paired difference from {figure.reference}",
        "off": "",
    }
    return f"Means {means}{bars[figure.appearance.error_bars]}."


def _values(figure: Figure, source: Source, folder: Path, counts: Counter[str]) -> Tensor:
    """A point's metric, [B] or for a course [B, T]. Adds to the curve's `counts`."""
    if isinstance(source, Tensor):
        return source
    if isinstance(source, Job) and source.cost:
        return read_costs(folder / source.file)
    problem, solution = load(folder / source.file) if isinstance(source, Job) else source
    if isinstance(source, Job) and source.rest:
        solution = against(solution, load(folder / source.rest)[1])
    proposals = vars(solution.proposals).items()
    counts.update({f"proposals_{name}": int(count.sum()) for name, count in proposals})
    counts.update(solution.status.tolist(), instances=len(problem))
    counts.update(unscored=int((~solution.wsr.isfinite()).sum()))
    # A layout that breaks a rule must not be credited with what that gains it.
    is_design = isinstance(source, Job) and source.point.design is not None
    broken = torch.from_numpy(solution.status == "failed") & solution.wsr.isfinite() & is_design
    counts.update(broken=int(broken.sum()))
    if figure.function:
        values = own_metric(figure.function, problem, solution)
        counts.update(without_figure=int(values.isinf().sum()))
    else:
        values = _built_in(figure.metric, problem, solution, counts)
    return (
        values.masked_fill(broken, torch.nan)
        if is_design and figure.metric != "feasible_share"
        else values
    )


def _built_in(metric: str, problem: Problem, solution: Solution, counts: Counter[str]) -> Tensor:
    if metric in _ALGORITHM_2:
        course = convergence(link_at(problem, find_scheme(solution.scheme).home(problem)))
        return course if metric == "algorithm_2_history" else course - course[:, :1]
    if metric in COURSES:
        values = solution.history[:, : int(solution.iterations.max()) + 1]
        gains = improvement(problem, values, values[:, :1])
        course = shown(problem, values) if metric == "history" else gains
        counts.update(without_figure=int((solution.wsr.isfinite() & course[:, 0].isnan()).sum()))
        return course
    if metric == "feasible_share":
        return feasible(solution).double()
    metrics = metrics_of(problem, solution)
    if metric == "users_running_share":
        return running(problem, metrics.rates).double().sum(-1) / problem.user_mask.sum(-1)
    figures = instance_figures(solution, metrics) | moving_figures(metrics)
    figures |= objective_figures(problem, solution) | shown_figures(problem, solution)
    figures["iterations"] = solution.iterations.double()
    scored = solution.wsr.isfinite()
    counts.update(without_figure=int((scored & ~figures[metric].isfinite()).sum()))
    return figures[metric].where(scored, torch.nan)


def _remarks(curve: Curve, first: Source, counts: Counter[str]) -> list[str]:
    """What a reader must know before trusting a curve."""
    found, total = [], counts["instances"]
    if isinstance(first, Tensor):
        found.append("plain numbers, as the study gives them.")
    elif not isinstance(first, Job):
        names = ", ".join(map(str, curve.results))
        found.append(f"read from {names}, found feasible for {first[1].scheme}, and scored again.")
    elif total and any(own_methods(point.solver) for point in curve.points):
        found.append(
            f"of {counts['proposals_made']:,} proposals, {counts['proposals_infeasible']:,} were "
            f"infeasible and {counts['proposals_worse']:,} worse."
        )
    if counts["broken"]:
        found.append(f"{counts['broken']:,} of {total:,} layouts are infeasible, and are left out.")
    if counts["iteration_limit"]:
        found.append(f"{counts['iteration_limit']:,} of {total:,} stopped at the limit of rounds.")
    if counts["infeasible"]:
        found.append(f"{counts['infeasible']:,} of {total:,} miss their required rates.")
    if lacking := counts["without_figure"]:
        found.append(f"{lacking:,} of {total:,} have no figure in this unit, and are left out.")
    if counts["unscored"]:
        found.append(f"{counts['unscored']:,} of {total:,} have no score, and are left out.")
    return found


def _words(changes: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={as_typed(value)}" for key, value in changes.items())
