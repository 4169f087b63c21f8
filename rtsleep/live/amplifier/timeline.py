"""When each of a stream's samples was taken, and so its gaps, its lag and its true onsets.

There are two witnesses. Our own clock says how much time has passed, and alone decides lag. The
stamps say only where samples are missing, so their origin and unit do not matter:

    samples come   the stamps        it is
    on time        jump              a clock that was set
    late           jump as far       a gap
    late           run on            lag, or if it grows very slowly a slow crystal
    early          (are believed)    a playback
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtsleep.signal.gaps import (
    AGREEMENT,
    LONGEST_BELIEVED_GAP,
    RATE_TOLERANCE,
    SETTLING,
    UNIT_NAMES,
    GapFinder,
    Piece,
    StampUnit,
    TimingEvent,
    TimingKind,
)
from rtsleep.stages import EPOCH_SECONDS

# What can be learnt of timestamps whose origin nobody declared.

#: A stamp this near a known clock is taken to be on it, and so to show the sample's age.
_AHEAD_SECONDS, _BEHIND_SECONDS = 1.0, 300.0


class SenderClocks(NamedTuple):
    """The time now on the clocks that a sender is likely to stamp with.

    `unix` is known only for a sender on this computer. `running` is the stream's own age.
    """

    lsl: float
    unix: float | None
    running: float

    def began_at_zero(self, stamp: float) -> bool:
        """Whether the stamps seem to count from the stream's own start."""
        return abs(stamp) <= self.running + _AHEAD_SECONDS

    def age_of(self, stamp: float) -> float | None:
        """How old a sample is, or None if its stamp is on none of these clocks."""
        if self.began_at_zero(stamp):
            return None
        ages = (clock - stamp for clock in (self.lsl, self.unix) if clock is not None)
        return next((max(a, 0.0) for a in ages if -_AHEAD_SECONDS <= a <= _BEHIND_SECONDS), None)


# Telling a slow crystal from lag, where the stamps only count samples and so show neither.
#
# Both make samples come ever later. A crystal does so by very little, and at the same pace from the
# start. So only that much is forgiven, and only while the stream is not plainly behind.

_WINDOW_SECONDS = 5.0  # the promptest sample of so long a time is taken to have had no delay
_JITTER_SECONDS, _PLAINLY_BEHIND_SECONDS = 0.05, 1.0
#: Seconds a second: the most that a crystal may be slow, and by how much that may later change.
_SLOWEST, _WANDER = 0.0015, 0.0002
LEARNING_SECONDS = 600.0


class ClockDrift:
    """`slowness` is the amplifier's error so far in seconds a second; negative if it is fast."""

    def __init__(self) -> None:
        self._window_began: float | None = None
        self._least_lag = math.inf
        self._forgiven = self.watched_seconds = 0.0

    @property
    def slowness(self) -> float:
        return self._forgiven / self.watched_seconds if self.watched_seconds else 0.0

    @property
    def at_most(self) -> float:
        """How slow it may be now, by how slow it has been."""
        return min(max(self.slowness, 0.0) + _WANDER, _SLOWEST)

    def came_early(self, seconds: float) -> None:
        """A sample was this much earlier than thought possible."""
        self._forgiven -= seconds

    def forgive(self, now: float, lag: float) -> float:
        """A sample came `lag` seconds late. Gives the seconds of that which are the crystal's."""
        self._least_lag = min(self._least_lag, lag)
        if self._window_began is None:
            self._window_began = now
        if (seconds := now - self._window_began) < _WINDOW_SECONDS:
            return 0.0
        least_lag = self._least_lag
        self._window_began, self._least_lag = now, math.inf
        if least_lag > _PLAINLY_BEHIND_SECONDS or seconds > 2 * _WINDOW_SECONDS:
            return 0.0
        learnt = self.watched_seconds > LEARNING_SECONDS
        pace = self.at_most if learnt else _SLOWEST
        forgiven = min(max(least_lag - _JITTER_SECONDS, 0.0), pace * seconds)
        self._forgiven += forgiven
        self.watched_seconds += seconds
        return forgiven


# Whether a stream runs at the rate that it declares, by its stamps and by our own clock.

