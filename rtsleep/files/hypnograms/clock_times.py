"""Clock times in a hypnogram: over midnight, with or without a date, and across summer time.

Times here are seconds on the wall clock, from the midnight before a hypnogram's first row.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from rtsleep.errors import RtsleepError

_TIME = re.compile(
    r"(?:^|[\sT])([0-9]{1,2})[:.h]([0-9]{2})(?:[:.]([0-9]{2}(?:[.,][0-9]{1,9})?))?\s*([ap]m)?$",
    re.IGNORECASE,
)
_UTC_OFFSET = re.compile(
    r"(?<=:[0-9]{2}:[0-9]{2})([.,][0-9]+)? ?(?:z|utc|([+-])(0[0-9]|1[0-4]):?([0-5][0-9])?)$",
    re.IGNORECASE,
)
_DATE = re.compile(r"([0-9]{1,4})[./-]([0-9]{1,2})[./-]([0-9]{1,4}),?")
#: MNE writes the seconds of a recording that has no date as dates counted from here.
_UNIX_EPOCH = datetime(1970, 1, 1)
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


class ClockTime(NamedTuple):
    """A time as it was written. `seconds` count from midnight; `date` may be empty."""

    date: str
    seconds: float
    utc_offset: float | None = None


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


@dataclass(frozen=True)
class Clock:
    """When a hypnogram's onset 0 was, and what its rows show of a change of the clocks.

    `starts` are the dated moments that onset 0 could be. `followed` is a change that the onsets
    already allow for. If `by_wall`, the onsets are still differences between clock times, which
    a change would falsify; `jump` is an hour that they skip. `has_durations` tells whether the
    file states them, so that they do not depend on the clock.
    """

    time_of_day: float
    starts: tuple[datetime, ...] = ()
    utc_offset: float | None = None
    followed: Change | None = None
    by_wall: bool = False
    jump: Change | None = None
    has_durations: bool = False


def seconds_of_day(moment: datetime) -> float:
    return HOUR * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def clock_at(start: datetime | None, has_date: bool = True) -> Clock | None:
    """The clock of a file whose onsets are true seconds from `start`."""
    if start is None:
        return None
    offset = start.utcoffset()
    return Clock(
        seconds_of_day(start),
        starts=(start.replace(tzinfo=None),) if has_date else (),
        utc_offset=None if offset is None else offset.total_seconds(),
    )


def split_time(text: str) -> ClockTime | None:
    """Read `23:46`, `25/07/2018 11:46:00 PM` or `2018-07-25T23:46:00+02:00`."""
    text, utc_offset = text.strip(), None
    if len(text) > 60:
        return None
    if zone := _UTC_OFFSET.search(text):
        text = text[: zone.start()] + (zone[1] or "")
        size = HOUR * int(zone[3] or 0) + 60 * int(zone[4] or 0)
        utc_offset = -size if zone[2] == "-" else size
    if not (match := _TIME.search(text)):
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > 23 or minute > 59 or second > 60:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return ClockTime(text[: match.start()].strip(), HOUR * hour + 60 * minute + second, utc_offset)


def timeline(
    times: Sequence[ClockTime], durations: np.ndarray, ends: Sequence[ClockTime] = ()
) -> tuple[np.ndarray, np.ndarray, Clock | None]:
    """Onsets from the first of `times`, durations, and the clock. `ends` replace `durations`.

    An hour that the rows repeat is taken out here. An hour that they skip may also be a pause,
    which only the recording can tell.
    """
    onsets, starts = _elapsed(times)
    has_durations = bool(durations.all()) and not ends
    if ends:
        durations = np.array([_between(*pair) for pair in zip(times, ends, strict=True)])
    if starts and starts[0].year == _UNIX_EPOCH.year:
        return onsets + (min(starts) - _UNIX_EPOCH).total_seconds(), durations, None
    clock = Clock(times[0].seconds, starts, has_durations=has_durations)
    utc_offsets = [time.utc_offset for time in times if time.utc_offset is not None]
    if len(utc_offsets) == len(times):
        moved = np.array(utc_offsets) - utc_offsets[0]
        onsets, row = onsets - moved, int(np.argmax(moved != 0))
        change = Change.before(clock.time_of_day + onsets[row], moved[row]) if row else None
        return onsets, durations, replace(clock, utc_offset=utc_offsets[0], followed=change)
    expected = durations if has_durations else np.full(len(onsets), usual_step(onsets))
    if back := _find_jump(clock.time_of_day + onsets, expected, -HOUR):
        row, change = back
        onsets[row:] += HOUR
        if ends:
            durations[row - 1] = (durations[row - 1] + HOUR) % DAY
        return onsets, durations, replace(clock, followed=change)
    forward = _find_jump(clock.time_of_day + onsets, expected, HOUR)
    return onsets, durations, replace(clock, by_wall=True, jump=forward[1] if forward else None)


def _between(start: ClockTime, end: ClockTime) -> float:
    return (end.seconds - (end.utc_offset or 0) - start.seconds + (start.utc_offset or 0)) % DAY


def _day(text: str, day_first: bool) -> datetime:
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(text)
    first, second, last = map(int, match.groups())
    if len(match[1]) == 4:
        day = datetime(first, second, last)
    else:
        year = last if last > 99 else last + (1900 if last >= 70 else 2000)
        day = datetime(year, second, first) if day_first else datetime(year, first, second)
    if not 1900 < day.year < 2200:  # a spreadsheet's day 0, or a slip
        raise ValueError(text)
    return day


def _elapsed(times: Sequence[ClockTime]) -> tuple[np.ndarray, tuple[datetime, ...]]:
    """Seconds on the clock from the first of `times`, and each moment that the first could be.

    Of the two orders of day and month, one that spreads a night over a month is dropped. Without
    dates, a step back of over 12 h is midnight, and no moment is known.
    """
    clock = np.array([time.seconds for time in times])
    readings = []
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            days = {date: _day(date, day_first) for date in {time.date for time in times}}
            first = days[times[0].date]
            offsets = np.array([(days[time.date] - first).days * DAY for time in times])
            readings.append((offsets + clock - clock[0], first + timedelta(seconds=clock[0])))
    if not readings:
        midnights = np.cumsum(np.diff(clock, prepend=clock[0]) < -DAY / 2)
        return clock + DAY * midnights - clock[0], ()
    seconds = min((reading for reading, _ in readings), key=np.ptp)
    starts = {start for reading, start in readings if np.array_equal(reading, seconds)}
    return seconds, tuple(sorted(starts))


def usual_step(onsets: np.ndarray) -> float:
    """The step between rows if nearly all have the same, or else NaN."""
    steps = np.diff(onsets)
    usual = float(np.median(steps)) if len(steps) else 0
    return usual if usual > 0 and np.isclose(steps, usual).mean() >= _REGULAR_SHARE else math.nan


def _find_jump(times: np.ndarray, expected: np.ndarray, by: int) -> tuple[int, Change] | None:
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
