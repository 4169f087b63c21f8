"""What a report is made from: a few numbers for each epoch, with the marks and the stimuli.

A `time` is Unix time, and a `clock` is that plus the UTC offset of the run. A recording names no
offset, so its two are the same.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rtsleep.config import Config, StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.gate.grants import Details
from rtsleep.records.patients import Patient
from rtsleep.report.eeg import MEASURES
from rtsleep.report.table import Row, Values
from rtsleep.report.withheld import USES
from rtsleep.stages import (
    DAY_SECONDS,
    EPOCH_SECONDS,
    HOUR_SECONDS,
    STATES,
    UNSCORED,
    WAKE,
    collapse,
    in_words,
)
from rtsleep.trust.agreement import Agreement

EYE_MEASURES = ("blinks", "eyelids")
#: An epoch's row. `hidden` is by an electrical stimulus, and `wanted` is in a stage that the gate
#: was for. A number that is not known is NaN.
EPOCH = np.dtype(
    [
        ("time", np.float64),
        ("clock", np.float64),
        ("stage", "U5"),
        ("quality", "U16"),
        ("hidden", np.bool_),
        ("wanted", np.bool_),
        ("gate", np.float32, len(USES)),
        *((name, np.float32) for name in ("vigilance", *EYE_MEASURES, *MEASURES)),
    ]
)
ALL_DAYS, ALL_NIGHTS = "All days", "All nights"
UNIX_ORIGIN = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Daytime:
    """The whole hours at which day begins and ends. The rest is night."""

    first_hour: int = 8
    end_hour: int = 20

    @classmethod
    def parse(cls, text: str) -> Self:
        hour = r"\s*([0-9]{1,2})(?:[:.]00)?\s*"
        match = re.fullmatch(f"{hour}(?:-|–|to){hour}", text)
        if not match or not 0 < int(match[2]) - int(match[1]) < 24 or int(match[2]) > 24:
            raise RtsleepError(
                f"--day is '{text[:40]}'; give the whole hours at which day begins and ends, on "
                "the 24-hour clock, as in 7-21."
            )
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.first_hour:02}:00 to {self.end_hour:02}:00"

    def period_of(self, clock: ArrayLike) -> np.ndarray:
        """A number for each day, which is even, and the next for the night that follows it."""
        day, seconds = np.divmod(np.asarray(clock) - self.first_hour * HOUR_SECONDS, DAY_SECONDS)
        is_night = seconds >= (self.end_hour - self.first_hour) * HOUR_SECONDS
        return 2 * day.astype(np.int64) + is_night

    def start_of(self, period: int) -> int:
        """The clock time at which a period begins."""
        hour = self.end_hour if is_night(period) else self.first_hour
        return period // 2 * DAY_SECONDS + hour * HOUR_SECONDS


def is_night(period: int) -> bool:
    return period % 2 == 1


class Known(Enum):
    """How much of the start is known. With `NOTHING`, the first sample is taken as a midnight."""

    DATE = auto()
    TIME_OF_DAY = auto()
    NOTHING = auto()


class ReportMark(NamedTuple):
    """`history` says how it was first made, if it was corrected, or that it was withdrawn."""

    time: float
    clock: float
    kind: str
    text: str
    history: str = ""


class Given(NamedTuple):
    """A stimulus, with the `seconds` delivered. `protocol` is the one in force then.

    `breach` is the limit that it passed. A recording does not say whether the gate was open, nor
    how many seconds were `granted` or announced.
    """

    time: float
    clock: float
    seconds: float
    label: str
    electrical: bool
    gate_was_open: bool | None
    protocol: StimulationSettings
    granted: float = 0.0
    attended: bool = False  # a mark of open eyes stood in for wake
    details: Details = Details()
    breach: str = ""

    @property
    def ended_early(self) -> bool:
        return self.seconds < self.granted


class RunStart(NamedTuple):
    """The clock time of a run's first epoch, and its settings."""

    clock: float
    config: Config


class Period(NamedTuple):
    """One or more days or nights: their `numbers`, and the `rows` of their epochs."""

    name: str
    numbers: Sequence[int]
    rows: np.ndarray


