"""Pieces of HTML. Every text that passes through here is escaped."""

import base64
import gc
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from rtsleep.report.table import Table, Unit, shown

_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; color: #1b1f24; background: white;
  max-width: 900px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 22px; margin: 0; }
h2 { font-size: 16px; margin: 22px 0 6px; border-bottom: 1px solid #c9ced6; break-after: avoid; }
h1, p, li, td:not(.figure) { overflow-wrap: anywhere; } td:not(.figure) { min-width: 4.5em; }
p { margin: 4px 0; } .note { color: #555e6b; font-size: 12px; }
.warning { border-left: 4px solid #c77700; padding-left: 8px; }
ul { margin: 4px 0 8px; padding-left: 20px; } li { margin: 3px 0; }
img { width: 100%; } section, tr { break-inside: avoid; }
.half { display: inline-block; width: 46%; margin-right: 4%; vertical-align: top; }
table { border-collapse: collapse; width: 100%; margin: 6px 0; }
th, td { text-align: left; padding: 2px 10px 2px 0; vertical-align: top; }
thead th { color: #555e6b; font-weight: normal; font-size: 12px; vertical-align: bottom; }
.figure { text-align: right; font-variant-numeric: tabular-nums; }
.ruled td:first-child { min-width: 10.5em; }
.list td:first-child { white-space: nowrap; width: 1%; padding-right: 20px; }
.ruled td { border-top: 1px solid #eceef2; } .total { font-weight: 600; }
@page { margin: 14mm; } @media print { body { margin: 0; padding: 0; font-size: 11px; }
  td { padding-block: 0; } .note, thead th { font-size: 10px; }
  h2 { font-size: 14px; margin-top: 12px; } }
"""
ENDING = "</body></html>\n"


def opening(title: str) -> str:
    """Up to the page's heading. Its policy lets no script run and nothing load."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src '
        "data:; style-src 'unsafe-inline'\">"
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n<h1>{escape(title)}</h1>"
    )


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def section(title: str, *pieces: str, note: str = "") -> str:
    """Kept on one sheet if it fits, and nothing if its `pieces`, which are HTML, are empty."""
    if not any(pieces):
        return ""
    return (
        f"<section><h2>{escape(title)}</h2>{''.join(pieces)}{paragraph(note, 'note')}</section>\n"
    )


def side_by_side(*pieces: str) -> str:
    return "".join(f'<div class="half">{piece}</div>' for piece in pieces)


def _cell(text: str, tag: str = "td", is_figure: bool = False) -> str:
    kind = ' class="figure"' if is_figure else ""
    return f"<{tag}{kind}>{escape(text)}</{tag}>"


def pairs(rows: Iterable[Sequence[str]]) -> str:
    """A table of names and values, with no headings."""
    return f"<table>{''.join(f'<tr>{_cell(a)}{_cell(b)}</tr>' for a, b in rows)}</table>"


def table(figures: Table, corner: str = "", kind: str = "ruled") -> str:
    """Without the columns in which nothing is known. The corner says how times are written."""
    columns = [column for column in figures.columns if figures.has(column)]
    if not columns:
        return ""
    if not corner and any(column.unit is Unit.MINUTES for column in columns):
        corner = "Times in h:min"
    head = "".join(_cell(str(column), "th", column.unit is not Unit.TEXT) for column in columns)
    rows = []
    for row in figures.rows:
        cells = "".join(
            _cell(
                shown(row.values.get(column, ""), column.unit), "td", column.unit is not Unit.TEXT
            )
            for column in columns
        )
        opening = '<tr class="total">' if row.is_total else "<tr>"
        rows.append(f"{opening}{_cell(row.name)}{cells}</tr>")
    return (
        f'<table class="{kind}"><thead><tr>{_cell(corner, "th")}{head}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table>"
    )


def listing(events: Table, most: int | None = None) -> str:
    """A list in order of time, or its latest rows."""
    rows = events.rows[-most:] if most else events.rows
    shown = table(Table(events.name, rows), "Time", "ruled list")
    if len(rows) == len(events.rows):
        return shown
    words = f"These are the latest {most} rows. The CSV (--csv) has {len(events.rows):,}."
    return paragraph(words, "warning") + shown


def image(figure: Figure, description: str) -> str:
    """The figure is used up."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    figure.clear()
    gc.collect()  # a figure is full of cycles, so a week of them would pile up
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
