"""The journal of a running scorer: the one memory of holds and doses, which never blocks.

An entry counts at once, and a thread writes it. Whoever must know that it is safe waits for its
ticket. The state at a start is what the stored entries add up to.
"""

import json
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from functools import partial

from rtsleep.config import Config, GateSettings
from rtsleep.files.config_file import by_key
from rtsleep.gate.grants import Dose, DoseLedger, JournalState, Request
from rtsleep.records.changes import FINGERPRINT
from rtsleep.records.journal_file import (
    DISTRUST,
    Contents,
    Entry,
    JournalEvent,
    JournalFile,
    Owner,
    Predecessor,
    Standing,
    Withdrawn,
    iso,
)
from rtsleep.records.marks import ACCEPT, EYES_OPEN, SETTINGS, Hold
from rtsleep.stages import WAKE
from rtsleep.system.disk import DiskQueue

#: It is written at least this often, which keeps its clock and finds a full disk in time.
_UPKEEP_SECONDS = 5.0
#: A write that takes longer counts as failed. One that is merely slow must not end a block.
PATIENCE_SECONDS = 10.0
#: What permits is written before it is acted on. A release is, by the latch in holds.py.
_COUNT_ONCE_SAVED = (EYES_OPEN, ACCEPT)
_ALARM_SECONDS, _CLOSING_SECONDS = 300.0, 0.2
_FOR_SLEEP = " for sleep"


def trust_key(fingerprint: str, gate: GateSettings) -> str:
    """A gate on sleep fears the opposite error, so accepting one error must not waive the other."""
    return fingerprint if WAKE in gate.stages else fingerprint + _FOR_SLEEP


class _Backlog:
    """Entries on their way to a file. The disk's thread calls `read` and `flush`."""

    def __init__(self, file: JournalFile) -> None:
        self.file = file
        self.entries: deque[Entry] = deque()
        self.added = self.saved = 0
        self.contents: Contents | None = None

    def read(self, predecessors: Sequence[Predecessor]) -> None:
        self.contents = self.file.read(predecessors)

    def flush(self) -> None:
        if batch := self.entries.copy():
            self.file.write(list(batch))
            for _ in batch:
                self.entries.popleft()
            self.saved += len(batch)
        self.file.make_room()

    def keep_up(self) -> None:
        if not self.entries:
            self.file.write([])
        self.flush()


