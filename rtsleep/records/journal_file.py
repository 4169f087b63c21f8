"""The journal on the disk: one SQLite file for a patient or a bed. Everything here may block.

docs/files.md gives the format. Times are stored on the journal's own clock, which begins as Unix
time and is never set, so that setting the computer's clock gives no fresh allowance.
"""

import errno
import json
import math
import re
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS
from rtsleep.errors import RtsleepError
from rtsleep.gate.grants import Dose, DoseLedger
from rtsleep.records import doses_0_2
from rtsleep.records.marks import ACCEPT, EYES_CLOSED, EYES_OPEN, HOLD, RELEASE, UNATTENDED, Hold
from rtsleep.stages import DAY_SECONDS
from rtsleep.system.disk import put_in_place
from rtsleep.system.folders import records_folder

JOURNAL = "journal.sqlite"
#: The kinds of event that are no mark of a person's, but that the state depends on.
REST, DISTRUST, LOST, IMPORTED = "rest", "distrust", "doses lost", "doses imported"
_BEGUN_ANEW = "the journal was damaged or missing"
_FORMAT_1 = (
    "CREATE TABLE doses (key INTEGER PRIMARY KEY, at REAL NOT NULL, seconds REAL NOT NULL, "
    "delivered REAL NOT NULL, electrical INTEGER NOT NULL, label TEXT, holder TEXT, "
    "stopped_by TEXT, time TEXT, attended INTEGER, replay TEXT)",
    "CREATE INDEX doses_by_time ON doses (replay, at)",
    "CREATE TABLE events (kind TEXT, text TEXT, at REAL NOT NULL, time TEXT, replay TEXT)",
    "CREATE TABLE clock (at REAL NOT NULL, unix REAL NOT NULL, replay TEXT PRIMARY KEY)",
    "CREATE TABLE spare (room BLOB)",
)
_FORMAT_2 = (
    "ALTER TABLE doses ADD COLUMN details TEXT DEFAULT ''",
    "ALTER TABLE events ADD COLUMN initials TEXT DEFAULT ''",
    "ALTER TABLE events ADD COLUMN details TEXT DEFAULT ''",
)
#: What each format adds to the one before it.
_FORMATS = (_FORMAT_1, _FORMAT_2)
FORMAT_VERSION = len(_FORMATS)
#: A reader stops the scorer from writing, so it takes no more than this at a time.
_ROWS_AT_A_GO = 2000
#: SQLite's errors for a file that is not a whole journal. A missing table gives the last.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_SPARE_PAGES, _PAGE_BYTES, _LEAST_FREE_BYTES = 16, 4096, 2**20
_PRAGMAS = ("PRAGMA journal_mode = PERSIST", "PRAGMA synchronous = FULL")


class DamagedJournal(RtsleepError, OSError):
    """Like any fault of the disk, except in what the user should do about it."""


class Owner(NamedTuple):
    """Whose a journal is: a patient's, or with no `patient` a bed's.

    `doses_folder` is where release 0.2 kept their doses.
    """

    name: str
    patient: str
    folder: Path
    doses_folder: Path


def bed_owner(bed: str) -> Owner:
    """A bed's ID may be any text, so its folders are named by a digest."""
    digest = sha256(bed.encode("utf-8", "replace")).hexdigest()
    readable = re.sub("[^a-z0-9-]", "_", bed.lower())[:40]
    doses_folder = records_folder() / "doses" / f"bed-{readable}-{digest[:8]}"
    return Owner(f"bed {bed}", "", records_folder() / "beds" / digest[:16], doses_folder)


class Predecessor(NamedTuple):
    """Another journal that may be this same person's.

    If that `is_certain`, its whole last day counts. Otherwise only what still runs does.
    """

    owner: Owner
    is_certain: bool


class JournalEvent(NamedTuple):
    """Something other than a dose, `at` a time on the journal's clock and a `time` for people.

    `details` is empty, or a JSON object.
    """

    kind: str
    text: str
    at: float
    time: str
    initials: str = ""
    details: str = ""


class Withdrawn(NamedTuple):
    """The dose with this key was written down, and then refused after all."""

    key: int


Entry = Dose | JournalEvent | Withdrawn
#: Gives the time on the caller's own clock, and the local time.
Clocks = Callable[[], tuple[float, datetime]]


