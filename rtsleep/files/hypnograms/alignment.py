"""Laying a hypnogram on its recording: the one step that does so, and it says what it did."""

import logging
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.hypnograms import clock_times
from rtsleep.files.hypnograms.base import Hints, Hypnogram
from rtsleep.files.hypnograms.clock_times import DAY, Change, Clock, clock_at, seconds_of_day
from rtsleep.files.recordings.base import Recording
from rtsleep.limits import MAX_SECONDS
from rtsleep.stages import EPOCH_SECONDS

_log = logging.getLogger(__name__)

_GIVE_OFFSET = (
    "give --offset with the seconds from the recording's start to the hypnogram's (0 if they "
    "start together)"
)
_GIVE_ZONE = "give --timezone, such as Europe/Paris, or UTC if the clocks there never change"
_SAME_MOMENT_SECONDS = 1


@dataclass(frozen=True)
class Target:
    """The recording or session that a hypnogram is laid on. `title` names it in a message."""

    title: str
    duration: float
    start: datetime | None
    has_date: bool = True

    @classmethod
    def of(cls, recording: Recording) -> "Target":
        return cls(recording.title, recording.duration, recording.start, recording.has_date)


@dataclass(frozen=True)
class _Placing:
    """Where onset 0 goes, and why. `by_clock` if the two clocks say so, and not the user."""

    offset: float
    how: str
    by_clock: bool = False


def align(hypnogram: Hypnogram, target: Target | None, hints: Hints) -> Hypnogram:
    """The hypnogram with its onsets in true seconds from the start of `target`.

    With no target they count from its own start, plus any `--offset`.
    """
    zone = clock_times.find_zone(hints.timezone) if hints.timezone else None
    placing = _place(hypnogram, target, hints.offset, zone)
    laid, change = replace(hypnogram, onsets=hypnogram.onsets + placing.offset), None
    if hypnogram.clock is not None:
        laid, change = _SummerTime(laid, hypnogram.clock, placing, target, zone).follow()
    following = f", following {change}" if change else ""
    if target is None:
        if change or placing.offset:
            _log.info("Timed '%s' %s%s.", hypnogram.path, placing.how, following)
        return replace(laid, clock=None) if placing.offset else laid
    if not (covered := _overlap(laid, 0, target)):
        raise _apart(laid, target)
    _log.log(
        logging.DEBUG if hints.quiet else logging.INFO,
        "Aligned '%s' to %s %s%s: its first stage is at %s s. It covers %s of the recording's "
        "%s, and %s of its own %s lies within.",
        hypnogram.path,
        target.title,
        placing.how,
        following,
        _seconds(laid.onsets[0]),
        _share(covered, target.duration),
        _minutes(target.duration),
        _share(covered, laid.durations.sum()),
        _minutes(laid.durations.sum()),
    )
    return replace(laid, clock=clock_at(target.start, target.has_date), is_list=False)


def _place(
    hypnogram: Hypnogram, target: Target | None, offset: float | None, zone: ZoneInfo | None
) -> _Placing:
    if offset is not None:
        if not abs(offset) <= MAX_SECONDS:
            raise RtsleepError(f"--offset is {offset:g}; {_GIVE_OFFSET}.")
        return _Placing(offset, f"by --offset {_seconds(offset)}")
    if target is None:
        return _Placing(0, "from its own start")
    if hypnogram.clock is None and not hypnogram.is_list:
        return _Placing(0, "by its own onsets, as seconds from the recording's start")
    if hypnogram.clock is not None and target.start is not None:
        return _by_clock(hypnogram, hypnogram.clock, target, target.start, zone)
    if _ends_with(hypnogram, target):
        return _Placing(0, "by its length, which is the recording's")
    cause = "has no times" if hypnogram.is_list else "has clock times, but the recording has none,"
    difference = hypnogram.end - target.duration
    raise RtsleepError(
        f"'{hypnogram.path}' {cause} and lasts {_seconds(hypnogram.end)} s, which is "
        f"{_seconds(abs(difference))} s {'longer' if difference > 0 else 'shorter'} than "
        f"{target.title}; {_GIVE_OFFSET}."
    )


