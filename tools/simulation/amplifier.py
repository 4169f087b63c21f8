"""An amplifier with its connector, and what is true of each chunk that it sends."""

import itertools
import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsleep.live.transport.search import Sighting

from .clock import Clock, Script
from .people import RATE, Person

STREAM, ELECTRODES, UNIX = "amplifier", ("C3", "C4", "F3"), 1.8e9
TRACKER, EYE_ELECTRODE = "eye tracker", "Fp1"
HERE, ELSEWHERE = "bedside", "eeg-cart"
_UIDS = itertools.count()


@dataclass(frozen=True)
class Habits:
    """How a connector stamps and sends. `counts` says that its stamps only count samples."""

    origin: str  # "LSL", "Unix" or "zero"
    unit: int
    counts: bool
    slowness: float
    chunk: int
    jitter: float
    host: str
    electrodes: int

    @classmethod
    def draw(cls, chance: random.Random) -> "Habits":
        return cls(
            origin=chance.choice(["LSL", "LSL", "Unix", "zero"]),
            unit=chance.choice([1, 1, 1, 1000]),
            counts=chance.random() < 0.5,
            slowness=chance.choice([0, 1e-4, -1e-4, 3e-4]),
            chunk=chance.choices([12, 50, 100, 125], weights=[1, 1, 3, 11])[0],
            jitter=chance.choice([0.002, 0.02, 0.08]),
            host=chance.choice([HERE, ELSEWHERE]),
            electrodes=chance.choice([1, 2, 2, 3]),
        )


class Chunk(NamedTuple):
    """`taken_at` is the true time of its last sample, and `number` counts chunks, lost ones too."""

    values: np.ndarray
    stamps: np.ndarray
    taken_at: float
    number: int
    state: str
    speed: float
    sender: "Sender"
    person: Person
    under_trains: int  # samples
    has_eyes_open: bool


class Sender:
    """One run of an amplifier's or a tracker's connector.

    Faults set `delay`, `speed`, `step` and `loses`.
    """

    def __init__(
        self,
        clock: Clock,
        chance: random.Random,
        habits: Habits,
        person: Person,
        source: str,
        own_clock: Callable[[], float],
        name: str = STREAM,
    ) -> None:
        self._clock, self._chance, self.habits, self.person = clock, chance, habits, person
        self.own_clock, self.created_at = own_clock, own_clock()
        self.sighting = Sighting(name, f"uid-{next(_UIDS)}", habits.host, source)
        self.delay, self.speed, self.step = 0.0, 1.0, 0.0
        self.loses, self.is_running = False, True
        self.listeners: list[Callable[[Chunk], None]] = []
        self._waiting: deque[Chunk] = deque()
        self._first_stamp = self._read_clock()
        clock.play(self._sample())

    def _read_clock(self) -> float:
        if self.habits.origin == "Unix":
            return UNIX + self._clock.now
        return self.own_clock() - self.created_at * (self.habits.origin == "zero")

    def _sample(self) -> Script:
        size, counted, start = self.habits.chunk, 0, self._chance.randrange(60_000)
        for number in itertools.count():
            before, interval = self.own_clock(), (1 + self.habits.slowness) / RATE / self.speed
            yield size * interval
            if not self.is_running:
                return
            if self.own_clock() == before:  # its computer sleeps
                continue
            places = np.arange(counted, counted := counted + size)
            if self.habits.counts:
                stamps = self._first_stamp + (places + 1) / RATE
            else:
                stamps = self._read_clock() - (counted - 1 - places) * interval
            times = self._clock.now - (counted - 1 - places) * interval
            read = self.person.eeg if self.sighting.name == STREAM else self.person.eyelids
            values, under_trains = read(start + places, times, self.habits.electrodes)
            stamps = (stamps + self.step) * self.habits.unit
            if not self.loses:
                self._waiting.append(
                    Chunk(
                        values,
                        stamps,
                        self._clock.now,
                        number,
                        self.person.state,
                        self.speed,
                        self,
                        self.person,
                        under_trains,
                        self.person.has_eyes_open,
                    )
                )
            wait = self.delay % (size * interval) if self.delay < math.inf else 0
            self._clock.after(wait + self._chance.uniform(0.001, self.habits.jitter), self.deliver)

    def deliver(self) -> None:
        """Send what the link lets through."""
        while self._waiting and self._waiting[0].taken_at + self.delay <= self._clock.now:
            chunk = self._waiting.popleft()
            for listener in self.listeners:
                listener(chunk)

    def drop_backlog(self) -> None:
        self._waiting.clear()