@dataclass(frozen=True)
class Content:
    """`epochs` has `EPOCH` rows in order of time, and `spectra` a row in dB for each.

    `marks` are those that stand, and `notes` say what was left out. `agreements` is by period's
    number, and then by model. A recording has no `sessions`.
    """

    source: Path | Patient
    title: str
    facts: dict[str, str]
    epochs: np.ndarray
    spectra: np.ndarray
    starts: Sequence[RunStart]
    known: Known = Known.DATE
    daytime: Daytime = field(default_factory=Daytime)
    marks: Sequence[ReportMark] = ()
    withdrawn: Sequence[ReportMark] = ()
    stimuli: Sequence[Given] = ()
    agreements: dict[int, dict[str, Agreement]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    sessions: Sequence[Path] = ()
    blinded: bool = False

    @property
    def has_clock(self) -> bool:
        return self.known is not Known.NOTHING

    @property
    def is_for_wake(self) -> bool:
        """Whether the gate always was."""
        return all(start.config.gate.is_for_wake for start in self.starts)

    @property
    def gate_stages(self) -> str:
        """Such as "wake", or "wake, then N2 or N3"."""
        each = groupby(start.config.gate.stages for start in self.starts)
        return ", then ".join(in_words(stages) for stages, _ in each)

    @property
    def is_within_a_day(self) -> bool:
        """Only then do a latency and an efficiency of the whole mean anything."""
        return self.epochs["time"][-1] - self.epochs["time"][0] < DAY_SECONDS

    @property
    def has_sleep(self) -> bool:
        return not np.isin(self.epochs["stage"], (WAKE, UNSCORED)).all()

    @cached_property
    def has_spectra(self) -> bool:
        return bool(np.isfinite(self.spectra[:, 0]).any())

    @cached_property
    def eye_measures(self) -> list[str]:
        """Those that any epoch has."""
        return [name for name in EYE_MEASURES if np.isfinite(self.epochs[name]).any()]

    @cached_property
    def middles(self) -> np.ndarray:
        """The clock time by which an epoch is given to an hour, a day or a night."""
        return self.epochs["clock"] + EPOCH_SECONDS / 2

    @cached_property
    def periods(self) -> list[Period]:
        """Each day and night that has an epoch."""
        numbers = self.daytime.period_of(self.middles)
        order = np.argsort(numbers, kind="stable")
        found, firsts = np.unique(numbers[order], return_index=True)
        return [
            Period(self._period_name(number), [number], rows)
            for number, rows in zip(found.tolist(), np.split(order, firsts[1:]), strict=True)
        ]

    @cached_property
    def whole(self) -> Period:
        return _joined("Whole record", self.periods)

    @cached_property
    def days_and_nights(self) -> list[Period]:
        """All days as one and all nights as one, or nothing unless there are both."""
        days = [period for period in self.periods if not is_night(period.numbers[0])]
        nights = [period for period in self.periods if is_night(period.numbers[0])]
        if not (days and nights and self.has_clock):
            return []
        return [_joined(ALL_DAYS, days), _joined(ALL_NIGHTS, nights)]

    def date(self, clock: float) -> str:
        if self.known is Known.DATE:
            return f"{as_datetime(clock):%a %d %b}"
        return f"day {int(clock // DAY_SECONDS - self.epochs['clock'][0] // DAY_SECONDS) + 1}"

    def when(self, clock: float) -> str:
        """A date and time as the page gives it."""
        year = f" {as_datetime(clock):%Y}" if self.known is Known.DATE else ""
        return f"{self.date(clock)}{year}, {as_datetime(clock):%H:%M}"

    def stamp(self, time: float, clock: float) -> str:
        """The same for a spreadsheet: the local time, or seconds from the first epoch."""
        if self.known is not Known.DATE:
            return f"{time - self.epochs['time'][0]:.0f}"
        return f"{as_datetime(clock):%Y-%m-%d %H:%M:%S}"

    def event(self, time: float, clock: float, values: Values) -> Row:
        """A row of a list, named by its time to the second."""
        return Row(f"{self.when(clock)}:{as_datetime(clock):%S}", values, self.stamp(time, clock))

    def _period_name(self, number: int) -> str:
        start = self.daytime.start_of(number)
        if not self.has_clock:
            end = self.daytime.start_of(number + 1)
            return f"Hours {start // HOUR_SECONDS} to {end // HOUR_SECONDS}"
        return f"{'Night' if is_night(number) else 'Day'} of {self.date(start)}"


def _joined(name: str, periods: Sequence[Period]) -> Period:
    numbers = [number for period in periods for number in period.numbers]
    return Period(name, numbers, np.sort(np.concatenate([period.rows for period in periods])))


def as_datetime(clock: float) -> datetime:
    return UNIX_ORIGIN + timedelta(seconds=float(clock))


def states_for(stages: np.ndarray) -> int:
    """The finest scheme that holds every stage. Runs may differ in model."""
    named = set(np.unique(stages).tolist()) - {UNSCORED}
    return next(
        n
        for n in (5, 6, 4, 3, 2)
        if named <= set(STATES[n]) or (n < 5 and UNSCORED not in {collapse(s, n) for s in named})
    )


def rows_at(epochs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The row of the epoch that holds each time, or -1. A slow crystal leaves no crack."""
    starts = epochs["time"]
    rows = np.searchsorted(starts, times, "right") - 1
    return np.where(times - starts[rows] < EPOCH_SECONDS + 1, rows, -1)
