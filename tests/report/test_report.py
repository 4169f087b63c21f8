from datetime import datetime
from html.parser import HTMLParser

from rtsleep.files.session import Event
from rtsleep.report.content import Content
from rtsleep.report.page import render
from rtsleep.report.periods import hypnogram_line, stored_open_spans
from rtsleep.scorer import EpochScore
from tests.commands import rtsleep


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)

    def beside(self, label):
        return self.texts[self.texts.index(label) + 1]


def score(epoch, stage):
    return EpochScore(epoch, 30.0 * epoch, stage, None, "ok", "closed", "x")


def test_days_are_summed_by_hour_and_users_text_stays_text():
    hostile = "<script>alert(1)</script>$\\frac{$"
    scores = [score(n, "W" if (22 + n // 120) % 24 in (9, 10) else "N2") for n in range(2 * 2880)]
    content = Content(
        hostile,
        {"Bed": hostile},
        datetime(2026, 3, 1, 22),
        scores,
        {},
        [(0, 90)],
        [Event(60, "note", hostile)],
    )
    days, awake, scored = content.wake_by_hour()
    assert days == ["Sun 01 Mar", "Mon 02 Mar", "Tue 03 Mar"]
    assert (awake.sum(axis=0) / scored.sum(axis=0)).tolist() == [
        hour in (9, 10) for hour in range(24)
    ]
    page = Page(render(content))
    assert "script" not in page.tags
    assert page.beside("note") == hostile
    assert (page.beside("Total sleep time"), page.beside("Gate open")) == ("44 h 00 min", "1.5 min")
    assert [source[:14] for source in page.sources] == ["data:image/png"] * 3


def test_a_recording_is_reported(nights, tmp_path):
    assert rtsleep("report", nights / "subject0.edf", "--out", tmp_path / "r.html").returncode == 0
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert page.beside("Time from first to last epoch") == "23 min"


def test_the_line_breaks_at_gaps_and_a_killed_runs_gate_ends_with_its_scores():
    scores = [score(0, "W"), score(1, "W"), score(2, "?"), score(3, "N2"), score(100, "N2")]
    x, y = hypnogram_line(scores, ["W", "SLEEP"])
    assert list(zip(x[y == y], y[y == y], strict=True)) == [
        (0, 0),
        (60, 0),
        (90, 1),
        (120, 1),
        (3000, 1),
        (3030, 1),
    ]
    assert stored_open_spans(
        [Event(60, "open", ""), Event(3001, "closed", "")], scores, [0, 3000]
    ) == [(60, 120)]