#: Faster than this many times real time, a stream is a playback and not a mistaken amplifier.
PLAYBACK_SPEED = 4.5
#: A longer silence, beyond what a slow stream needs to fill its chunk, is a stall. That
#: says nothing about the rate.
_STALL_SECONDS = 1.6


class _Test(NamedTuple):
    """The rate is wrong if it is off by `tolerance` in `repeats` spans of `seconds` in a row."""

    seconds: float
    repeats: int
    tolerance: float
    fastest: float  # a stream that is further ahead than this is left to the quicker test


_GROSS = _Test(seconds=2, repeats=3, tolerance=0.25, fastest=PLAYBACK_SPEED)
_SLIGHT = _Test(seconds=20, repeats=2, tolerance=RATE_TOLERANCE, fastest=1.5)


class RateCheck:
    """`wrong_rate` is the rate in Hz that the stream was found to have, or None if all is well."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._meters = [_Meter(_GROSS), _Meter(_SLIGHT)]
        self._heard_at = -math.inf
        self.wrong_rate: float | None = None

    def count(self, samples: int, now: float, stamp: float, is_behind: bool) -> None:
        """Samples came at `now`, the last with `stamp` in seconds."""
        longest_wait = _STALL_SECONDS + PLAYBACK_SPEED * samples / self._rate
        unbroken = now - self._heard_at <= longest_wait
        self._heard_at = now
        for meter in self._meters:
            if unbroken:
                meter.count(samples / self._rate, now, stamp, is_behind)
            else:
                meter.begin_span(now, stamp)
        speed = next(filter(None, (meter.wrong_speed for meter in self._meters)), None)
        if speed is None:
            self.wrong_rate = None
        elif self.wrong_rate is None:  # it is kept, so that the gate's reason stays as it is
            self.wrong_rate = speed * self._rate


class _Meter:
    """One `_Test`. A speed is seconds of signal, at the declared rate, in one second."""

    def __init__(self, test: _Test) -> None:
        self._test = test
        self._speeds: deque[float] = deque(maxlen=test.repeats)  # of the wrong spans in a row
        self._has_kept_pace = False
        self.begin_span(0.0, 0.0)

    @property
    def wrong_speed(self) -> float | None:
        return self._speeds[-1] if len(self._speeds) == self._test.repeats else None

    def begin_span(self, now: float, stamp: float) -> None:
        self._began_at, self._first_stamp = now, stamp
        self._signal_seconds, self._was_behind = 0.0, False

    def count(self, seconds: float, now: float, stamp: float, is_behind: bool) -> None:
        self._signal_seconds += seconds
        self._was_behind |= is_behind
        if max(self._signal_seconds, now - self._began_at) < self._test.seconds:
            return
        by_arrival = self._signal_seconds / max(now - self._began_at, 1e-9)
        by_stamps = self._signal_seconds / max(stamp - self._first_stamp, 1e-9)
        if speed := self._judge(by_arrival, by_stamps):
            self._speeds.append(speed)
        else:
            self._speeds.clear()
        self.begin_span(now, stamp)

    def _judge(self, by_arrival: float, by_stamps: float) -> float | None:
        """The span's speed, if it is a wrong one."""
        tolerance = self._test.tolerance
        if abs(by_stamps - 1) > tolerance and by_stamps < PLAYBACK_SPEED:
            return by_stamps
        # The stamps may only count samples, so arrival is the witness that is left.
        if by_arrival < 1 - tolerance:  # in a stream that once kept pace, this is lag
            return None if self._has_kept_pace else by_arrival
        if 1 + tolerance < by_arrival < self._test.fastest and not self._was_behind:
            return by_arrival
        self._has_kept_pace = True
        return None


# The timeline itself.

# All in seconds.
_FRESH = 1.0
_LARGEST_CRYSTAL_GAIN = 0.05
_PLAYBACK_GAIN, _GAIN_MEMORY = 4.0, 30.0  # a stream that lately gained this much is a playback
_RECORDING_GAIN = 10.0  # more than an amplifier holds back when it starts
_GAP_AT_WRONG_RATE = 2.0
_NOTABLE_SLOWNESS = 50e-6


