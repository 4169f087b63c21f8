"""Stimuli as they are asked for, granted and counted. It is pure: it is handed the time."""

import math
from collections import deque
from typing import NamedTuple

from rtsleep.limits import LONGEST_PULSE, MAX_SETTLE_SECONDS
from rtsleep.stages import DAY_SECONDS


class Request(NamedTuple):
    """A stimulus that is about to begin. `patient` is whom its sender means it for, if it says."""

    label: str
    seconds: float
    electrical: bool = False
    patient: str | None = None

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
    """What has been given, as it stands at one moment. A day is the 24 h before it."""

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


class DoseLedger:
    """The last day's doses. Only the `recent` ones can still change, or hide EEG."""

    def __init__(self) -> None:
        self.recent: dict[int, Dose] = {}
        self._earlier: deque[tuple[float, float]] = deque()  # each one's end, and its seconds
        self._earlier_seconds, self._earlier_end = 0.0, -math.inf

    def add(self, dose: Dose) -> None:
        """Count a dose, in place of the recent one with its key if there is one."""
        self.recent[dose.key] = dose

    def state(self, now: float) -> DoseState:
        """Ask in rising order of time."""
        self.forget(now)
        recent = self.recent.values()
        return DoseState(
            tuple(dose for dose in recent if now < dose.end),
            len(self._earlier) + len(recent),
            self._earlier_seconds + sum(dose.delivered for dose in recent),
            now - max([self._earlier_end, *(dose.end for dose in recent)]),
        )

    def forget(self, now: float) -> None:
        """Keep only the end and the length of what is over, and nothing of what is a day old."""
        for dose in list(self.recent.values()):
            if now - dose.end > (1 if dose.is_pulse else 1 + MAX_SETTLE_SECONDS):
                del self.recent[dose.key]
                self._earlier.append((dose.end, dose.delivered))
                self._earlier_seconds += dose.delivered
                self._earlier_end = max(self._earlier_end, dose.end)
        while self._earlier and self._earlier[0][0] <= now - DAY_SECONDS:
            self._earlier_seconds -= self._earlier.popleft()[1]
