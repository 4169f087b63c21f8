"""A table of stimuli, as a session writes it or as people type it. docs/files.md gives it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rtsleep.errors import RtsleepError
from rtsleep.files.text import Row, Table, find_table, fold, plain_cell, read_text
from rtsleep.gate.grants import Details
from rtsleep.limits import MAX_ANNOTATIONS, MAX_DAYS, MAX_SECONDS, MAX_TABLE_BYTES

COLUMNS = ("onset", "duration", "label", "electrical")
#: A spreadsheet rewrites true and false in its own language.
_YES = {"true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui", "si"}
_NO = {"false", "no", "n", "0", "falsch", "faux", "falso", "onwaar", "nein", "nee", "non"}
_IN_SECONDS = re.compile(r"[ _]*[\[(]?(?<=[ _\[(])(s|secs?|seconds)[\])]?$")


class Stimulus(NamedTuple):
    """`onset` is in seconds from the start of the recording or session, `duration` in seconds.

    An `electrical` one writes into the EEG, so the scorer blanks it.
    """

    onset: float
    duration: float
    label: str
    electrical: bool

    def ended_at(self, time: float) -> "Stimulus":
        return self._replace(duration=min(self.duration, max(time - self.onset, 0.0)))


class SessionStimulus(NamedTuple):
    """A stimulus as a session keeps it, with the `gate` (open or closed) and its reason then.

    `duration` is the time that was granted or announced, and `delivered` the time given.
    """

    onset: float
    duration: float
    label: str
    electrical: bool
    gate: str
    reason: str
    delivered: float
    attended: bool = False  # a mark of open eyes stood in for wake
    details: Details = Details()

    @property
    def stimulus(self) -> Stimulus:
        return Stimulus(self.onset, self.delivered, self.label, self.electrical)


def read_stimuli(path: str | Path) -> list[Stimulus]:
    """The stimuli in a table, in order of onset. `label` may be left out, and others may follow.

    Where a row has the time `delivered`, that is its duration.
    """
    table = _find(Path(path))
    rows = list(table.rows())
    onset, duration, label, electrical = (table.column(name) for name in COLUMNS)
    if onset is None or duration is None or electrical is None:
        missing = next(name for name in COLUMNS if name != "label" and name not in table.header)
        raise RtsleepError(
            f"'{path}' has no column '{missing}'; give it the headings {', '.join(COLUMNS)}, "
            "with times in seconds and true or false under electrical."
        )
    table.refuse_units_and_totals(rows, onset)
    onsets = _seconds(table, rows, onset, "the onset", earliest=-MAX_SECONDS)
    if (delivered := table.column("delivered")) is not None:
        for _, cells in rows:
            cells[duration] = cells[delivered] or cells[duration]
    durations = _seconds(table, rows, duration, "the duration", earliest=0)
    stimuli = [
        Stimulus(
            onsets[place],
            durations[place],
            "" if label is None else plain_cell(cells[label]),
            _is_electrical(table, line, cells[electrical]),
        )
        for place, (line, cells) in enumerate(rows)
    ]
    return sorted(stimuli, key=lambda stimulus: stimulus.onset)


def is_no(cell: str) -> bool:
    """Whether a cell under `electrical` plainly says no."""
    return fold(cell) in _NO


def _find(path: Path) -> Table:
    def is_header(cells: list[str]) -> bool:
        return len(set(map(_heading, cells)) & set(COLUMNS)) >= 2

    table = find_table(path, read_text(path, MAX_TABLE_BYTES), is_header)
    if table is None:
        raise RtsleepError(
            f"'{path}' is not a table of stimuli; give it the headings {', '.join(COLUMNS)}."
        )
    if sum(map(bool, table.lines)) > MAX_ANNOTATIONS:
        raise RtsleepError(
            f"'{path}' has over {MAX_ANNOTATIONS:,} rows; give each train as one row, not each "
            "of its pulses."
        )
    return replace(table, header=[_heading(cell) for cell in table.header])


def _heading(cell: str) -> str:
    return _IN_SECONDS.sub("", cell)


def _seconds(table: Table, rows: list[Row], column: int, what: str, earliest: int) -> list[float]:
    values = table.times(rows, column, what, rising=False)
    for (line, cells), value in zip(rows, values, strict=True):
        if not earliest <= value <= MAX_SECONDS:
            raise table.error(
                line,
                f"has {cells[column]} as {what}; write seconds, from 0 to {MAX_DAYS} days",
            )
    return values


def _is_electrical(table: Table, line: int, cell: str) -> bool:
    if fold(cell) not in _YES | _NO:
        raise table.error(line, f"has '{cell[:40]}' under electrical; write true or false")
    return not is_no(cell)