class _Break(NamedTuple):
    """What has happened since the last samples, besides a new connection."""

    restarted: bool = False
    slept: float = 0.0


class Timeline(GapFinder):
    """`lag` is the newest sample's age when it came."""

    def __init__(self, sampling_frequency: float, is_replay: bool = False) -> None:
        super().__init__(sampling_frequency)
        self._is_replay, self._unit = is_replay, StampUnit(sampling_frequency)
        self._rate_check, self._crystal = RateCheck(sampling_frequency), ClockDrift()
        self._began_at: float | None = None  # when the first sample was taken, on our clock
        self._break: _Break | None = None
        self._now = 0.0
        self._gained = 0.0
        self._first_lag = 0.0  # what is left of the first sample's age, which hides no crystal
        self._drifts = {0: 0.0}  # at the start of each recent epoch
        self._crystal_is_named = False
        self.lag = 0.0
        self.lead = 0.0  # what a playback has gained on the clock in all

    @property
    def wrong_rate(self) -> float | None:
        """The stream's true rate, while that is known not to be the declared one."""
        return self._rate_check.wrong_rate

    @property
    def is_ahead(self) -> bool:
        """Whether it has lately gained so much on the clock that it must be a recording."""
        return bool(self._gained > _RECORDING_GAIN)

    @property
    def stamps_per_second(self) -> int:
        return self._unit.per_second

    def onset(self, epoch: int) -> float:
        """True seconds from the first sample to an epoch's start. Ask in rising order."""
        latest = max(number for number in self._drifts if number <= epoch)
        self._drifts = {number: drift for number, drift in self._drifts.items() if number >= latest}
        return epoch * EPOCH_SECONDS + self._drifts[latest]

    def reconnect(self, *, restarted: bool = False, slept: float = 0.0) -> None:
        """The next samples come by a new connection.

        The sender may have been `restarted`. This computer may have `slept`, and the sender's
        clock stood still with it.
        """
        if self._began_at is not None:
            before, self._held = self._break or _Break(), None
            self._break = _Break(before.restarted or restarted, before.slept + slept)
        if restarted:
            self._rate_check = RateCheck(self._rate)
        if slept:
            self.findings.append(TimingEvent(TimingKind.SLEPT, slept))

    def take_as_on_time(self) -> None:
        """The operator has seen that the samples are not late, so the lag is time that was lost."""
        self.drift += self.lag
        self.lag = 0.0

    def push(
        self, samples: np.ndarray, stamps: np.ndarray, now: float, clocks: SenderClocks
    ) -> list[Piece]:
        """Give samples back in order. Those that may follow a gap are held for about a second."""
        self._now, stamps, missing = now, self._in_seconds(stamps, now), 0
        if not self._is_replay:
            self._rate_check.count(len(stamps), now, stamps[-1], self.lag > AGREEMENT)
        samples, stamps = self._after_held(samples, stamps)
        if self._began_at is None:
            self._begin(stamps, now, clocks.age_of(stamps[-1]))
        elif self._break is not None:
            missing = self._resume(self._break, stamps, now, clocks)
        if self.wrong_rate:
            pieces = [Piece(missing + self._follow_wrong_rate(stamps, now), samples)]
        else:
            pieces = self._cut_at_gaps(missing, samples, stamps)
        self._measure_lag(now, len(stamps))
        self._note_drift()
        return pieces

    def _in_seconds(self, stamps: np.ndarray, now: float) -> np.ndarray:
        if not np.isfinite(stamps).all():
            return np.full(len(stamps), now)
        before = self._unit.per_second
        self._unit.watch(stamps)
        stamps = stamps / self._unit.per_second
        if self._unit.per_second != before:
            self.findings.append(
                TimingEvent(TimingKind.STAMP_UNIT, UNIT_NAMES[self._unit.per_second])
            )
            self._baseline.rebase(self._offsets(stamps).min())
            if self._held is not None:
                self._held = self._held[0], self._held[1] * before / self._unit.per_second
        return stamps

    def _room(self, count: int) -> float:
        return LONGEST_BELIEVED_GAP if self._is_playback else self._lateness(self._now, count)

    def _lateness(self, now: float, count: int) -> float:
        """How late the last of `count` more samples is, if none is missing before them."""
        return now - (self._began_at or 0.0) - self.seconds - count / self._rate

    @property
    def _is_playback(self) -> bool:
        return self._is_replay or self._gained > _PLAYBACK_GAIN

    def _begin(self, stamps: np.ndarray, now: float, age: float | None) -> None:
        self._gained, self._first_lag = len(stamps) / self._rate, age or 0.0
        self._began_at = now - (age or 0.0) - len(stamps) / self._rate
        self._baseline.rebase(self._offsets(stamps).min())

    def _resume(self, broken: _Break, stamps: np.ndarray, now: float, clocks: SenderClocks) -> int:
        """Find how much a break has cost. The stamps may now be on another clock."""
        late, age = self._lateness(now, len(stamps)), clocks.age_of(stamps[-1])
        has_new_clock = broken.restarted and clocks.began_at_zero(stamps[-1])
        jump = float(self._offsets(stamps).min()) - self._baseline.usual
        if self._is_playback and not broken.slept and 0 < jump < late + LONGEST_BELIEVED_GAP:
            gap = jump
        elif age is not None and age <= _FRESH:
            gap = late - age
        elif not has_new_clock and -AGREEMENT <= jump <= late + AGREEMENT:
            # The stamps miss what a slow crystal lost meanwhile, and a sleep that stopped them too.
            stood_still = late - jump >= broken.slept / 2
            gap = min(late, jump * (1 + self._crystal.at_most) + broken.slept * stood_still)
        else:
            lag_that_goes_on = 0.0 if broken.restarted else self.lag
            gap = late - (lag_that_goes_on if age is None else age)
        missing, self._break = self._leap(gap), None
        self._baseline.rebase(self._offsets(stamps).min())
        return missing

    def _follow_wrong_rate(self, stamps: np.ndarray, now: float) -> int:
        """Every sample is off the grid, so only a long jump is a gap. Gives the samples missing."""
        count, seconds = len(stamps), len(stamps) / self._rate
        moved = float(self._offsets(stamps)[-1]) - self._baseline.usual
        moved = min(max(moved, -seconds), max(self._lateness(now, count), 0.0))
        missing = self._leap(moved) if moved > _GAP_AT_WRONG_RATE + seconds else 0
        self.drift += 0.0 if missing else moved
        self._baseline.rebase(self._offsets(stamps)[-1])
        self.position += count
        return missing

    def _stepped(self, seconds: float) -> None:
        if seconds > 0 or not self._is_playback:  # a playback may stamp samples as it sends them
            super()._stepped(seconds)

    def _leap(self, seconds: float) -> int:
        missing = super()._leap(seconds)
        self._note_drift()
        return missing

    def _measure_lag(self, now: float, count: int) -> None:
        late = self._lateness(now, 0 if self._held is None else len(self._held[1]))
        self._gained *= math.exp(-count / self._rate / _GAIN_MEMORY)
        self._first_lag = min(self._first_lag, max(late, 0.0))
        if late < 0:
            self._came_early(-late)
        elif not self._is_playback:
            self.drift += self._crystal.forgive(now, late - self._first_lag)
            self._name_crystal()
        self.lag = max(late, 0.0)

    def _came_early(self, seconds: float) -> None:
        """No sample comes before it is taken, so our reckoning was late."""
        slight = seconds < _LARGEST_CRYSTAL_GAIN and self.seconds > SETTLING
        if self.wrong_rate:
            self.drift -= seconds
        elif slight and not self._is_playback:
            self.drift -= seconds
            self._crystal.came_early(seconds)
        else:
            self._began_at = (self._began_at or 0.0) - seconds
            self._gained += seconds
            self.lead += seconds

    def _name_crystal(self) -> None:
        learnt = self._crystal.watched_seconds > LEARNING_SECONDS
        if learnt and not self._crystal_is_named and self._crystal.slowness > _NOTABLE_SLOWNESS:
            self._crystal_is_named = True
            self.findings.append(TimingEvent(TimingKind.SLOW_CRYSTAL, 1e6 * self._crystal.slowness))

    def _note_drift(self) -> None:
        self._drifts.setdefault(int(self.position / self._rate // EPOCH_SECONDS), self.drift)
