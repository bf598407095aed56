"""`study=`: run a study, and report on it."""

import sys
import time
from functools import partial

from fdfans_torch.io.reports.chart import Chart
from fdfans_torch.io.reports.quantities import table_cell
from fdfans_torch.runs.folder import OutputFolder
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.runs.study_record import POINTS
from fdfans_torch.studies.outputs import figure_endings, shared_files
from fdfans_torch.studies.running import StudyRun
from fdfans_torch.support.progress import progress_bar
from fdfans_torch.support.words import counted


def run_study(settings: SolveSettings, output: OutputFolder) -> None:
    run = StudyRun(str(settings.study), settings)
    with run.opened(output) as (folder, missing):
        for warning in run.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        figures, started = counted(len(run.study.figures), "figure"), time.perf_counter()
        print(f"{run.study.title}: {figures}, {run.size}", flush=True)
        if done := len(run.work.jobs) - len(missing):
            print(f"Going on in {folder}, which holds {done:,} of them", flush=True)
        charts = run.solve(folder, missing, partial(progress_bar, unit="points"))
        seconds = time.perf_counter() - started
        print(*map(_report, charts), sep="\n", flush=True)
        run.write(folder, charts)
    print(f"\nSolved {counted(len(missing), 'point')} in {seconds:.1f} s. Written to {folder}")
    print(f"  {', '.join((*shared_files(settings), POINTS))}")
    if endings := figure_endings(settings):
        print(f"  for each figure: {', '.join(endings)}")


def _report(chart: Chart) -> str:
    """A figure's last point, and its remarks."""
    where = f" at {chart.x_axis.label} = {chart.x[-1]}" if chart.x_axis.label else ""
    rows = [("", "mean ± 95 %", f"minus {chart.reference}" * (len(chart.series) > 1))]
    for series in chart.series:
        last = [row[-1] for row in (series.means, series.differences) if row]
        cells = [*(table_cell(point.mean, point.ci95, chart.unit) for point in last), ""]
        rows.append((series.label, cells[0], cells[1]))
    width, means = max(len(row[0]) for row in rows), max(22, *(len(row[1]) for row in rows))
    lines = [f"  {label:<{width}}  {mean:<{means}}  {gap}".rstrip() for label, mean, gap in rows]
    remarks = (f"  {label}: {text}" for label, text in chart.remarks)
    return "\n".join((f"\n{chart.name}: {chart.quantity}{where}", *lines, *remarks))
