"""Reading a report's page and its CSV as a browser and a spreadsheet would."""

import csv
from datetime import datetime
from html.parser import HTMLParser

from rtsleep.config import Config
from rtsleep.report.findings import Findings
from rtsleep.report.page import render
from rtsleep.report.sources import gather
from rtsleep.report.table import csv_lines


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts, self.headings, self.rows = set(), [], [], [], []
        self._tag = ""
        self.feed(html)
        self.words = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._tag = ""

    def handle_data(self, text):
        self.texts.append(text)
        if self._tag == "h2":
            self.headings.append(text)
        elif self._tag in ("td", "th"):
            self.rows[-1][-1] += text

    def beside(self, label):
        return self.texts[self.texts.index(label) + 1]

    def row(self, name):
        """The other cells of the first row that begins with this one."""
        return next(row[1:] for row in self.rows if row[0] == name)


def at(text):
    """A time in March 2026, as in `02T20:00+01:00`."""
    return datetime.fromisoformat(f"2026-03-{text}")


def findings_of(source, daytime=None):
    return Findings(gather(source, Config(), daytime))


def page_of(source):
    return Page("".join(render(findings_of(source))))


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
