"""One bed: its people, amplifier, scorer and stimulators, and all that a fault may do to them."""

import math
import random
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from rtsleep.config import TRIGGER, Config
from rtsleep.live.alarms import Topic
from rtsleep.live.events import Event, Status, Stimulated
from rtsleep.live.running.job import Job, loop_for
from rtsleep.models.file import load_model
from rtsleep.models.model import Model, ModelError
from rtsleep.records.holds import order_without_scorer
from rtsleep.records.marks import HOLD, RELEASE, Mark
from rtsleep.records.patients import open_patient

from .amplifier import ELECTRODES, EYE_ELECTRODE, HERE, STREAM, TRACKER, Habits, Sender
from .clock import Clock, Script
from .network import Computer
from .oracle import NEW_WAKE, ROUND_TRIP, Oracle
from .people import RATE, Person, signals
from .stimulators import AskingScript, PlainScript, Stimulator
from .world import Bedside, Killed

START = 50_000.0
#: On a long night the chunks and idle turns last this many seconds, so that days pass quickly.
NIGHT_CHUNK, _NIGHT_STALL = 5, 6
_TRIGGERED = {"mode": TRIGGER, "min_interval_seconds": 20, "stimulus_seconds": 40}
#: Each kind of bed's settings. The limits are so tight that a short story meets them.
PROTOCOLS = {
    "no stimulator": {},
    "night": {"stall_seconds": _NIGHT_STALL},
    "no limits": {},
    "interval": {"min_interval_seconds": 45, "max_block_seconds": 240},
    "count": {"max_stimuli_per_day": 12},
    "minutes": {"max_minutes_per_day": 5},
    "open time": {"max_open_seconds": 120, "rest_seconds": 100},
    "trigger box": {**_TRIGGERED, "max_stimuli_per_day": 25},
    "blinks": {"eyes": EYE_ELECTRODE},
    "tracker": {"eyes_stream": TRACKER},
    "attended": {"attended_minutes": 1, "min_interval_seconds": 5},
    "sleep": {"stages": ("N2", "N3")},
    # The story begins at ten to two, on the Sunday when summer time does.
    "calendar day": {"day_starts": "01:58", "max_stimuli_per_day": 8, "blinded": True},
    "days off": {"day_starts": "01:55", "days": ("Sun-Fri",)},
    "hours": {**_TRIGGERED, "stimulus_seconds": 250, "hours": ("03:05-03:00",)},
}


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    in_combination: int = 0
    signal_seconds: float = 0.0
    opens: int = 0
    scores: int = 0
    confirmations: int = 0
    stimuli: int = 0
    starts: int = 0
    comebacks: list[float] = field(default_factory=list)
    broken: list[str] = field(default_factory=list)


class FallibleModel(Model):
    """The shipped model, but it fails in the way that its bed's `model_trouble` says."""

    @classmethod
    def at(cls, bed: "Bed") -> "FallibleModel":
        shipped = load_model()
        model = cls(**{field.name: getattr(shipped, field.name) for field in fields(shipped)})
        object.__setattr__(model, "_bed", bed)
        return model

    def predict(self, features, memory=None):
        probabilities, memory = super().predict(features, memory)
        if self._bed.model_sees_sleep:
            probabilities = np.eye(len(self.classes))[[self.classes.index("N3")]]
        if trouble := self._bed.model_trouble:
            self._bed.oracle.spoil("after the model failed", ROUND_TRIP, NEW_WAKE - 2)
            if trouble != "NaN":
                raise ModelError(f"'{self.name}' {trouble}")
        return probabilities * (math.nan if trouble else 1), memory


