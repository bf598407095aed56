"""The files of a finished study."""

from collections.abc import Sequence
from pathlib import Path

from fdfans_torch.io.reports.chart import Chart, write_csv
from fdfans_torch.runs.settings_record import CONFIG, write_config
from fdfans_torch.runs.solve_settings import SolveSettings
from fdfans_torch.studies.definition import Study

_PAGE, _EVENTS = "index.html", "tensorboard"


def shared_files(settings: SolveSettings) -> tuple[str, ...]:
    return (CONFIG, *(_PAGE, _EVENTS) * settings.plots)


def figure_endings(settings: SolveSettings) -> tuple[str, ...]:
    """What follows a figure's name in each of its files."""
    return (".pdf", ".png", ".tex") * settings.plots + (".csv", "_table.tex") * settings.tables


def study_files(study: Study, settings: SolveSettings) -> list[str]:
    own = (figure.name + ending for figure in study.figures for ending in figure_endings(settings))
    return [*shared_files(settings), *own]


def write_study(
    folder: Path, study: Study, lead: str, charts: Sequence[Chart], settings: SolveSettings
) -> None:
    """`lead` is the first sentence of the page."""
    from fdfans_torch.io.reports.latex import write_table

    write_config(folder, settings.config())
    for each in charts if settings.tables else ():
        write_csv(folder / f"{each.name}.csv", each)
        write_table(folder / f"{each.name}_table.tex", each)
    if settings.plots:
        _draw(folder, study, lead, charts, settings)


def _draw(
    folder: Path, study: Study, lead: str, charts: Sequence[Chart], settings: SolveSettings
) -> None:
    """The pictures, the page and TensorBoard's events, whose libraries are slow to import."""
    from fdfans_torch.io.reports.pgfplots import write_pgfplots
    from fdfans_torch.io.reports.study_events import write_study_events
    from fdfans_torch.io.reports.study_page import Heading, write_page
    from fdfans_torch.plots.curve_style import one_font_warning
    from fdfans_torch.plots.curves import write_figure
    from fdfans_torch.plots.mathematics import as_html

    with one_font_warning():
        for each in charts:
            write_pgfplots(folder / f"{each.name}.tex", each, write_figure(folder, each))
    heading = Heading(study.title, study.math, lead)
    write_page(folder / _PAGE, heading, charts, settings.config(), as_html)
    write_study_events(folder / _EVENTS, charts)
