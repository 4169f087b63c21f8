"""Stimuli as they are asked for, granted and counted. It is pure: it is handed the time."""

import json
import math
from bisect import bisect_left, bisect_right
from datetime import datetime
from typing import NamedTuple

from rtsleep.limits import LONGEST_PULSE, MAX_SETTLE_SECONDS
from rtsleep.stages import DAY_SECONDS, HOUR_SECONDS

_LONGEST_DAY = DAY_SECONDS + HOUR_SECONDS  # when summer time ends


class Details(NamedTuple):
    """What a stimulus's sender may say of it, for the record only."""

    current_ma: float | None = None
    frequency_hz: float | None = None
    site: str | None = None

    @classmethod
    def from_json(cls, text: str) -> "Details":
        given = json.loads(text or "{}")
        return cls(*map(given.get, cls._fields))

    def to_json(self) -> str:
        """Empty if nothing is said."""
        given = {key: value for key, value in self._asdict().items() if value is not None}
        return json.dumps(given) if given else ""


class Request(NamedTuple):
    """A stimulus that is about to begin. `patient` is whom its sender means it for, if it says."""

    label: str
    seconds: float
    electrical: bool = False
    patient: str | None = None
    details: Details = Details()

    @property
    def hides_the_eeg(self) -> bool:
        return self.electrical and self.seconds > LONGEST_PULSE


class Dose(NamedTuple):
    """A stimulus that began `at` a time on the journal's clock. It is a grant until it is stopped.

    `delivered` is its whole length, `seconds`, unless its `holder` has said that it ended sooner.
    So it is taken to run on even after it was `stopped_by` an objection, as a box or a dead
    script's stimulator would.
    """

    key: int
    at: float
    seconds: float
    delivered: float
    electrical: bool = False
    label: str = ""
    holder: str = ""
    stopped_by: str = ""
    time: str = ""  # of its start, for people: ISO 8601 with the UTC offset
    attended: bool = False  # a mark of open eyes stood in for wake
    details: str = ""  # its `Details`, as JSON

    @property
    def wall_time(self) -> float:
        """Of its start, in Unix seconds by the clock as it then was set."""
        return datetime.fromisoformat(self.time).timestamp() if self.time else self.at

    @property
    def end(self) -> float:
        return self.at + self.delivered

    @property
    def is_pulse(self) -> bool:
        return self.seconds <= LONGEST_PULSE

    @property
    def hides_the_eeg(self) -> bool:
        return self.electrical and not self.is_pulse


class DoseState(NamedTuple):
    """What has been given, as it stands at one moment, and in the protocol's day so far."""

    running: tuple[Dose, ...] = ()
    count_in_day: int = 0
    seconds_in_day: float = 0.0
    seconds_since_last: float = math.inf


class JournalState(NamedTuple):
    """All that the decision knows of the past. `patient` is empty at a bed without a record.

    `problem` says why the journal cannot be read or written. `seconds_known` is how far back it
    knows every dose: after damage, only since then.
    """

    patient: str
    is_being_read: bool
    is_held: bool
    doses: DoseState
    problem: str
    seconds_known: float
    seconds_since_rest_began: float
    seconds_since_eyes_marked_open: float
    is_model_distrusted: bool
    is_model_accepted: bool


class _Past(NamedTuple):
    """A dose that is over. Each field is the greatest so far, so that the list stays in order."""

    wall_time: float
    end: float
    total: float  # the seconds delivered, up to and with this one


class DoseLedger:
    """The last day's doses. Only the `recent` ones can still change, or hide EEG."""

    def __init__(self) -> None:
        self.recent: dict[int, Dose] = {}
        self._past = [_Past(-math.inf, -math.inf, 0.0)]  # the first only stands before the rest

    def add(self, dose: Dose) -> None:
        """Count a dose, in place of the recent one with its key if there is one."""
        self.recent[dose.key] = dose

    def state(self, now: float, day_began: float | None = None) -> DoseState:
        """Ask in rising order of time. The day is the last 24 h, unless it is a calendar day.

        That has the doses whose `wall_time` is after `day_began`, however the clock is set since.
        """
        self.forget(now)
        recent, past = list(self.recent.values()), self._past
        if day_began is None:
            first = bisect_right(past, now - DAY_SECONDS, 1, key=lambda dose: dose.end)
            today = recent
        else:
            first = bisect_left(past, day_began, 1, key=lambda dose: dose.wall_time)
            today = [dose for dose in recent if dose.wall_time >= day_began]
        return DoseState(
            tuple(dose for dose in recent if now < dose.end),
            len(past) - first + len(today),
            past[-1].total - past[first - 1].total + sum(dose.delivered for dose in today),
            now - max([past[-1].end, *(dose.end for dose in recent)]),
        )

    def forget(self, now: float) -> None:
        """Keep only the times of what is over, and nothing of what no day can have."""
        past = self._past
        for dose in list(self.recent.values()):
            if now - dose.end > (1 if dose.is_pulse else 1 + MAX_SETTLE_SECONDS):
                del self.recent[dose.key]
                began, end = max(past[-1].wall_time, dose.wall_time), max(past[-1].end, dose.end)
                past.append(_Past(began, end, past[-1].total + dose.delivered))
        if len(past) > 1 and past[1].end < now - _LONGEST_DAY - HOUR_SECONDS:  # hourly, at most
            del past[: bisect_left(past, now - _LONGEST_DAY, key=lambda dose: dose.end) - 1]