class Standing(NamedTuple):
    """What the events so far add up to. Models are known by their fingerprints."""

    hold: Hold | None = None
    rest_began_at: float = -math.inf
    eyes_marked_open_at: float = -math.inf
    distrusted: frozenset[str] = frozenset()
    accepted: frozenset[str] = frozenset()

    @property
    def is_held(self) -> bool:
        return self.hold is not None

    def after(self, event: JournalEvent) -> "Standing":
        kind, model = event.kind, event.text.partition(":")[0]
        if kind == HOLD:
            hold = self.hold or Hold(event.time)
            is_explained = event.initials or event.text
            return self._replace(
                hold=Hold(hold.time, event.initials, event.text) if is_explained else hold
            )
        if kind == RELEASE:
            return self._replace(hold=None)
        if kind == REST:
            return self._replace(rest_began_at=max(event.at, self.rest_began_at))
        if kind in (EYES_OPEN, EYES_CLOSED, UNATTENDED):
            return self._replace(eyes_marked_open_at=event.at if kind == EYES_OPEN else -math.inf)
        if kind == DISTRUST:
            return self._replace(distrusted=self.distrusted | {model})
        if kind == ACCEPT:
            return self._replace(accepted=self.accepted | {model})
        return self


class Contents(NamedTuple):
    """What a journal's entries add up to."""

    doses: DoseLedger
    standing: Standing


