"""The report as HTML. It has no script, and loads nothing."""

import base64
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from rtsleep import __version__
from rtsleep.report import figures
from rtsleep.report.content import Content
from rtsleep.report.statistics import hours_and_minutes, sleep_statistics
from rtsleep.signal.faults import FAULTS, OK
from rtsleep.stages import EPOCH_SECONDS, STATES, UNSCORED, WAKE

_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; color: #1b1f24; background: white;
  max-width: 900px; margin: 24px auto; padding: 0 16px; }
h1 { font-size: 22px; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 16px; margin: 18px 0 6px; border-bottom: 1px solid #c9ced6; break-after: avoid; }
p { margin: 4px 0; } .note { color: #555e6b; font-size: 12px; }
img { width: 100%; } section, tr { break-inside: avoid; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 32px; align-items: start; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; padding: 2px 10px 2px 0; vertical-align: top; }
td:last-child { overflow-wrap: anywhere; } thead th { color: #555e6b; font-weight: normal; }
@page { margin: 14mm; } @media print { body { margin: 0; font-size: 12px; } }
"""


def _table(rows: Iterable[Sequence[object]], *headings: str) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{row(headings, 'th')}</thead>" if headings else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"


def _image(figure: Figure, description: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=170, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _section(title: str, body: str, note: str = "") -> str:
    return f'<section><h2>{escape(title)}</h2>{body}<p class="note">{note}</p></section>'


def _when(content: Content, onset: float) -> str:
    if content.start is None:
        return f"{hours_and_minutes(round(onset / 60, 1))} from the start"
    return f"{content.time(onset):%a %d %b %Y, %H:%M}"


def _statistics(content: Content) -> str:
    found = sleep_statistics(content.stages(), STATES[content.states])

    def time(minutes: float | None) -> str:
        return "never" if minutes is None else hours_and_minutes(minutes)

    overall = {
        "Time from first to last epoch": time(found.recorded),
        "Total sleep time": time(found.total_sleep),
        "Sleep efficiency": f"{found.efficiency:.1%}",
        "Sleep period": time(found.sleep_period),
        "Sleep onset latency": time(found.sleep_latency),
        "Wake after sleep onset": time(found.wake_after_onset),
        "Unscored": time(found.unscored),
        "Gate open": time(round(sum(end - start for start, end in content.open_spans) / 60, 1)),
    }
    stages = [
        (stage, time(minutes), "", "")
        if stage == WAKE
        else (
            stage,
            time(minutes),
            f"{minutes / (found.total_sleep or 1):.1%}",
            time(found.latencies[stage]),
        )
        for stage, minutes in found.minutes.items()
    ]
    tables = _table(overall.items()) + _table(stages, "Stage", "Time", "Of sleep", "Latency")
    note = (
        "Latencies count from the first epoch. Efficiency is sleep over all time, unscored "
        "time included."
    )
    return _section("Sleep statistics", f'<div class="pair">{tables}</div>', note)


def _quality(content: Content) -> str:
    words = {OK: "good", UNSCORED: "good, but neither wake nor natural sleep", **FAULTS}
    counts = Counter(
        UNSCORED if (s.quality, s.stage) == (OK, UNSCORED) else s.quality for s in content.scores
    )
    rows = [
        (
            words.get(quality, quality),
            hours_and_minutes(count / 2),
            f"{count / len(content.scores):.1%}",
        )
        for quality, count in counts.most_common()
    ]
    return _section("Signal quality", _table(rows, "Signal", "Time", "Of epochs"))


def render(content: Content) -> str:
    """The whole page."""
    first, last = content.scores[0].onset, content.scores[-1].onset + EPOCH_SECONDS
    span = (
        f"{_when(content, first)} to {_when(content, last)}"
        if content.start
        else "Start time unknown"
    )
    facts = " · ".join(f"{name}: {value}" for name, value in content.facts.items() if value)
    marks = [(_when(content, mark.onset), mark.kind, mark.text) for mark in content.marks]
    description = "Hypnogram, gate, signal quality, marks and spectrogram"
    parts = [
        f"<h1>Sleep report: {escape(content.title)}</h1><p>{span}</p><p>{escape(facts)}</p>",
        f'<p class="note">Scored automatically by rtsleep {__version__}. Research software, '
        "not a medical device. The shipped models saw no patient with a disorder of "
        "consciousness.</p>",
        _statistics(content),
        _section(
            "Wake by hour of day",
            _image(figures.wake_by_hour(content), "Percent of time awake in each hour"),
            "Percent of scored time awake. An hour with under 5 min scored is blank.",
        ),
        *(
            _section(
                f"Timeline from {_when(content, onset)}" if onset or content.start else "Timeline",
                _image(figure, description),
            )
            for onset, figure in figures.timelines(content)
        ),
        _quality(content),
        f"<h2>Marks</h2>{_table(marks, 'Time', 'Mark', 'Text') if marks else '<p>None.</p>'}",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src '
        "data:; style-src 'unsafe-inline'\">"
        f"<title>Sleep report: {escape(content.title)}</title><style>{_STYLE}</style></head>\n"
        "<body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )
