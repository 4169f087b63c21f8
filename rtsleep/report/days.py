"""The clock cut into days and nights. A clock time counts seconds from a local midnight in 1970."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rtsleep.errors import RtsleepError
from rtsleep.stages import DAY_SECONDS, HOUR_SECONDS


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
