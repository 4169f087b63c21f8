"""One bed's story: faults alone and together, and after each the wait for the gate to open."""

import logging
import os
import queue
import random
import tempfile
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

import numpy as np

from rtsleep.config import Config
from rtsleep.files.recordings.edf import Recording
from rtsleep.live.events import Event, Status
from rtsleep.live.loop import RunLoop
from rtsleep.live.receivers.ward import Ward
from rtsleep.live.trouble.alarms import Topic
from rtsleep.models.file import load_model
from rtsleep.records.marks import CONFIRM, Mark
from rtsleep.records.session import MANIFEST, Session, eeg_files

from .amplifier import HERE, RATE, STREAM, Habits, Person, Sender
from .catalogue import CONFUSING, TOUCHES, may_overlap
from .clock import Clock, Script
from .faults import FAULTS
from .network import Computer
from .oracle import Oracle
from .stimulator import LIMITS, stimulate
from .world import Bedside, Killed

#: Seconds from the end of a fault in which the gate must open, and then its receivers know it.
COMEBACK, RECEIVERS_COMEBACK = 300, 12
_MOST_FILES_A_FAULT, _MOST_LOG_LINES_A_FAULT, _MOST_LOG_LINES_AN_HOUR = 4, 30, 60
_START = 50_000.0
_DOZE = 0.5
#: On a long night the chunks and idle turns last this many seconds, so that days pass quickly.
_NIGHT_CHUNK, _NIGHT_STALL = 5, 6
NIGHT_FAULTS = ["clock set back", "connector restarts", "patient sleeps", "hold", "disk full"]
_ONSET_ERROR = 3.0  # seconds that one fault may cost the session's time


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    in_combination: int = 0
    signal_seconds: float = 0.0
    opens: int = 0
    scores: int = 0
    confirmations: int = 0
    stimuli: list[tuple[float, float]] = field(default_factory=list)
    comebacks: list[float] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)


