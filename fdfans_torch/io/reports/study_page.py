"""A study as one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from fdfans_torch.io.reports.chart import Chart, Estimate
from fdfans_torch.io.reports.quantities import table_cell
from fdfans_torch.support.files import replacing

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 75rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
section { border-top: 1px solid #ccc; margin-top: 2rem; }
.beside > img { width: 32rem; max-width: 100%; }
a { color: #0072b2; }
.beside { display: flex; flex-wrap: wrap; gap: 1rem 2rem; align-items: flex-start; }
.beside > div { flex: 1 1 24rem; min-width: 0; }
.scrolls, pre { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #eee; text-align: left; white-space: pre; }
td.clear { font-weight: 600; }
h3, summary { font-size: 15px; font-weight: 600; margin: 1rem 0 .3rem; }
"""
_MOST_COLUMNS = 12
_ROUNDING = 1e-9  # of a mean: a smaller difference is no finding, however steady


Typesetter = Callable[[str], str]  # from a label to HTML


class Heading(NamedTuple):
    """What stands above the figures."""

    title: str
    math: bool  # in the title
    lead: str


def write_page(
    path: Path,
    heading: Heading,
    charts: Sequence[Chart],
    config: Mapping[str, Any],
    mathematics: Typesetter,
) -> None:
    """Each chart's `<name>.png` must lie beside the page, and is embedded in it."""
    figures = [
        (f"figure-{number}", chart, mathematics if chart.appearance.math else escape)
        for number, chart in enumerate(charts, 1)
    ]
    links = "".join(
        f'<li><a href="#{anchor}">{typeset(chart.title)}</a></li>'
        for anchor, chart, typeset in figures
    )
    title = mathematics(heading.title) if heading.math else escape(heading.title)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>{escape(heading.title)}</title>',
        f"<style>{_STYLE}</style><h1>{title}</h1><p>{escape(heading.lead)}</p>",
        f"<ol>{links}</ol>" * (len(charts) > 1),
        *(_section(*figure, path.parent) for figure in figures),
        "<section><h2>Settings</h2><p>Each figure and curve changes these as it says.</p><pre>",
        escape(yaml.safe_dump(config, sort_keys=False, allow_unicode=True)),
        "</pre></section></html>\n",
    ]
    with replacing(path, text=True) as file:
        file.write("\n".join(parts))


def _section(anchor: str, chart: Chart, typeset: Typesetter, folder: Path) -> str:
    picture = b64encode((folder / f"{chart.name}.png").read_bytes()).decode()
    curves = (
        _row(typeset(series.label), [f"<td><code>{escape(series.settings)}</code></td>"])
        for series in chart.series
    )
    remarks = (f"<p>{typeset(label)}: {escape(text)}</p>" for label, text in chart.remarks)
    paired = (
        f"<h3>Paired differences: each curve minus {typeset(chart.reference)}</h3>"
        f"{_numbers(chart, chart.differences(), typeset, marked=True)}"
        "<p><small>In bold, the 95 % interval leaves out 0.</small></p>"
    )
    return (
        f'<section id="{anchor}"><h2>{typeset(chart.title)}</h2><div class="beside">'
        f'<img alt="{escape(chart.title)}" src="data:image/png;base64,{picture}">'
        f"<div><p>{typeset(chart.note)}</p><p><code>{escape(chart.settings)}</code></p>"
        f"{_table(curves)}{''.join(remarks)}"
        f"</div></div>{paired * (len(chart.series) > 1)}"
        f"<details><summary>Means of {chart.quantity}</summary>"
        f"{_numbers(chart, chart.means(), typeset, marked=False)}</details></section>"
    )


def _numbers(
    chart: Chart, rows: Mapping[str, list[Estimate]], typeset: Typesetter, *, marked: bool
) -> str:
    last = len(chart.x) - 1
    shown = sorted({*range(0, last, last // _MOST_COLUMNS + 1), last})
    sizes = [abs(point.mean or 0) for point in chart.means()[chart.reference]]

    def cell(point: Estimate, size: float) -> str:
        least = max(point.ci95 or 0, _ROUNDING * size)
        clear = ' class="clear"' * (marked and point.count > 1 and abs(point.mean or 0) > least)
        return f"<td{clear}>{table_cell(point.mean, point.ci95, chart.unit)}</td>"

    places = (f"<th>{typeset(str(chart.x[at]))}</th>" for at in shown)
    body = (
        _row(typeset(label), (cell(row[at], sizes[at]) for at in shown))
        for label, row in rows.items()
    )
    return _table([_row(typeset(chart.x_axis.label), places), *body])


def _row(head: str, cells: Iterable[str]) -> str:
    return f"<tr><th>{head}</th>{''.join(cells)}</tr>"


def _table(rows: Iterable[str]) -> str:
    return f'<div class="scrolls"><table>{"".join(rows)}</table></div>'
