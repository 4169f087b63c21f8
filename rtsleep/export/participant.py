"""A patient as an export shows them: which runs, at what dates, and with what left out."""

import logging
import re
import secrets
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from filelock import FileLock

from rtsleep.errors import RtsleepError
from rtsleep.records.audit import LOSS, read_audit
from rtsleep.records.journal_file import has_lost_entries
from rtsleep.records.marks import AMENDMENT, DEPARTURE
from rtsleep.records.observations import observations
from rtsleep.records.patients import Patient
from rtsleep.records.session import Session
from rtsleep.records.session_view import SessionView
from rtsleep.records.study import is_blinded
from rtsleep.system.disk import write_whole

_log = logging.getLogger(__name__)
DATE_SHIFT = "date_shift.txt"
#: Days. BIDS marks a date as shifted by a year up to 1925, and MNE's files hold none before 1902.
_SHIFTS = range(38_500, 44_000)
_UNIX_ORIGIN = datetime(1970, 1, 1)


class Disclosure(NamedTuple):
    """What was asked for, beyond the plain export."""

    true_dates: bool = False
    text: bool = False
    arms: bool = False


class Participant:
    """`sessions` are those that can be read, by their number. `notes` are for the README.

    Replays are left out, unless the record has nothing else: then it `is_replay`.
    """

    def __init__(self, patient: Patient, disclosure: Disclosure) -> None:
        self.patient, self.disclosure = patient, disclosure
        self.id = "sub-" + re.sub("[^A-Za-z0-9]", "", patient.id)
        self.notes: list[str] = []
        self.sessions: dict[int, Session] = {}
        self.is_blinded = is_blinded(patient)
        starts = []
        for number, folder in enumerate(patient.sessions(), 1):
            with self.reading_session(number):
                stored, runs = Session(folder), SessionView.read(folder, blinded=False).runs
                self.is_blinded |= any(run.config.stimulation.blinded for run in runs)
                starts += [datetime.fromisoformat(run["start"]) for run in stored.runs]
                self.sessions[number] = stored
        self._starts = sorted(starts)
        replays = [run["stream"]["replay"] for own in self.sessions.values() for run in own.runs]
        self.is_replay = bool(replays) and all(replays)
        if self.is_replay:
            self.note("The record holds only replays of recordings, and no patient's EEG.")
        elif any(replays):
            self.note("Replays of recordings are left out.")
        self.observations = [own for own in observations(patient) if own.withdrawn is None]
        self._shift = timedelta(days=0 if disclosure.true_dates else _date_shift(patient))
        self.has_lost_entries = has_lost_entries(patient.owner)
        if self.has_lost_entries:
            self.note(LOSS)
        for entry in read_audit(patient.owner, (DEPARTURE, AMENDMENT)):
            when = self.shifted(entry.time.replace(tzinfo=None))
            keys = ", ".join(change.key for change in entry.changes)  # a value may be a path
            self.notes.append(f"Signed {entry.kind} at {when:%Y-%m-%dT%H:%M}, changing {keys}.")

    @property
    def hides_arm(self) -> bool:
        return self.is_blinded and not self.disclosure.arms

    def note(self, words: str, cause: object = "") -> None:
        """The `cause` may hold a path or a date, so it is told only to the user."""
        _log.warning("%s", f"{self.patient.id}: {words} {cause}".strip())
        self.notes.append(words)

    @contextmanager
    def reading_session(self, number: int) -> Iterator[None]:
        """One damaged session does not cost the export of the others."""
        try:
            yield
        except RtsleepError as error:
            self.note(f"Session {number} is damaged, and is left out.", error)

    def clock(self, time: float) -> datetime:
        """The true local time at a Unix time, by the UTC offset of the run that it is in."""
        if not self._starts:
            return datetime.fromtimestamp(time)
        run = max(bisect_right(self._starts, time, key=datetime.timestamp) - 1, 0)
        offset = self._starts[run].utcoffset() or timedelta()
        return _UNIX_ORIGIN + timedelta(seconds=time) + offset

    def shifted(self, clock: datetime) -> datetime:
        """What the export gives for a true local time."""
        return clock - self._shift

    def if_asked(self, **texts: Any) -> dict[str, Any]:
        """Names, and what people have typed."""
        return texts if self.disclosure.text else {}


def _date_shift(patient: Patient) -> int:
    """Drawn at the first export. Whole weeks would give the weekday away."""
    path = patient.folder / DATE_SHIFT
    if not path.exists():
        with FileLock(patient.folder / ".lock", mode=0o600):
            if not path.exists():
                write_whole(path, b"%d\n" % secrets.choice([n for n in _SHIFTS if n % 7]))
    days = path.read_bytes().strip()
    if not days.isdigit() or int(days[:9]) not in _SHIFTS:
        raise RtsleepError(
            f"'{path}' is damaged; restore it from a backup, or delete it to shift this patient's "
            "dates by another amount than in earlier exports."
        )
    return int(days)