class JournalFile:
    """Takes and gives entries with times on its caller's clock.

    Call `read` before `write`. What a recording is given counts apart, under the name of its
    `replay`. A damaged or missing file is begun anew, and `lost_at` then says when.
    """

    def __init__(self, owner: Owner, clocks: Clocks, replay: str = "") -> None:
        self._owner, self._clocks, self._replay = owner, clocks, replay
        self._path = owner.folder / JOURNAL
        self._offset = 0.0  # from the caller's clock to the journal's
        self.lost_at = -math.inf

    @property
    def has_begun(self) -> bool:
        """Whether there ever was a journal here, and so there may be something to know."""
        return doses_0_2.is_replaced(self._owner.doses_folder)

    def read(self, predecessors: Sequence[Predecessor] = ()) -> Contents:
        """It writes only to begin the journal, or to take over another's or release 0.2's doses."""
        self._owner.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._open() as database:
            self._read_clock(database)
            now = self._clocks()[0]
            if not self._replay:
                self._import_doses(database)
                for predecessor in predecessors:
                    self._take_over(database, predecessor)
            standing = Standing()
            for event in self._events(database):
                standing = standing.after(event)
                self.lost_at = max(self.lost_at, event.at) if event.kind == LOST else self.lost_at
            doses = DoseLedger()
            for dose in self._last_day(database):
                doses.add(dose)
                doses.forget(now)
            return Contents(doses, standing)

    def write(self, entries: Sequence[Entry]) -> None:
        """Once this returns, they outlast a power cut. If it raises, none was written."""
        with self._open() as database, _transaction(database):
            self._insert(database, entries)

    def append(self, event: JournalEvent) -> int:
        """Write one event, with no need to `read`, and give its number. The clock is left alone."""
        self._owner.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._open() as database, _transaction(database):
            self._read_clock(database)
            self._insert_row(database, event)
            return database.execute("SELECT last_insert_rowid()").fetchone()[0]

    def make_room(self) -> None:
        """Keep free pages in the file, so that a stimulus that is only announced can be stored.

        Raises once the disk is full, which is before they are used up.
        """
        if shutil.disk_usage(self._owner.folder).free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, "No space left on device")
        with self._open() as database:
            if database.execute("PRAGMA freelist_count").fetchone()[0] < _SPARE_PAGES // 2:
                size = [_SPARE_PAGES * _PAGE_BYTES]
                database.execute("INSERT INTO spare VALUES (zeroblob(?))", size)
                # Rewriting it gives the rollback file room too.
                database.execute("UPDATE spare SET room = randomblob(?)", size)
                database.execute("DELETE FROM spare")

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """A connection for each task, so that a file that has gone is missed at once."""
        if not self._path.exists():
            self._path.touch(0o600)
        try:
            with closing(_connect(self._path)) as database:
                if _version(database, self._path) < FORMAT_VERSION:
                    self._begin_or_upgrade(database)
                doses_0_2.mark_as_replaced(self._owner.doses_folder)
                yield database
        except sqlite3.Error as error:
            if _code(error) in _DAMAGE:
                self._set_aside()
                raise DamagedJournal(
                    f"'{self._path}' was damaged, and is set aside; restore it from a backup, or "
                    "try again to go on without its audit and observations."
                ) from None
            number = errno.ENOSPC if _code(error) == sqlite3.SQLITE_FULL else errno.EIO
            raise OSError(number, str(error), str(self._path)) from None

    def _begin_or_upgrade(self, database: sqlite3.Connection) -> None:
        now, local = self._clocks()
        with _transaction(database):
            version = _version(database, self._path)  # another process may have been quicker
            for statement in chain(*_FORMATS[version:]):
                database.execute(statement)
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            if was_lost := self.has_begun and not version:
                database.execute(
                    "INSERT INTO events (kind, text, at, time, replay) VALUES (?, ?, ?, ?, '')",
                    [LOST, _BEGUN_ANEW, local.timestamp(), iso(local)],
                )
        if was_lost:
            self._offset, self.lost_at = local.timestamp() - now, now

    def _read_clock(self, database: sqlite3.Connection) -> None:
        now, local = self._clocks()
        self._offset = local.timestamp() - now
        clock = database.execute("SELECT at, unix FROM clock WHERE replay = ?", [self._replay])
        for at, unix in clock.fetchall():  # no time has passed if the clock was set back
            self._offset = at + max(local.timestamp() - unix, 0.0) - now

    def _set_aside(self) -> None:
        doses_0_2.mark_as_replaced(self._owner.doses_folder)
        put_in_place(self._path, self._path.with_name(f"damaged-{time.time_ns()}-{JOURNAL}"))
        self._path.with_name(f"{JOURNAL}-journal").unlink(missing_ok=True)

    def _insert(self, database: sqlite3.Connection, entries: Sequence[Entry]) -> None:
        now, local = self._clocks()
        clock = (now + self._offset, local.timestamp(), self._replay)
        database.execute("REPLACE INTO clock VALUES (?, ?, ?)", clock)
        for entry in entries:
            if isinstance(entry, Withdrawn):
                database.execute("DELETE FROM doses WHERE key = ?", entry)
            else:
                self._insert_row(database, entry)

    def _insert_row(self, database: sqlite3.Connection, entry: Dose | JournalEvent) -> None:
        row = [*map(_storable, entry._replace(at=entry.at + self._offset)), self._replay]
        table = "doses" if isinstance(entry, Dose) else "events"
        columns, places = ", ".join(entry._fields), ", ".join("?" * len(row))
        database.execute(f"REPLACE INTO {table} ({columns}, replay) VALUES ({places})", row)

    def _import_doses(self, database: sqlite3.Connection) -> None:
        """One transaction a file, which also notes that the file is done. None is changed."""
        done = database.execute("SELECT text FROM events WHERE kind = ?", [IMPORTED]).fetchall()
        for path in doses_0_2.files_in(self._owner.doses_folder):
            if (path.name,) in done:
                continue
            now, local = self._clocks()
            doses, lost_at = doses_0_2.read(path, now, local.timestamp())
            entries: list[Entry] = [*doses, JournalEvent(IMPORTED, path.name, now, iso(local))]
            if lost_at is not None:
                entries.append(JournalEvent(LOST, f"{path.name} is damaged", lost_at, iso(local)))
            with _transaction(database):
                self._insert(database, entries)

    def _take_over(self, database: sqlite3.Connection, predecessor: Predecessor) -> None:
        other = JournalFile(predecessor.owner, self._clocks)
        standing, (now, local) = other.read().standing, self._clocks()
        known = {dose.key for dose in self._last_day(database)}
        with other._open() as theirs:
            doses = [dose for dose in other._last_day(theirs) if dose.key not in known]
        entries: list[Entry] = [d for d in doses if predecessor.is_certain or d.end > now]
        for kind, at in ((REST, standing.rest_began_at), (LOST, other.lost_at)):
            if predecessor.is_certain and at > now - 2 * DAY_SECONDS:
                entries.append(JournalEvent(kind, f"of {predecessor.owner.name}", at, iso(local)))
        if entries:
            with _transaction(database):
                self._insert(database, entries)

    def _last_day(self, database: sqlite3.Connection) -> Iterator[Dose]:
        since = self._clocks()[0] + self._offset - DAY_SECONDS - MAX_STIMULUS_SECONDS
        rows = database.execute(
            "SELECT key, at - ?, seconds + 0, delivered + 0, electrical, label, holder, "
            "stopped_by, time, attended, details FROM doses WHERE replay = ? AND at > ? "
            "ORDER BY at",
            [self._offset, self._replay, since],
        )
        return map(Dose._make, rows)

    def _events(self, database: sqlite3.Connection) -> Iterator[JournalEvent]:
        """In order. A hold is for the bed, so one that was given during a replay counts too."""
        rows = database.execute(
            "SELECT kind, text, at - ?, time, initials, details FROM events "
            "WHERE replay = ? OR kind IN (?, ?) ORDER BY rowid",
            [self._offset, self._replay, HOLD, RELEASE],
        )
        return map(JournalEvent._make, rows)