class Bed:
    """`kinds` are the faults to draw from, and `calm` the mean seconds between them."""

    def __init__(self, seed: int, kinds: list[str], calm: float, home: Path, night: bool) -> None:
        self.chance, self._kinds, self._calm = random.Random(seed), kinds, calm
        self.clock = Clock(now=_START)
        self._config = Config().with_values(stream=STREAM, port="box")
        self.oracle, self.outcome = Oracle(self.clock), Outcome()
        self.habits, self._doze = Habits.draw(self.chance), _DOZE
        if night:
            self._config = self._config.with_values(stall_seconds=_NIGHT_STALL)
            self.oracle = Oracle(self.clock, stall=_NIGHT_STALL + 0.4)
            self.habits, self._doze = replace(self.habits, chunk=_NIGHT_CHUNK * RATE), _NIGHT_CHUNK
        self.world = Bedside(self.clock, self.oracle)
        self.station = Computer(self.clock, self.world.outlets)
        self.patient = Person(is_patient=True)
        self.sender = self.start_sender(self.patient, "serial-1")
        self._home, self.folder = home, home / "session"
        self.marks: queue.SimpleQueue[Mark] = queue.SimpleQueue()
        self._stop, self._ward = threading.Event(), Ward(self.station)
        self._receivers_agree = False
        self._under_way: list[str] = []
        self._episode: list[str] = []
        self._kills = 0
        self.may_ask_about_lag = self.may_ask_about_patient = self.may_suspect_a_twin = False
        self.status: Status

    def between(self, low: float, high: float) -> float:
        """Short times as often as long ones."""
        return low * (high / low) ** self.chance.random()

    def start_sender(self, person: Person, source: str, host: str = "") -> Sender:
        habits = replace(self.habits, host=host or self.habits.host)
        own_clock = self.world.lsl_time if habits.host == HERE else lambda: self.clock.now + 7000
        self.world.senders[:] = [sender for sender in self.world.senders if sender.is_running]
        self.world.senders.append(
            Sender(self.clock, self.chance, habits, person, source, own_clock)
        )
        return self.world.senders[-1]

    def has_alarm(self, topic: Topic) -> bool:
        return any(alarm.topic is topic for alarm in self.status.alarms)

    @property
    def is_the_only_fault(self) -> bool:
        return len(self._episode) == 1

    def run(self, faults: int) -> Outcome:
        config, model = self._config, load_model()
        self.clock.play(self._story(faults))
        self.clock.play(self._listen())
        while not self._stop.is_set():
            world = self.world
            loop = RunLoop(config, model, self.folder, self._see, self._stop, self.marks, world)
            with suppress(Killed):
                loop.run()
            if world.is_killed:
                self._kills += 1
                self.oracle.spoil("after a restart")
                self.clock.run(self.between(1, 8))
                world.is_killed, world.disks[:] = False, []
        self._check_sessions()
        self.outcome.signal_seconds = self.oracle.samples / RATE
        self.outcome.opens, self.outcome.scores = self.oracle.opens, len(self.oracle.published)
        self.outcome.broken = self.oracle.broken
        return self.outcome

    def run_with_a_stimulator(self, faults: int) -> Outcome:
        """The protocol keeps the gate closed for hours, so its coming back is not asked for."""
        self._config = self._config.with_values(**LIMITS)
        self._come_back = lambda: iter([self.between(30, 200)])
        self.clock.play(stimulate(self))
        return self.run(faults)

    def _see(self, event: Event) -> None:
        if isinstance(event, Status) and not self.world.is_killed:
            self.status = event

    def _listen(self) -> Script:
        """A ward, which follows the gate just as `GateClient` does."""
        while True:
            states = self._ward.states()
            if any(state.is_open for state in states):
                self.oracle.client_is_open()
            self._receivers_agree = [(s.is_open, s.stage) for s in states] == [(True, "W")]
            yield max(1.0, 10 * (self.world.doze - _DOZE))

    def _story(self, faults: int) -> Script:
        yield from self._come_back()
        while self.outcome.faults.total() < faults and not self.oracle.broken:
            self.world.doze = self._doze
            yield self.chance.uniform(0, 2 * self._calm)
            self.world.doze = 0.0
            yield self._doze + 10 * (self._doze - _DOZE)  # until everyone has woken
            yield from self._episode_of_faults(self._draw())
        if self.oracle.broken:
            self.oracle.broken[0] += f" (faults {self._episode}; {self.habits})"
        self.world.disk_is_full, self.world.frozen_until = False, 0
        self._stop.set()

    def _draw(self) -> list[str]:
        names: list[str] = []
        for name in self.chance.choices(self._kinds, k=self.chance.choice([1, 1, 2, 3, 4])):
            if may_overlap([*names, name]):
                names.append(name)
        return names

    def _episode_of_faults(self, names: list[str]) -> Script:
        self._episode, self._under_way = names, list(names)
        self.outcome.faults.update(names)
        self.outcome.in_combination += len(names) * (len(names) > 1)
        self.may_ask_about_patient = False
        self.may_ask_about_lag = sum(bool(TOUCHES[name] & CONFUSING) for name in names) > 1
        # By a clock that stood still, a stream made on another computer seems older than it is.
        self.may_suspect_a_twin |= {"power", "connector"} <= set().union(*map(TOUCHES.get, names))
        error = self._onset_error()
        for place, name in enumerate(names):
            self.clock.play(self._play(name, self.chance.uniform(0, 15) * bool(place)))
        while self._under_way:
            yield 0.5
        yield 3  # so that an OPEN from before the end does not pass for the gate's return
        yield from self._come_back()
        if not self.may_ask_about_lag:
            change = self._onset_error() - error
            self.oracle.require(abs(change) < _ONSET_ERROR, f"onsets moved by {change:.1f} s")

    def _play(self, name: str, delay: float) -> Script:
        yield delay
        yield from FAULTS[name](self)
        self._under_way.remove(name)

    def _onset_error(self) -> float:
        return (self.status.onset or 0.0) - self.clock.now

    def _come_back(self) -> Script:
        """Wait for the gate. The operator confirms what is true, if there was cause to ask."""
        ended = self.clock.now
        while self.oracle.last_open_at < ended and self.clock.now < ended + COMEBACK:
            yield 1
            self.world.doze = _DOZE * (self.clock.now > ended + 20)
            if (question := self.status.question) is None or self.clock.now < ended + 10:
                continue
            about_patient = self.may_ask_about_patient or self.may_suspect_a_twin
            if self.may_ask_about_lag if self.has_alarm(Topic.LAG) else about_patient:
                self.marks.put(Mark(CONFIRM, question.key))
                self.outcome.confirmations += 1
                yield 2
        reason = self.status.gate.reason
        self.oracle.require(self.oracle.last_open_at >= ended, f"the gate stays closed: {reason}")
        self.outcome.comebacks.append(self.clock.now - ended)
        deadline = self.clock.now + RECEIVERS_COMEBACK
        while not (heard := self._receivers_agree and self.oracle.last_pulse_at >= ended):
            if not self.oracle.is_open:
                return
            if self.clock.now > deadline:
                break
            yield 1
        self.oracle.require(heard, "the ward or the trigger line did not come back")

    def _check_sessions(self) -> None:
        stored, numbers, files, lines = set(), 0, 0, 0
        for manifest in self._home.rglob(MANIFEST):
            folder = manifest.parent
            stored |= {(score.epoch, score.stage) for score in Session(folder).scores()}
            files += len(eeg_files(folder))
            lines += sum(len(log.read_text().splitlines()) for log in folder.glob("log.txt"))
            for path in eeg_files(folder).values():
                numbers += sum(np.isfinite(v).sum() for _, v in Recording(path).blocks([0]))
        lost = [s["epoch"] for s in self.oracle.published if (s["epoch"], s["stage"]) not in stored]
        self.oracle.require(not lost, f"published scores are not in the session: {lost[:5]}")
        faults, missing = self.outcome.faults.total() + 1, (self.oracle.numbers - numbers) / RATE
        # A kill or a sleep loses one pull, and a break the second that was being judged.
        cut_short = self._kills + self.outcome.faults["computer sleeps"]
        self.oracle.require(missing <= 5 * cut_short + faults, f"{missing} s of EEG are lost")
        self.oracle.require(files <= _MOST_FILES_A_FAULT * faults, f"{files} EEG files")
        hours = (self.clock.now - _START) / 3600
        most_lines = _MOST_LOG_LINES_A_FAULT * faults + _MOST_LOG_LINES_AN_HOUR * hours
        self.oracle.require(lines <= most_lines, f"{lines} lines of log")


def simulate(
    seed: int,
    faults: int,
    kinds: list[str] | None = None,
    calm: float = 20,
    night: bool = False,
    stimulator: bool = False,
) -> Outcome:
    """Put one bed through about so many faults. The same seed gives the same story."""
    logger = logging.getLogger("rtsleep")
    with (
        # A pretended kill leaves its EEG file open, and Windows deletes no open file.
        tempfile.TemporaryDirectory(prefix="rtsleep-sim-", ignore_cleanup_errors=True) as home,
        mock.patch.dict(os.environ, RTSLEEP_HOME=home),
        mock.patch("os.fsync", lambda _: None),  # only a power cut would tell
        mock.patch.object(logger, "level", logging.INFO),
        mock.patch.object(logger, "propagate", False),
        mock.patch.object(logger, "handlers", [logging.NullHandler()]),
    ):
        bed = Bed(seed, kinds or list(FAULTS), calm, Path(home), night)
        return bed.run_with_a_stimulator(faults) if stimulator else bed.run(faults)
