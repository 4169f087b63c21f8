"""Clock times in a hypnogram: over midnight, with or without a date in either order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from rtsleep.files.hypnograms.summer_time import DAY, HOUR, Change, find_jump, usual_step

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


class ClockTime(NamedTuple):
    """A time as it was written. `seconds` count from midnight; `date` may be empty."""

    date: str
    seconds: float
    utc_offset: float | None = None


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
    if back := find_jump(clock.time_of_day + onsets, expected, -HOUR):
        row, change = back
        onsets[row:] += HOUR
        if ends:
            durations[row - 1] = (durations[row - 1] + HOUR) % DAY
        return onsets, durations, replace(clock, followed=change)
    forward = find_jump(clock.time_of_day + onsets, expected, HOUR)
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
