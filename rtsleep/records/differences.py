"""Whether a session's tables, which anyone can edit, still say what the journal says."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

from rtsleep.files.stimuli import is_no
from rtsleep.files.text import parse_number
from rtsleep.gate.grants import Details, Dose
from rtsleep.records.audit import AuditEntry, journal_of, read_audit
from rtsleep.records.journal_file import Owner, read_doses
from rtsleep.records.marks import CORRECTION, MARKED
from rtsleep.records.session import CORRECTIONS, MARKS, STIMULI, Session
from rtsleep.stages import HOUR_SECONDS

#: What is newer than this may be in one and on its way to the other.
_WRITING_SECONDS = 3.0
#: The most by which a mark's times in the two differ, on a busy computer.
_SAME_MARK_SECONDS = 10.0
_ROUNDING_SECONDS = 0.002


class _Row(NamedTuple):
    """Its Unix time, all that must be equal, and for a stimulus the seconds delivered."""

    time: float
    content: tuple[object, ...]
    delivered: float = 0.0


def table_differences(folder: Path) -> list[str]:
    """A sentence for each. None tells of a stimulus's label or length, so none unblinds.

    Only the runs whose start is in the journal are compared.
    """
    if (owner := journal_of(folder)) is None:
        return []
    stored, entries = Session(folder), read_audit(owner)
    if not (spans := _spans_of_runs(stored, owner, entries)):
        return []

    def is_in_a_run(when: float) -> bool:
        return any(start <= when < end for start, end in spans)

    marks = _unmatched(_marks_in(stored), _marks_among(entries))
    corrections = _unmatched(_corrections_in(stored), _corrections_among(entries, stored))
    return [
        *_stimulus_differences(stored, owner, is_in_a_run),
        *(_sentence(MARKS, *each) for each in marks if is_in_a_run(each[0].time)),
        *(_sentence(CORRECTIONS, *each) for each in corrections if each[0].time >= spans[0][0]),
    ]


def _spans_of_runs(
    stored: Session, owner: Owner, entries: list[AuditEntry]
) -> list[tuple[float, float]]:
    """From each start of this session to the next of any, in Unix time.

    Another session may have had the same name, before this one's first run or after its last.
    """
    starts = [entry for entry in entries if "session" in entry.details]
    spans = pairwise([*(each.time.timestamp() for each in starts), time.time() - _WRITING_SECONDS])
    runs = [_unix(run["start"]) for run in stored.runs if run.get("journal") == owner.name]
    return [
        (start, end)
        for entry, (start, end) in zip(starts, spans, strict=True)
        if entry.session == stored.folder.resolve().name
        if runs and end > min(runs) and start < max(runs) + _SAME_MARK_SECONDS
    ]


def _stimulus_differences(
    stored: Session, owner: Owner, is_in_a_run: Callable[[float], bool]
) -> Iterator[str]:
    """Hour by hour, so that weeks of pulses take little memory."""
    doses = chain(read_doses(owner), read_doses(owner, replay=stored.folder.resolve().name))
    journalled = map(_journalled, doses)
    ours, theirs = (_by_hour(rows, is_in_a_run) for rows in (_stimuli_in(stored), journalled))
    is_replay = any(run["stream"]["replay"] for run in stored.runs)  # its seconds are not a clock's
    for hour in sorted({*ours, *theirs}):
        table, journal = ours[hour], theirs[hour]
        when, count = f"In the hour from {_local(hour)[:-3]}", table.contents.total()
        is_as_long = is_replay or abs(table.seconds - journal.seconds) <= count * _ROUNDING_SECONDS
        if count != journal.contents.total():
            yield f"{when}, {STIMULI} counts {count} and the journal {journal.contents.total()}."
        elif table.contents != journal.contents or not is_as_long:
            yield f"{when}, a row of {STIMULI} is not as the journal has it."


class _Hour:
    def __init__(self) -> None:
        self.contents, self.seconds = Counter[tuple[object, ...]](), 0.0


def _by_hour(rows: Iterable[_Row], is_in_a_run: Callable[[float], bool]) -> dict[float, _Hour]:
    hours: dict[float, _Hour] = defaultdict(_Hour)
    for row in rows:
        if is_in_a_run(row.time):
            hour = hours[row.time - row.time % HOUR_SECONDS]
            hour.contents[row.content] += 1
            hour.seconds += row.delivered
    return hours


def _journalled(dose: Dose) -> _Row:
    current, frequency, site = Details.from_json(dose.details)
    content = (_words(dose.label), bool(dose.electrical), dose.seconds)
    details = (current, frequency, _words(site or ""))
    return _Row(_unix(dose.time), (*content, *details), dose.delivered)


def _stimuli_in(stored: Session) -> Iterator[_Row]:
    later = ["time", "delivered", *Details._fields]
    for seconds, cells in stored.rows(STIMULI, "duration", "electrical", "label", optional=later):
        electrical, label, when, delivered, current, frequency, site = cells
        content = (_words(label), not is_no(electrical), seconds)
        details = (parse_number(current), parse_number(frequency), _words(site))
        yield _Row(_unix(when), (*content, *details), parse_number(delivered) or 0.0)


def _marks_in(stored: Session) -> Iterator[_Row]:
    for _, (kind, text, when) in stored.rows(MARKS, "lsl_time", "mark", "text", "time"):
        yield _Row(_unix(when), (kind, _words(text)))


def _marks_among(entries: list[AuditEntry]) -> Iterator[_Row]:
    for entry in entries:
        if entry.kind in MARKED and "without_scorer" not in entry.details:
            yield _Row(entry.time.timestamp(), (entry.kind, _words(entry.text)))


def _corrections_in(stored: Session) -> Iterator[_Row]:
    rows = stored.rows(CORRECTIONS, "first_onset", "mark", "onset", "text", "time")
    for first_onset, (kind, onset, text, when) in rows:
        yield _Row(_unix(when), (kind, first_onset, parse_number(onset), _words(text)))


def _corrections_among(entries: list[AuditEntry], stored: Session) -> Iterator[_Row]:
    for row in (entry.details for entry in entries if entry.kind == CORRECTION):
        if row["session_start"] == stored.runs[0]["start"]:
            content = (row["mark"], row["first_onset"], row["onset"], _words(row["text"]))
            yield _Row(_unix(row["time"]), content)


def _unmatched(table: Iterable[_Row], journal: Iterable[_Row]) -> list[tuple[_Row, bool]]:
    """The rows that only one of them has, each with whether that is the table."""
    waiting, extra = defaultdict(list), []
    for row in journal:
        waiting[row.content].append(row)
    for row in table:
        alike = waiting[row.content]
        near = (other for other in alike if abs(other.time - row.time) <= _SAME_MARK_SECONDS)
        if (match := next(near, None)) is None:
            extra.append((row, True))
        else:
            alike.remove(match)
    missing = [(row, False) for rows in waiting.values() for row in rows]
    return sorted([*extra, *missing], key=lambda each: each[0].time)


def _sentence(table: str, row: _Row, is_in_table: bool) -> str:
    has, lacks = (table, "the journal") if is_in_table else ("the journal", table)
    return f"At {_local(row.time)}, {has} has a row '{row.content[0]}' that {lacks} has not."


def _unix(text: str) -> float:
    """A time that cannot be read lies in no run, and matches nothing."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(text).timestamp()
    return -math.inf


def _local(unix: float) -> str:
    return f"{datetime.fromtimestamp(unix):%Y-%m-%d %H:%M:%S}"


def _words(text: str) -> str:
    """A table's cell has no line breaks, and no spaces at its ends."""
    return " ".join(text.split())