class Journal:
    """A running scorer's holds, doses and marks, which a thread writes to the file.

    `steady` gives seconds on a clock that is never set, and `local_time` the time for people.
    `model` names what the marks may distrust: see `trust_key`.
    """

    def __init__(
        self,
        owner: Owner,
        model: str,
        disk: DiskQueue,
        steady: Callable[[], float],
        local_time: Callable[[], datetime],
        predecessors: Sequence[Predecessor] = (),
    ) -> None:
        self.owner, self._model, self._disk = owner, model, disk
        self._steady, self._local_time = steady, local_time
        self._ahead, self._standing = 0.0, Standing()
        self.count_for("", predecessors)

    def count_for(self, replay: str, predecessors: Sequence[Predecessor] = ()) -> None:
        """Go on from the doses of this replay, or with no name from the real ones. Holds stay."""
        self._backlog = _Backlog(JournalFile(self.owner, self._clocks, replay))
        self._doses = DoseLedger()
        self._before_reading: list[Dose] | None = []
        self._standing = self._saved = Standing(hold=self.hold)
        self._unsaved: deque[tuple[float, JournalEvent]] = deque()  # each with its ticket
        self._kept_up_at = self._steady()
        self._has_a_past = bool(predecessors) or self._backlog.file.has_begun
        self._disk.submit(partial(self._backlog.read, predecessors))

    def now(self) -> float:
        """The clock of its doses."""
        return self._steady() + self._ahead

    def run_ahead(self, seconds: float) -> None:
        """A fast replay has gained so much on the clock in all, and its limits follow it."""
        self._ahead = seconds

    @property
    def alarm(self) -> str:
        """Why it cannot be read or written, or that it was lately found damaged."""
        is_new = self.now() - self._backlog.file.lost_at < _ALARM_SECONDS
        return self._disk.alarm or ("the journal was damaged, and is begun anew" if is_new else "")

    @property
    def hold(self) -> Hold | None:
        return self._standing.hold

    @property
    def recent(self) -> list[Dose]:
        """The doses that are running, or whose artefact may still be settling."""
        return list(self._doses.recent.values())

    def state(self, day_began: float | None = None) -> JournalState:
        """The day's doses are those of the last 24 h, unless the day began at a set time."""
        now, problem, standing = self.now(), self._disk.alarm, self._standing
        return JournalState(
            patient=self.owner.patient,
            is_being_read=self._before_reading is not None and (self._has_a_past or not problem),
            is_held=standing.is_held,
            doses=self._doses.state(now, day_began),
            problem=problem,
            seconds_known=now - self._backlog.file.lost_at,
            seconds_since_rest_began=now - standing.rest_began_at,
            seconds_since_eyes_marked_open=now - standing.eyes_marked_open_at,
            is_model_distrusted=self._model in standing.distrusted,
            is_model_accepted=self._model in standing.accepted,
        )

    def step(self) -> None:
        """Call often."""
        if self._before_reading is not None:
            if (contents := self._backlog.contents) is None:
                return
            self._go_on_from(contents, self._before_reading)
        while self._unsaved and self.has_saved(self._unsaved[0][0]):
            self._saved = self._saved.after(self._unsaved.popleft()[1])
            self._add_up()
        if self._steady() - self._kept_up_at >= _UPKEEP_SECONDS and not self._disk.alarm:
            self._kept_up_at = self._steady()
            self._disk.submit(self._backlog.keep_up)

    def note(self, kind: str, text: str = "", by: str = "", details: str = "") -> None:
        """Add an event: an order, a mark, an alarm, or a word on the model."""
        if kind in (DISTRUST, ACCEPT):
            text = f"{self._model}: {text}"
        event = JournalEvent(kind, text, self.now(), iso(self._local_time()), by, details)
        self._unsaved.append((self._write(event), event))
        self._add_up()

    def note_start(self, config: Config, model: str, session: str) -> None:
        """Add the settings of a run, with the names of its model and of its session's folder."""
        settings = {**by_key(config), FINGERPRINT: self._model.removesuffix(_FOR_SLEEP)}
        details = {"settings": settings, "model": model, "session": session}
        self.note(SETTINGS, details=json.dumps(details))

    def new_dose(self, request: Request, holder: str, age: float = 0.0) -> Dose:
        """The dose that `request` is if it began `age` seconds ago. It is not yet added."""
        began = self._local_time() - timedelta(seconds=age)
        # Keys in order of time keep a day's doses together in the file.
        key = (round(began.timestamp()) << 30) + secrets.randbits(30)
        label, seconds, electrical, _, details = request
        at = self.now() - age
        dose = Dose(key, at, seconds, seconds, electrical, label, holder, "", iso(began))
        return dose._replace(details=details.to_json())

    def add(self, dose: Dose) -> None:
        """Count a dose, in place of the one with its key."""
        self._doses.add(dose)
        if self._before_reading is not None:
            self._before_reading.append(dose)
        self._write(dose)

    def reserve(self, dose: Dose) -> float:
        """Write a dose that is about to be granted, so that a crash counts it. Gives a ticket."""
        return self._write(dose)

    def withdraw(self, dose: Dose) -> None:
        """What was reserved was refused after all."""
        self._write(Withdrawn(dose.key))

    def has_saved(self, ticket: float) -> bool:
        return self._backlog.saved >= ticket

    def close(self) -> None:
        """Write what is left, if that can be done in a moment."""
        self._disk.close(time.monotonic() + _CLOSING_SECONDS)

    def _clocks(self) -> tuple[float, datetime]:
        return self.now(), self._local_time()

    def _go_on_from(self, contents: Contents, meanwhile: Iterable[Dose]) -> None:
        self._doses, self._before_reading = contents.doses, None
        for dose in meanwhile:
            self._doses.add(dose)
        self._saved = contents.standing
        self._add_up()

    def _add_up(self) -> None:
        self._standing = self._saved
        for _, event in self._unsaved:
            if event.kind not in _COUNT_ONCE_SAVED:
                self._standing = self._standing.after(event)

    def _write(self, entry: Entry) -> float:
        if not self._disk.has_room(0):  # after days of failure
            return math.inf
        self._backlog.entries.append(entry)
        self._backlog.added += 1
        self._disk.submit(self._backlog.flush)
        return self._backlog.added