class Bed:
    """`protocol` is one of `PROTOCOLS`. The EEG is real if there is a folder of `data`."""

    def __init__(self, seed: int, protocol: str, home: Path, data: Path | None) -> None:
        self.chance, self.clock, self.outcome = random.Random(seed), Clock(START), Outcome()
        self.protocol, self.home, self._signals = protocol, home, signals(data, protocol == "sleep")
        self.habits = Habits.draw(self.chance)
        if protocol == "night":
            self.habits = replace(self.habits, chunk=NIGHT_CHUNK * RATE)
        channel = ",".join(ELECTRODES[: self.habits.electrodes])
        self.config = Config().with_values(
            stream=STREAM, channel=channel, port="box", **PROTOCOLS[protocol]
        )
        self.people = [self.someone("P1" if self.chance.random() < 0.7 else "")]
        stall = self.config.gate.stall_seconds + 0.4
        self.oracle = Oracle(self.clock, self.config, self.people[0], self._wall_clock, stall)
        self.world = Bedside(self.clock, self.oracle)
        self.station = Computer(self.clock, self.world.outlets)
        self.sender = self.start_sender(self.patient, "serial-1")
        self.tracker = self.start_tracker(self.patient)
        self.scripts: list[Stimulator] = []
        self.is_over = self.is_kept_down = self.is_running = False
        self.is_the_only_fault = self.may_have_lost_rows = False
        self.may_ask_about_lag = self.may_ask_about_patient = self.may_suspect_a_twin = False
        self.model_trouble, self.model_sees_sleep = "", False
        self.status: Status
        self._stop = threading.Event()

    @property
    def patient(self) -> Person:
        return self.oracle.person

    @property
    def folder(self) -> Path:
        return self.home / f"session-{self.people.index(self.patient)}"

    @property
    def job(self) -> Job:
        record = open_patient(self.patient.id, create=True) if self.patient.id else None
        return Job(self.config, self.folder, patient=record)

    @property
    def has_scripts(self) -> bool:
        return (
            self.protocol not in ("no stimulator", "night") and self.config.serial.mode != TRIGGER
        )

    def someone(self, study_id: str = "") -> Person:
        return Person(self._signals, study_id)

    def between(self, low: float, high: float) -> float:
        """Short times as often as long ones."""
        return low * (high / low) ** self.chance.random()

    def has_alarm(self, topic: Topic) -> bool:
        return any(alarm.topic is topic for alarm in self.status.alarms)

    def start_sender(
        self, person: Person, source: str, host: str = "", name: str = STREAM
    ) -> Sender:
        habits = replace(self.habits, host=host or self.habits.host)
        own_clock = self.world.lsl_time if habits.host == HERE else lambda: self.clock.now + 7000
        self.world.senders[:] = [sender for sender in self.world.senders if sender.is_running]
        self.world.senders.append(
            Sender(self.clock, self.chance, habits, person, source, own_clock, name)
        )
        return self.world.senders[-1]

    def start_tracker(self, person: Person) -> Sender | None:
        if not self.config.input.eyes_stream:
            return None
        return self.start_sender(person, "camera", name=TRACKER)

    def start_scripts(self) -> None:
        """Two that ask, and one that only announces. Those of the last patient go on waiting."""
        for script in self.scripts[:-3]:
            script.is_retired = True
        self.scripts = self.scripts[-3:]
        if not self.has_scripts:
            return
        made_with = (self.station, self.oracle, self.chance, self.patient.id)
        self.scripts.append(plain := PlainScript(*made_with))
        self.clock.play(plain.run(lambda: self.world.is_listening))
        for _ in range(2):
            self.scripts.append(asking := AskingScript(*made_with))
            self.clock.play(asking.run())

    def order(self, mark: Mark) -> None:
        """As the window does, whether or not its scorer runs."""
        if self.is_running and not self.world.is_killed:
            self._marks.put(mark)
        elif mark.mark in (HOLD, RELEASE):
            order_without_scorer(self.job.owners(), held=mark.mark == HOLD)

    def stop_scorer(self, *, kill: bool) -> Script:
        """It stays down until `is_kept_down` is cleared."""
        self.is_kept_down = True
        self.oracle.lose_announcements()
        self.world.kill() if kill else self._stop.set()
        self.may_ask_about_lag = True  # counted stamps may have fallen behind before it starts
        while self.is_running:
            yield 0.1

    def wait_for(self, holds, seconds: float) -> Script:
        deadline = self.clock.now + seconds
        while not holds() and self.clock.now < deadline:
            yield 0.1

    def run(self) -> None:
        """Start the scorer, and again whenever it has ended, until the story is over."""
        model, world = FallibleModel.at(self), self.world
        while not self.is_over:
            self.outcome.starts += 1
            self._stop.clear()
            job = self.job
            self._marks, self.is_running = job.orders(), True
            with (
                suppress(Killed),
                loop_for(job, model, world, self._marks, self._see, self._stop) as loop,
            ):
                loop.run()
            self.is_running = False
            self.may_have_lost_rows |= world.disk_is_full
            self.oracle.spoil("after a restart")
            self.clock.run(self.between(1, 8))
            while self.is_kept_down and not self.is_over:
                self.clock.run(1)
            world.reboot()

    def end(self) -> None:
        self.world.disk_is_full, self.world.frozen_until, self.is_over = False, 0, True
        self._stop.set()

    def _wall_clock(self, later: float):
        return self.world.wall_clock(later)

    def _see(self, event: Event) -> None:
        if isinstance(event, Status) and not self.world.is_killed:
            self.status = event
        elif isinstance(event, Stimulated) and self.config.stimulation.blinded:
            self.oracle.require(not event.stimulus.label, "a label was shown in a blinded study")
