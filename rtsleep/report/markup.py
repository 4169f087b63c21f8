"""Pieces of HTML. Every text that passes through here is escaped."""

import base64
import gc
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from rtsleep.report.table import Table, Unit, is_known, shown

_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; color: #1b1f24; background: white;
  max-width: 900px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 22px; margin: 0; }
h2 { font-size: 16px; margin: 22px 0 6px; border-bottom: 1px solid #c9ced6; break-after: avoid; }
h1, p, li, td:first-child, td:last-child { overflow-wrap: anywhere; }
p { margin: 4px 0; } .note { color: #555e6b; font-size: 12px; }
.warning { border-left: 4px solid #c77700; padding-left: 8px; }
ul { margin: 4px 0 8px; padding-left: 20px; } li { margin: 3px 0; }
img { width: 100%; } section, tr { break-inside: avoid; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 32px; align-items: start; }
table { border-collapse: collapse; width: 100%; margin: 6px 0; }
th, td { text-align: left; padding: 2px 10px 2px 0; vertical-align: top; }
thead th { color: #555e6b; font-weight: normal; font-size: 12px; vertical-align: bottom; }
.figures :is(th, td) { text-align: right; font-variant-numeric: tabular-nums; }
.figures :is(th, td):first-child { text-align: left; min-width: 10.5em; }
.figures td { border-top: 1px solid #eceef2; } .total { font-weight: 600; }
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


def heading(title: str) -> str:
    return f"<h2>{escape(title)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def section(title: str, *pieces: str, note: str = "") -> str:
    """Kept on one sheet if it fits. `pieces` are HTML already."""
    return f"<section>{heading(title)}{''.join(pieces)}{paragraph(note, 'note')}</section>\n"


def side_by_side(*pieces: str) -> str:
    return f'<div class="pair">{"".join(pieces)}</div>'


def _row(cells: Iterable[str], tag: str = "td", kind: str = "") -> str:
    content = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f'<tr class="{kind}">{content}</tr>' if kind else f"<tr>{content}</tr>"


def text_table(rows: Iterable[Sequence[str]], *headings: str) -> str:
    head = f"<thead>{_row(headings, 'th')}</thead>" if headings else ""
    return f"<table>{head}<tbody>{''.join(map(_row, rows))}</tbody></table>"


def table(figures: Table, corner: str = "") -> str:
    """Without the columns in which nothing is known. The corner says how times are written."""
    columns = [
        column
        for column in figures.columns
        if any(is_known(row.values.get(column)) for row in figures.rows)
    ]
    if not columns:
        return ""
    headings = [corner, *(column.heading for column in columns)]
    if not corner and any(column.unit is Unit.MINUTES for column in columns):
        headings[0] = "Times in h:min"
    rows = []
    for row in figures.rows:
        cells = [shown(row.values.get(column, ""), column.unit) for column in columns]
        rows.append(_row([row.name, *cells], kind="total" if row.is_total else ""))
    head = f"<thead>{_row(headings, 'th')}</thead>"
    return f'<table class="figures">{head}<tbody>{"".join(rows)}</tbody></table>'


def image(figure: Figure, description: str) -> str:
    """The figure is used up."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    figure.clear()
    gc.collect()  # a figure is full of cycles, so a week of them would pile up
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
