"""Reading a report's page and its CSV as a browser and a spreadsheet would."""

import csv
from datetime import datetime
from html.parser import HTMLParser

from rtsleep.config import Config
from rtsleep.report.findings import Findings
from rtsleep.report.sources import gather
from rtsleep.report.table import csv_lines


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


def at(text):
    """A time in March 2026, as in `02T20:00+01:00`."""
    return datetime.fromisoformat(f"2026-03-{text}")


def findings_of(source, daytime=None):
    return Findings(gather(source, Config(), daytime))


def figures_in(lines):
    """The CSV's values by (table, row, figure). Numbers are numbers, and an empty cell is None."""

    def value(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    rows = csv.DictReader(lines)
    return {(row["table"], row["row"], row["figure"]): value(row["value"]) for row in rows}


def figures_of(source, daytime=None):
    return figures_in(csv_lines(findings_of(source, daytime).tables()))
