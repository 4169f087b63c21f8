"""Changes to and from summer time: as rows of clock times show them, and as calendars have them.

Times here are seconds on the wall clock, from the midnight before a hypnogram's first row.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from rtsleep.errors import RtsleepError

HOUR = 3600
DAY = 24 * HOUR
#: Everywhere, clocks are set on a whole hour from midnight to this one.
_LATEST_HOUR = 4
#: Between them, these have the dates and hours of nearly every place that changes its clocks.
_USUAL_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "Australia/Sydney",
    "Pacific/Auckland", "America/Santiago", "America/Mexico_City", "America/Sao_Paulo",
    "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip
_REGULAR_SHARE = 0.8
_ROUNDING_SECONDS = 1
#: Rows that are merely out of order step back by less.
_LEAST_STEP_BACK = 600


@dataclass(frozen=True)
class Change:
    """When the clock showed `at`, it was moved `by` this many seconds."""

    at: float
    by: float

    @classmethod
    def before(cls, time: float, by: float) -> "Change":
        """The change on the last whole hour up to `time`, as the clock was before it."""
        return cls(time // HOUR * HOUR, by)

    def undone(self, times: np.ndarray) -> np.ndarray:
        """What a clock that was never moved would show. A repeated time is taken as the first."""
        return times - self.by * (times >= self.at + max(self.by, 0))

    def is_odd_hour(self, times: np.ndarray) -> np.ndarray:
        """Tell which times lie in the hour that was skipped, or that came twice."""
        first = self.at + min(self.by, 0)
        return (first <= times) & (times < first + abs(self.by))

    def __str__(self) -> str:
        hour = self.at % DAY // HOUR
        return f"the change {'to' if self.by > 0 else 'from'} summer time at {hour:02.0f}:00"


def usual_step(onsets: np.ndarray) -> float:
    """The step between rows if nearly all have the same, or else NaN."""
    steps = np.diff(onsets)
    usual = float(np.median(steps)) if len(steps) else 0
    return usual if usual > 0 and np.isclose(steps, usual).mean() >= _REGULAR_SHARE else math.nan


def find_jump(times: np.ndarray, expected: np.ndarray, by: int) -> tuple[int, Change] | None:
    """The row before which the times jump `by` an hour in the small hours, and that change.

    `expected` is how long each row lasts, or NaN.
    """
    steps = np.diff(times)
    jumps = np.abs(steps - expected[:-1] - by) <= _ROUNDING_SECONDS
    if by < 0 and (steps < 0).sum() == 1:
        jumps |= (by < steps) & (steps < -_LEAST_STEP_BACK)
    for row in (np.flatnonzero(jumps) + 1).tolist():
        first_hour, last_hour = times[row - 1] // HOUR + 1, (times[row] - by) // HOUR
        for hour in range(int(last_hour), int(max(first_hour, last_hour - 24)) - 1, -1):
            if hour % 24 <= _LATEST_HOUR:
                return row, Change(hour * HOUR, by)
    return None


def find_zone(name: str) -> ZoneInfo:
    """Read `--timezone`: a name such as `Europe/Paris`, or its city alone."""
    wanted = "_".join(name.casefold().split())
    for known in sorted(available_timezones(), key=len):
        if wanted in (known.casefold(), known.casefold().rpartition("/")[2]):
            return ZoneInfo(known)
    raise RtsleepError(
        f"--timezone is '{name}', which is no time zone; give one such as Europe/Paris or "
        "America/Chicago, or UTC for clocks that never change."
    )


def has_summer_time(zone: ZoneInfo) -> bool:
    year = datetime.now().year
    return zone.utcoffset(datetime(year, 1, 1)) != zone.utcoffset(datetime(year, 7, 1))


def changes_between(
    midnights: Sequence[datetime], first: float, last: float, zone: ZoneInfo | None
) -> list[Change]:
    """The changes from time `first` to `last`: in `zone` or, without one, in any usual zone."""
    try:
        zones = [zone] if zone else [ZoneInfo(name) for name in _USUAL_ZONES]
    except ZoneInfoNotFoundError:
        raise RtsleepError("The list of time zones is missing; run pip install tzdata.") from None
    found = set()
    for midnight in midnights:
        for hour in range(int(first // HOUR), int(last // HOUR) + 1):
            odd = midnight + timedelta(hours=hour)
            for own in zones:
                earlier, later = (own.utcoffset(odd.replace(fold=fold)) for fold in (0, 1))
                if earlier is not None and later is not None and earlier != later:
                    by = (later - earlier).total_seconds()
                    found.add(Change(hour * HOUR - min(by, 0), by))
    return sorted(found, key=lambda change: change.at)
