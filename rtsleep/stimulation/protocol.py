"""The protocol: a pure state machine that is handed the time. It only ever narrows the gate."""

import math
from collections import deque
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from rtsleep.config import StimulationSettings
from rtsleep.gate.reasons import Reason, by_protocol
from rtsleep.stages import DAY_SECONDS, EPOCH_SECONDS, WAKE

_ROUNDING = 1e-6  # seconds


class Dose(NamedTuple):
    """A stimulus that began `at` seconds of Unix time."""

    at: float
    seconds: float

    @property
    def end(self) -> float:
        return self.at + self.seconds


class Protocol:
    """A day is any 24 h, so no midnight or change of the clock gives a fresh allowance."""

    def __init__(self, settings: StimulationSettings, doses: Iterable[Dose] = ()) -> None:
        self._settings, self._spans = settings, settings.spans_of_the_day()
        self._day: deque[Dose] = deque()
        self._seconds_in_day, self._last_end = 0.0, -math.inf
        self._awake_seconds = 0.0
        self._vigilance: float | None = None
        for dose in doses:
            self.count(dose)

    @property
    def limits_doses(self) -> bool:
        """Whether what was given before matters, and so must be remembered through a crash."""
        return bool(self._settings.min_interval_seconds or self._has_daily_limit)

    @property
    def _has_daily_limit(self) -> bool:
        return bool(self._settings.max_stimuli_per_day or self._settings.max_minutes_per_day)

    def count(self, dose: Dose) -> None:
        """A stimulus was given, whether or not it was allowed."""
        self.reserve(dose)
        self.wait_for(dose)

    def reserve(self, dose: Dose) -> None:
        """Count a stimulus towards the day while it is being granted."""
        if self._has_daily_limit:
            self._day.append(dose)
            self._seconds_in_day += dose.seconds

    def take_back(self, dose: Dose) -> None:
        """What was reserved was refused after all."""
        if dose in self._day:
            self._day.remove(dose)
            self._seconds_in_day -= dose.seconds

    def wait_for(self, dose: Dose) -> None:
        """The interval runs from this stimulus's end."""
        self._last_end = max(self._last_end, dose.end)

    def epoch(self, stage: str, vigilance: float | None) -> None:
        """An epoch was scored. One that a stimulus hid is not told, and so changes nothing."""
        self._awake_seconds = self._awake_seconds + EPOCH_SECONDS if stage == WAKE else 0.0
        self._vigilance = vigilance

    def objection(self, at: float, clock: datetime, seconds: float = 0.0) -> Reason | None:
        """Why a stimulus of `seconds` may not begin `at` this Unix time, when the clock says so."""
        words = self.dose_objection(at, clock, seconds) or self._patient_objection()
        return by_protocol(words) if words else None

    def dose_objection(self, at: float, clock: datetime, seconds: float) -> str:
        """The part that needs no EEG, or nothing."""
        settings = self._settings
        while self._day and self._day[0].end <= at - DAY_SECONDS:
            self._seconds_in_day -= self._day.popleft().seconds
        seconds_left = 60 * (settings.max_minutes_per_day or math.inf) - self._seconds_in_day
        if seconds > settings.max_block_seconds > 0:
            return f"a stimulus may last at most {settings.max_block_seconds:g} s"
        if not self._is_within_hours(clock, 0.0):
            return "outside the hours for stimulation"
        if not self._is_within_hours(clock, seconds):
            return "the stimulus would run past the hours for stimulation"
        if len(self._day) >= (settings.max_stimuli_per_day or math.inf):
            return "the day's stimuli have been given"
        if seconds_left < _ROUNDING:
            return "the day's minutes have been given"
        if seconds > seconds_left + _ROUNDING:
            return "the stimulus would pass the day's minutes"
        if settings.min_interval_seconds and at < self._last_end + settings.min_interval_seconds:
            return "waiting out the interval"
        return ""

    def _patient_objection(self) -> str:
        settings = self._settings
        if self._awake_seconds < settings.min_awake_seconds:
            return "not yet awake for long enough"
        if (settings.min_vigilance, settings.max_vigilance) == (0, 100):
            return ""
        if self._vigilance is None:
            return "vigilance is not yet known"
        if not settings.min_vigilance <= self._vigilance <= settings.max_vigilance:
            return "vigilance is outside its range"
        return ""

    def _is_within_hours(self, clock: datetime, seconds: float) -> bool:
        midnight = clock.replace(hour=0, minute=0, second=0, microsecond=0)
        time = (clock - midnight).total_seconds()  # on the wall, whatever the zone does
        return not self._spans or any(
            length == DAY_SECONDS or (time - start) % DAY_SECONDS + seconds < length
            for start, length in self._spans
        )