def was_written_lately(owner: Owner) -> bool:
    """Whether a stimulus in it may still be running."""
    with suppress(OSError):
        return time.time() - (owner.folder / JOURNAL).stat().st_mtime < MAX_STIMULUS_SECONDS
    return False


def log_event(
    owner: Owner, kind: str, text: str = "", by: str = "", details: Mapping[str, Any] | None = None
) -> int:
    """Write an event now, and give its number. A scorer may be running, but does not act on it."""
    local = datetime.now().astimezone()
    event = JournalEvent(kind, text, 0.0, iso(local), by, json.dumps(details) if details else "")
    return JournalFile(owner, lambda: (0.0, local)).append(event)


class StoredEvent(NamedTuple):
    """An event with its row's number, and the name of the replay that it was part of."""

    number: int
    event: JournalEvent
    replay: str


def read_events(owner: Owner, kinds: Sequence[str] = ()) -> Iterator[StoredEvent]:
    """Those of these kinds, or all, in order. The file is left as it is, in whichever format."""
    which = f"kind IN ({', '.join('?' * len(kinds))}) AND" if kinds else ""
    query, last = f"SELECT rowid, * FROM events WHERE {which} rowid > ? ORDER BY rowid", 0
    while rows := _select(owner, query, [*kinds, last]):
        for row in rows:
            last, replay = row.pop("rowid"), row.pop("replay")
            yield StoredEvent(last, JournalEvent(**row), replay)


def read_doses(owner: Owner, replay: str = "") -> Iterator[Dose]:
    """The real doses, or those of a replay, oldest first. The file is left as it is."""
    query = "SELECT * FROM doses WHERE replay = ? AND (at, key) > (?, ?) ORDER BY at, key"
    last = (-math.inf, 0)
    while rows := _select(owner, query, [replay, *last]):
        yield from (Dose(**{k: row[k] for k in Dose._fields if k in row}) for row in rows)
        last = (rows[-1]["at"], rows[-1]["key"])


def has_lost_entries(owner: Owner) -> bool:
    """Whether the journal was begun anew, or is gone."""
    query = "SELECT count(*) AS losses FROM events WHERE kind = ? AND text = ?"
    rows = _select(owner, query, [LOST, _BEGUN_ANEW])
    return rows[0]["losses"] > 0 if rows else doses_0_2.is_replaced(owner.doses_folder)


def last_stimulus_end(owner: Owner) -> float:
    """In Unix time, by the seconds granted, so that it tells nothing of an early end."""
    query = (
        "SELECT max(doses.at + seconds - clock.at + unix) AS ending FROM clock JOIN doses "
        "ON doses.replay = clock.replay AND doses.at > clock.at - ?"
    )
    rows = _select(owner, query, [DAY_SECONDS])
    return (rows[0]["ending"] if rows else None) or -math.inf


def iso(local: datetime) -> str:
    return local.isoformat(timespec="milliseconds")


def _select(owner: Owner, query: str, values: Sequence[object]) -> list[dict[str, Any]]:
    """The first rows that a query gives. A journal that was never begun has none."""
    path = owner.folder / JOURNAL
    if not path.exists():
        return []
    try:
        with closing(_connect(path)) as database:
            if not _version(database, path):
                return []
            database.row_factory = sqlite3.Row
            return list(map(dict, database.execute(f"{query} LIMIT {_ROWS_AT_A_GO}", values)))
    except sqlite3.Error as error:
        if _code(error) in _DAMAGE:
            raise DamagedJournal(
                f"'{path}' is damaged; restore it from a backup, or rename it to go on without its "
                "audit and observations."
            ) from None
        raise OSError(errno.EIO, f"The journal cannot be read: {error}", str(path)) from None


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _connect(path: Path) -> sqlite3.Connection:
    """Its rollback file persists, so that writing takes no new space on the disk."""
    database = sqlite3.connect(path, isolation_level=None)
    try:
        for pragma in _PRAGMAS:
            database.execute(pragma)
    except sqlite3.Error:
        database.close()
        raise
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise RtsleepError(f"'{path}' was made by a newer rtsleep; upgrade to go on.")
    return version


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


def _storable(value: object) -> object:
    """Half of a surrogate pair is no UTF-8, and would stop every later write."""
    return value.encode("utf-8", "replace").decode() if isinstance(value, str) else value