def _by_clock(
    hypnogram: Hypnogram, clock: Clock, target: Target, start: datetime, zone: ZoneInfo | None
) -> _Placing:
    """The difference between the two clocks, before any change of them is allowed for."""
    wall_start = start.replace(tzinfo=None)
    if zone and start.tzinfo is None:
        start = start.replace(tzinfo=zone)
    own_offset = start.utcoffset() if target.has_date else None
    if clock.utc_offset is not None and own_offset is not None and clock.starts:
        ahead = clock.utc_offset - own_offset.total_seconds()
        offset = min(((own - wall_start).total_seconds() - ahead for own in clock.starts), key=abs)
        return _Placing(offset, "by date, time and time zone")
    by_time = (clock.time_of_day - seconds_of_day(start) + DAY / 2) % DAY - DAY / 2
    if clock.utc_offset == 0 and abs(by_time) >= _SAME_MOMENT_SECONDS:
        raise RtsleepError(
            f"'{hypnogram.path}' has its times in UTC, and {target.title} does not say where it "
            f"was made; {_GIVE_ZONE if target.has_date else _GIVE_OFFSET}."
        )
    if clock.starts and target.has_date:
        offset = min(((own - wall_start).total_seconds() for own in clock.starts), key=abs)
        # The same second on another day means that one date was anonymised.
        if _overlap(hypnogram, offset, target) or abs(by_time) >= _SAME_MOMENT_SECONDS:
            taken = "" if clock.utc_offset is None else ", taking both to be in one time zone"
            return _Placing(offset, f"by date and clock time{taken}", by_clock=True)
        return _Placing(by_time, "by the time of day, as only their dates differ", by_clock=True)
    offsets = [by_time + DAY * day for day in range(-1, int(target.duration // DAY) + 2)]
    covered = [_overlap(hypnogram, offset, target) for offset in offsets]
    best = [own for own, size in zip(offsets, covered, strict=True) if size >= max(covered) / 2]
    if len(best) > 1 and max(covered) and abs(by_time) >= EPOCH_SECONDS:
        choices = " or ".join(map(_seconds, best[:3])) + (" and so on" if len(best) > 3 else "")
        raise RtsleepError(
            f"'{hypnogram.path}' fits more than one day of {target.title}, and no dates tell "
            f"which; give --offset {choices}."
        )
    return _Placing(min(best, key=abs), "by the time of day", by_clock=True)


class _SummerTime:
    """Decides whether the clocks changed in or before a hypnogram that is laid by the wall."""

    def __init__(
        self,
        laid: Hypnogram,
        clock: Clock,
        placing: _Placing,
        target: Target | None,
        zone: ZoneInfo | None,
    ) -> None:
        self._laid, self._clock, self._target, self._zone = laid, clock, target, zone
        self._offset, self._by_clock = placing.offset, placing.by_clock
        # Times on the wall, from the midnight before the hypnogram's start.
        self._own_start = clock.time_of_day
        self._rows = laid.onsets - placing.offset + self._own_start
        self._target_start = self._own_start - (placing.offset if placing.by_clock else 0)

    def follow(self) -> tuple[Hypnogram, Change | None]:
        """The hypnogram in true seconds, and the change that this allows for."""
        if change := self._clock.followed:
            return self._with(change), change
        possible = [change for change in self._in_calendar() if not self._is_refuted(change)]
        change = self._if_no_pause(possible) if self._clock.jump else self._choose(possible)
        return (self._with(change) if change else self._laid), change

    def _midnights(self) -> list[datetime]:
        """Each date that the hypnogram may start on. The recording's is believed first."""
        starts, target = self._clock.starts, self._target
        if target and target.start and target.has_date and (self._by_clock or not starts):
            starts = (target.start.replace(tzinfo=None) + timedelta(seconds=self._offset),)
        noons = (start - timedelta(seconds=self._own_start - DAY / 2) for start in starts)
        return [datetime(noon.year, noon.month, noon.day) for noon in noons]

    def _in_calendar(self) -> list[Change]:
        times = [self._own_start, self._target_start, *self._rows[[0, -1] * self._clock.by_wall]]
        if not _SAME_MOMENT_SECONDS < np.ptp(times) < 2 * MAX_SECONDS:
            return []
        return clock_times.changes_between(self._midnights(), min(times), max(times), self._zone)

    def _is_refuted(self, change: Change) -> bool:
        """Tell whether the files show that their clocks were not moved then."""
        rows = self._rows if self._clock.by_wall else np.array([self._own_start])
        if change.by > 0 and change.is_odd_hour(np.append(rows, self._target_start)).any():
            return True
        starts_apart = self._target_start < change.at + change.by <= self._own_start
        if change.by < 0 and starts_apart:  # it may start in the hour's second round
            return False
        row = int(np.searchsorted(rows, change.at)) - 1
        if change.by < 0 and self._target_start < change.at:  # it may end in the first round
            row = min(row, len(rows) - 2)
        if not 0 <= row < len(rows) - 1:
            return False
        known = self._laid.durations[row] if self._clock.has_durations else None
        step = known or clock_times.usual_step(rows)
        return bool(abs(rows[row + 1] - rows[row] - step) <= _SAME_MOMENT_SECONDS)

    def _if_no_pause(self, possible: list[Change]) -> Change | None:
        """The hour that the rows skip is a change of the clocks, or else a pause."""
        jump, target = self._clock.jump, self._target
        if jump and target and self._zone is None:
            if _ends_with(self._laid, target):
                return None
            if self._with(jump).end - EPOCH_SECONDS < target.duration < self._laid.end:
                return jump
        if self._midnights():
            return jump if any(change.by > 0 for change in possible) else None
        return jump if self._zone is None or clock_times.has_summer_time(self._zone) else None

    def _choose(self, possible: list[Change]) -> Change | None:
        """Among changes that the rows do not show. Without a zone, only the ends can tell."""
        target, path = self._target, self._laid.path
        if possible and self._zone is None:
            if target and _ends_with(self._laid, target):
                return None
            possible = [c for c in possible if target and _ends_with(self._with(c), target)]
            if len({self._with(change).onsets.tobytes() for change in possible}) != 1:
                raise RtsleepError(
                    f"In some countries the clocks changed in the night of '{path}', and its "
                    f"times do not show whether they did here; {_GIVE_ZONE}."
                )
        if not possible:
            return None
        rows = self._rows if self._clock.by_wall else [self._own_start]
        if possible[0].is_odd_hour(np.append(rows, self._target_start)).any():
            raise RtsleepError(
                f"'{path}' or its recording has a time in the hour that came twice, before "
                f"{possible[0]}; give --offset, and onsets in seconds if that is not enough."
            )
        return possible[0]

    def _with(self, change: Change) -> Hypnogram:
        starts = np.array([self._own_start, self._target_start])
        own_moved, target_moved = change.undone(starts) - starts
        if not self._clock.by_wall:
            own_moved = 0 if self._clock.followed else own_moved
            return replace(self._laid, onsets=self._laid.onsets + own_moved - target_moved)
        rows, durations = change.undone(self._rows), self._laid.durations
        if not self._clock.has_durations:
            durations = change.undone(self._rows + durations) - rows
        onsets = self._laid.onsets + rows - self._rows - target_moved
        return replace(self._laid, onsets=onsets, durations=durations)


def _ends_with(hypnogram: Hypnogram, target: Target) -> bool:
    """A last epoch that is not whole may be scored or left out."""
    return abs(hypnogram.end - target.duration) < EPOCH_SECONDS - 1e-3


def _overlap(hypnogram: Hypnogram, offset: float, target: Target) -> float:
    onsets = hypnogram.onsets + offset
    ends = onsets + hypnogram.durations
    return float((ends.clip(0, target.duration) - onsets.clip(0, target.duration)).sum())


def _apart(laid: Hypnogram, target: Target) -> RtsleepError:
    start = f" from {target.start:%Y-%m-%d %H:%M:%S}" if target.start and target.has_date else ""
    return RtsleepError(
        f"'{laid.path}' does not overlap {target.title}, which lasts {_seconds(target.duration)} "
        f"s{start}: its first stage would be at {_seconds(laid.onsets[0])} s; check that the two "
        f"belong together, or {_GIVE_OFFSET}."
    )


def _seconds(seconds: float) -> str:
    return f"{round(seconds, 1) + 0:.10g}"


def _minutes(seconds: float) -> str:
    return f"{_seconds(seconds / 60)} min"


def _share(part: float, whole: float) -> str:
    return "under 1%" if part < whole / 100 else f"{min(part / whole, 1):.0%}"
