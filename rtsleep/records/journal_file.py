"""The journal on the disk: one SQLite file for a patient or a bed. Everything here may block.

docs/patients.md gives the format. Times are stored on the journal's own clock, which begins as Unix
time and is never set, so that setting the computer's clock gives no fresh allowance.
"""

import errno
import math
import re
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS
from rtsleep.errors import RtsleepError
from rtsleep.gate.grants import Dose, DoseLedger
from rtsleep.records import doses_0_2
from rtsleep.records.marks import ACCEPT, EYES_CLOSED, EYES_OPEN, HOLD, RELEASE, UNATTENDED
from rtsleep.stages import DAY_SECONDS
from rtsleep.system.atomic import put_in_place
from rtsleep.system.folders import records_folder

FORMAT_VERSION = 1
JOURNAL = "journal.sqlite"
#: The kinds of event that are no mark of a person's, but that the state depends on.
REST, DISTRUST, LOST, IMPORTED = "rest", "distrust", "doses lost", "doses imported"
_TABLES = (
    "CREATE TABLE doses (key INTEGER PRIMARY KEY, at REAL NOT NULL, seconds REAL NOT NULL, "
    "delivered REAL NOT NULL, electrical INTEGER NOT NULL, label TEXT, holder TEXT, "
    "stopped_by TEXT, time TEXT, attended INTEGER, replay TEXT)",
    "CREATE INDEX doses_by_time ON doses (replay, at)",
    "CREATE TABLE events (kind TEXT, text TEXT, at REAL NOT NULL, time TEXT, replay TEXT)",
    "CREATE TABLE clock (at REAL NOT NULL, unix REAL NOT NULL, replay TEXT PRIMARY KEY)",
    "CREATE TABLE spare (room BLOB)",
)
#: SQLite's errors for a file that is not a whole journal. A missing table gives the last.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_SPARE_PAGES, _PAGE_BYTES, _LEAST_FREE_BYTES = 16, 4096, 2**20
_PRAGMAS = ("PRAGMA journal_mode = PERSIST", "PRAGMA synchronous = FULL")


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
    """Something other than a dose, `at` a time on the journal's clock and a `time` for people."""

    kind: str
    text: str
    at: float
    time: str


class Withdrawn(NamedTuple):
    """The dose with this key was written down, and then refused after all."""

    key: int


Entry = Dose | JournalEvent | Withdrawn
#: Gives the time on the caller's own clock, and the local time.
Clocks = Callable[[], tuple[float, datetime]]


class Standing(NamedTuple):
    """What the events so far add up to. Models are known by their fingerprints."""

    is_held: bool = False
    rest_began_at: float = -math.inf
    eyes_marked_open_at: float = -math.inf
    distrusted: frozenset[str] = frozenset()
    accepted: frozenset[str] = frozenset()

    def after(self, event: JournalEvent) -> "Standing":
        kind, model = event.kind, event.text.partition(":")[0]
        if kind in (HOLD, RELEASE):
            return self._replace(is_held=kind == HOLD)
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
        now, local = self._clocks()
        self._offset = local.timestamp() - now
        with self._open() as database:
            clock = database.execute("SELECT at, unix FROM clock WHERE replay = ?", [self._replay])
            for at, unix in clock.fetchall():  # no time has passed if the clock was set back
                self._offset = at + max(local.timestamp() - unix, 0.0) - now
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
                if not _version(database, self._path):
                    self._begin(database)
                doses_0_2.mark_as_replaced(self._owner.doses_folder)
                yield database
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _DAMAGE:
                self._set_aside()
            number = errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO
            raise OSError(number, str(error), str(self._path)) from None

    def _begin(self, database: sqlite3.Connection) -> None:
        now, local = self._clocks()
        had_journal = self.has_begun
        with _transaction(database):
            if _version(database, self._path):  # another process was quicker
                return
            for statement in (*_TABLES, f"PRAGMA user_version = {FORMAT_VERSION}"):
                database.execute(statement)
            if had_journal:
                lost = ("the journal was damaged or missing", local.timestamp(), iso(local), "")
                database.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", (LOST, *lost))
        if had_journal:
            self._offset, self.lost_at = local.timestamp() - now, now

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
                continue
            row = [*map(_storable, entry._replace(at=entry.at + self._offset)), self._replay]
            table = "doses" if isinstance(entry, Dose) else "events"
            database.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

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
            "stopped_by, time, attended FROM doses WHERE replay = ? AND at > ? ORDER BY at",
            [self._offset, self._replay, since],
        )
        return map(Dose._make, rows)

    def _events(self, database: sqlite3.Connection) -> Iterator[JournalEvent]:
        """In order. A hold is for the bed, so one that was given during a replay counts too."""
        rows = database.execute(
            "SELECT kind, text, at - ?, time FROM events WHERE replay = ? OR kind IN (?, ?) "
            "ORDER BY rowid",
            [self._offset, self._replay, HOLD, RELEASE],
        )
        return map(JournalEvent._make, rows)


def was_written_lately(owner: Owner) -> bool:
    """Whether a stimulus in it may still be running."""
    with suppress(OSError):
        return time.time() - (owner.folder / JOURNAL).stat().st_mtime < MAX_STIMULUS_SECONDS
    return False


def says_held(owner: Owner) -> bool:
    """Whether the last order in the journal is a hold. False if it cannot be read."""
    path = owner.folder / JOURNAL
    if path.exists():
        with suppress(sqlite3.Error), closing(_connect(path)) as database:
            return bool(_version(database, path)) and _is_held(database)
    return False


def iso(local: datetime) -> str:
    return local.isoformat(timespec="milliseconds")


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


def _is_held(database: sqlite3.Connection) -> bool:
    query = "SELECT kind FROM events WHERE kind IN (?, ?) ORDER BY rowid DESC LIMIT 1"
    return database.execute(query, [HOLD, RELEASE]).fetchone() == (HOLD,)


def _storable(value: object) -> object:
    """Half of a surrogate pair is no UTF-8, and would stop every later write."""
    return value.encode("utf-8", "replace").decode() if isinstance(value, str) else value
