"""The hours and days on which stimuli may run: as people type them, and on the local clock."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from rtsleep.errors import RtsleepError
from rtsleep.stages import DAY_SECONDS, HOUR_SECONDS

_TIME = r"\s*([01]?[0-9]|2[0-3]|24(?![:.](?!00)))(?:[:.]([0-5][0-9]))?\s*"
_UNTIL = r"\s*(?:-|–|to)\s*"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_ANY_DAY = rf"({_DATE}|[0-9]{{1,4}}|[a-z]{{3,9}})"
WEEKDAY, DATE, STUDY_DAY = "weekday", "date", "study day"


class Days(NamedTuple):
    """A run of days of one `kind`, each as a number. Weekdays may run past Sunday."""

    kind: str
    first: int
    last: int

    def has(self, number: int) -> bool:
        if self.first > self.last:
            return number >= self.first or number <= self.last
        return self.first <= number <= self.last


class Schedule(NamedTuple):
    """The hours and days on which stimuli may run.

    `hours` are (seconds after midnight, seconds long). A day begins `day_starts` seconds after
    midnight, and the study's days are counted from `day_one`.
    """

    hours: tuple[tuple[int, int], ...]
    days: tuple[Days, ...]
    day_starts: int
    day_one: date | None

    def day_of(self, clock: datetime) -> date:
        return (clock.replace(tzinfo=None) - timedelta(seconds=self.day_starts)).date()

    def start_of(self, day: date, like: datetime) -> datetime:
        """When `day` begins, in the time zone of `like`."""
        midnight = datetime(day.year, day.month, day.day, tzinfo=like.tzinfo)
        return midnight + timedelta(seconds=self.day_starts)

    def day_began(self, clock: datetime) -> float:
        """In Unix seconds. If summer time skips its start, the day begins an hour later."""
        day = self.day_of(clock)
        starts = [self.start_of(each, clock).timestamp() for each in (day, day - timedelta(1))]
        return starts[0] if starts[0] <= clock.timestamp() else starts[1]

    def allows_day(self, day: date) -> bool:
        """Where weekdays, dates and study days are mixed, it must be among those of each kind."""
        study_day = (day - self.day_one).days + 1 if self.day_one else 0
        numbers = {WEEKDAY: day.weekday(), DATE: day.toordinal(), STUDY_DAY: study_day}
        listed = {run.kind for run in self.days if run.has(numbers[run.kind])}
        return listed == {run.kind for run in self.days}

    def is_within_days(self, clock: datetime, seconds: float) -> bool:
        """Whether a stimulus of so many `seconds` from now on begins and ends on allowed days."""
        if not self.days:
            return True
        return all(self.allows_day(self.day_of(each)) for each in (clock, _later(clock, seconds)))

    def is_within_hours(self, clock: datetime, seconds: float) -> bool:
        """Whether it lies within one span of the hours."""
        if not self.hours:
            return True
        passed = _later(clock, seconds).replace(tzinfo=None) - clock.replace(tzinfo=None)
        on_the_wall = max(seconds, passed.total_seconds())  # summer time may begin meanwhile
        return any(
            length == DAY_SECONDS
            or (_time_of_day(clock) - start) % DAY_SECONDS + on_the_wall < length
            for start, length in self.hours
        )

    def seconds_left(self, clock: datetime | None = None) -> float:
        """How much of the day's hours is still to come. With no `clock`, all of them."""
        covered = (_time_of_day(clock) - self.day_starts) % DAY_SECONDS if clock else 0.0
        spans = self.hours or ((0, DAY_SECONDS),)
        starts = [((start - self.day_starts) % DAY_SECONDS, length) for start, length in spans]
        from_yesterday = [(start - DAY_SECONDS, length) for start, length in starts]
        left = 0.0
        for start, length in sorted(from_yesterday + starts):
            end = min(start + length, DAY_SECONDS)
            left += max(end - max(start, covered), 0.0)
            covered = max(covered, end)
        return left


@lru_cache
def read_schedule(
    hours: tuple[str, ...], days: tuple[str, ...], day_starts: str, day_one: str
) -> Schedule:
    """From the keys of these names under `[stimulation]`."""
    if not (start := re.fullmatch(_TIME, day_starts or "0")):
        raise RtsleepError(
            f"stimulation.day_starts is '{day_starts[:40]}'; give a time on the 24-hour clock, as "
            'in "00:00".'
        )
    if day_one and not _date(day_one):
        raise RtsleepError(
            f"stimulation.day_one is '{day_one[:40]}'; give a date, as in \"2027-01-31\"."
        )
    spans, runs = tuple(map(_span, hours)), tuple(map(_days, days))
    return Schedule(spans, runs, _seconds(*start.groups()) % DAY_SECONDS, _date(day_one))


def _span(text: str) -> tuple[int, int]:
    if match := re.fullmatch(_TIME + _UNTIL + _TIME, text):
        start, end = _seconds(*match.groups()[:2]), _seconds(*match.groups()[2:])
        if start != end:
            return start % DAY_SECONDS, (end - start) % DAY_SECONDS or DAY_SECONDS
    raise RtsleepError(
        f"stimulation.hours has '{text[:40]}'; give spans on the 24-hour clock, as in "
        '["08:00-12:00", "14:00-18:30"].'
    )


def _days(text: str) -> Days:
    if match := re.fullmatch(f"{_ANY_DAY}(?:{_UNTIL}{_ANY_DAY})?", text.strip().lower()):
        (kind, first), (other_kind, last) = _day(match[1]), _day(match[2] or match[1])
        if kind and kind == other_kind and (first <= last or kind == WEEKDAY):
            return Days(kind, first, last)
    raise RtsleepError(
        f"stimulation.days has '{text[:40]}'; give weekdays, days of the study from 1, or dates, "
        'as in ["Mon-Fri"], ["1-5", "8-12"] or ["2027-01-04 to 2027-01-08"].'
    )


def _day(word: str) -> tuple[str, int]:
    """Its kind and its number. The kind is empty if it is no day."""
    if day := _date(word):
        return DATE, day.toordinal()
    if word.isdecimal() and int(word):
        return STUDY_DAY, int(word)
    weekdays = [number for number, name in enumerate(_WEEKDAYS) if name.startswith(word)]
    return (WEEKDAY, weekdays[0]) if weekdays else ("", 0)


def _date(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if re.fullmatch(_DATE, text) else None
    except ValueError:
        return None


def _seconds(hour: str, minute: str | None) -> int:
    return HOUR_SECONDS * int(hour) + 60 * int(minute or 0)


def _time_of_day(clock: datetime) -> float:
    return HOUR_SECONDS * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def _later(clock: datetime, seconds: float) -> datetime:
    return datetime.fromtimestamp(clock.timestamp() + seconds, clock.tzinfo)
